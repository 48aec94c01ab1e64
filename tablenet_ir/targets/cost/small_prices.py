"""What each event of a kernel costs on the small cores, and each part of its code.

`tests/c/fit_prices.py` prints these tables. It fits them by least squares to generated layers on
the simulators, built at -Os by avr-gcc 5.4, Clang 14 (MSP430) and arm-none-eabi-gcc 12.2. The fit
started from the cycles in the compilers' output, so a price stays close to what one event takes.
"""

from __future__ import annotations

from collections.abc import Mapping

# The narrow kernel, on AVR and then on the MSP430. `narrow.py` counts the events and the parts.
NARROW_CYCLES = {
    "vector": (0.0, 1.94),
    "pass": (0.0, 0.0),
    "line": (0.0, 0.0),
    "turn": (17.3, 13.7),
    "element": (1.32, 1.77),
    "wide element": (3.0, 1.0),
    "index": (0.06, 2.34),
    "index bit": (1.1, 2.37),
    "set index bit": (0.0, 0.0),
    "minifloat digit": (120.0, 80.0),
    "direct row": (3.08, 4.56),
    "direct stored byte": (0.05, 0.0),
    "direct nibble": (1.25, 1.37),
    "direct total byte": (2.17, 2.7),
    "direct doubled byte": (4.62, 1.82),
    "crowded chunk": (1.26, 0.0),
    "listed pass": (34.5, 30.1),
    "listed row": (3.07, 11.7),
    "checked row": (15.5, 0.1),
    "call": (158.0, 46.2),
    "saved byte": (1.3, 4.53),
    "row visit": (7.87, 0.3),
    "added nibble": (3.63, 4.24),
    "added stored byte": (4.6, 3.22),
    "added sum byte": (0.38, 0.53),
    "drained nibble": (1.09, 3.96),
    "drained byte": (3.99, 1.95),
    "updated total": (11.7, 0.0),
    "rescaled byte": (3.13, 7.61),
    "doubled byte": (4.82, 0.59),
    "scattered entry": (43.8, 48.0),
    "short output": (65.9, 48.1),
    "short output shift": (0.85, 4.5),
    "long output": (46.3, 5.18),
    "long output shift": (11.9, 26.6),
    "grouped element": (0.0, 0.09),
    "window element": (3.3, 1.35),
    "crowded row": (1.82, 0.43),
    "cleared sum": (0.0, 0.0),
    "padding element": (33.5, 20.4),
}
NARROW_BYTES = {
    "kernel": (157.0, 125.0),
    "window loops": (222.0, 131.0),
    "walk": (0.0, 0.48),
    "window walk": (174.0, 143.0),
    "written lookup": (22.6, 0.0),
    "written bit": (12.8, 11.7),
    "written minifloat": (200.0, 120.0),
    "long totals": (111.0, 313.0),
    "overlap steps": (305.0, 220.0),
    "written total byte": (3.12, 3.13),
    "adder": (37.3, 72.8),
    "written sum byte": (10.1, 6.89),
    "written nibble": (3.97, 3.5),
    "written drain byte": (12.5, 12.4),
}

# Cycles on the Cortex-M0+, then those that each flash wait state adds, and then those that the
# Cortex-M0's longer pipeline adds. `events.py` and `small_cores.py` count the events and the parts.
M0_CYCLES = {
    "window": (16.2, 3.22, 2.54),
    "window term": (2.92, 0.82, 0.6),
    "shared window term": (31.9, 0.77, 0.54),
    "pixel": (39.5, 0.8, 0.78),
    "element": (15.6, 1.29, 1.41),
    "bit test": (3.54, 0.38, 0.3),
    "digit": (0.62, 0.15, 0.12),
    "listed row": (3.51, 0.35, 0.27),
    "row offset shift": (9.9, 0.33, 0.23),
    "call": (15.9, 3.11, 2.48),
    "list walk": (4.97, 1.29, 1.33),
    "doubled word": (3.06, 0.0, 0.0),
    "row visit": (14.4, 0.65, 0.71),
    "lone word": (2.85, 1.03, 0.03),
    "first word of a run": (0.0, 0.0, 0.0),
    "later word of a run": (2.9, 0.3, 0.2),
    "flushed word": (16.2, 0.0, 0.0),
    "output": (19.2, 3.76, 1.64),
    "joined output": (1.8, 0.66, 0.44),
    "tile": (50.1, 4.28, 2.92),
    "weight": (13.7, 0.96, 0.66),
    "product": (4.04, 0.21, 0.21),
    "copied line": (15.5, 1.1, 0.76),
    "copied element": (13.0, 1.04, 0.99),
    "code shift": (3.19, 0.35, 0.22),
    "line": (20.8, 1.63, 1.12),
    "position": (8.48, 0.65, 0.47),
    "loaded code": (5.77, 0.44, 0.35),
    "added word": (1.6, 0.31, 0.26),
    "moved sum": (2.58, 0.21, 0.2),
    "lone output": (28.3, 1.53, 1.27),
    "tiled output": (29.3, 2.74, 1.45),
    "nibble word": (2.36, 0.02, 0.02),
    "crowded row": (5.0, 0.0, 0.0),
    "general inline instruction": (1.84, 0.07, 0.02),
    "general inline item": (2.68, 0.78, 0.04),
    "general inline lookup": (0.0, 0.46, 0.54),
    "general listed instruction": (1.7, 0.1, 0.05),
    "general listed item": (0.98, 0.67, 0.0),
    "general listed lookup": (0.04, 0.48, 0.42),
    "general row visit": (0.0, 0.59, 0.58),
    "general overlap sum": (22.4, 2.9, 2.63),
    "general grouped lookup": (0.94, 0.12, 0.19),
    "general vector": (0.0, 4.47, 4.73),
}
M0_BYTES = {
    "column kernel": (139.0,),
    "window loops": (139.0,),
    "term": (17.7,),
    "shared term": (24.6,),
    "written test": (15.9,),
    "written digit": (11.1,),
    "written call": (64.9,),
    "adder": (64.9,),
    "written row": (5.7,),
    "written row word": (0.0,),
    "written pair": (26.0,),
    "product kernel": (242.0,),
    "written code": (5.81,),
    "written add": (8.65,),
    "written output": (68.6,),
    "general inline byte": (0.63,),
    "general listed byte": (0.76,),
}


def column(table: Mapping[str, tuple[float, ...]], number: int) -> dict[str, float]:
    """One price of each entry."""
    return {name: prices[number] for name, prices in table.items()}
