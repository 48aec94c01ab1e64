"""What each event of a kernel costs on the small cores, and each part of its code.

`tests/c/fit_prices.py` prints these tables. It fits them by least squares to generated layers on
the simulators, built at -Os by avr-gcc 5.4, Clang 14 (MSP430) and arm-none-eabi-gcc 12.2. The fit
started from the cycles in the compilers' output, so a price stays close to what one event takes.
"""

from __future__ import annotations

from collections.abc import Mapping

# The narrow kernel, on AVR and then on the MSP430. `narrow.py` counts the events and the parts.
NARROW_CYCLES = {
    "vector": (0.0, 2.8),
    "pass": (0.0, 0.0),
    "line": (8.47, 2.91),
    "turn": (8.96, 11.3),
    "element": (2.45, 2.77),
    "wide element": (3.0, 1.0),
    "index": (0.0, 4.28),
    "index bit": (1.41, 1.68),
    "set index bit": (0.0, 0.0),
    "minifloat digit": (120.0, 80.0),
    "direct row": (2.23, 6.02),
    "direct stored byte": (3.87, 0.0),
    "direct nibble": (3.32, 3.15),
    "direct total byte": (0.44, 1.43),
    "direct doubled byte": (3.1, 1.27),
    "crowded chunk": (1.0, 0.36),
    "listed pass": (24.9, 24.8),
    "listed row": (20.0, 13.3),
    "checked row": (14.3, 4.41),
    "call": (67.4, 53.4),
    "saved byte": (2.51, 1.91),
    "row visit": (9.59, 0.37),
    "added nibble": (3.64, 4.07),
    "added stored byte": (4.13, 3.05),
    "added sum byte": (0.43, 0.45),
    "drained nibble": (0.82, 3.28),
    "drained byte": (0.7, 0.39),
    "updated total": (6.32, 0.0),
    "rescaled byte": (8.72, 8.73),
    "doubled byte": (4.56, 1.08),
    "scattered entry": (62.6, 58.1),
    "short output": (75.4, 55.2),
    "short output shift": (3.58, 6.33),
    "long output": (156.0, 152.0),
    "long output shift": (8.61, 24.8),
    "padding element": (56.7, 36.8),
}
NARROW_BYTES = {
    "kernel": (150.0, 125.0),
    "window loops": (222.0, 128.0),
    "walk": (0.0, 0.59),
    "window walk": (173.0, 144.0),
    "written lookup": (33.9, 0.0),
    "written bit": (13.9, 12.0),
    "written minifloat": (200.0, 120.0),
    "long totals": (99.1, 309.0),
    "overlap steps": (300.0, 219.0),
    "written total byte": (3.39, 3.09),
    "adder": (24.2, 89.8),
    "written sum byte": (9.16, 6.78),
    "written nibble": (3.65, 4.31),
    "written drain byte": (12.6, 11.2),
}

# Cycles on the Cortex-M0+, then those that each flash wait state adds, and then those that the
# Cortex-M0's longer pipeline adds. `events.py` and `small_cores.py` count the events and the parts.
M0_CYCLES = {
    "window": (24.65, 2.55, 1.7),
    "window term": (10.58, 1.09, 0.73),
    "shared window term": (8.84, 0.91, 0.61),
    "pixel": (27.55, 2.85, 1.9),
    "element": (4.5, 0.46, 0.31),
    "bit test": (3.33, 0.34, 0.23),
    "digit": (4.64, 0.48, 0.32),
    "listed row": (4.28, 0.44, 0.3),
    "row offset shift": (4.35, 0.45, 0.3),
    "call": (37.7, 3.9, 2.6),
    "list walk": (12.76, 1.32, 0.88),
    "doubled word": (2.09, 0.22, 0.14),
    "row visit": (4.99, 0.52, 0.34),
    "lone word": (7.97, 0.82, 0.55),
    "first word of a run": (0.0, 0.0, 0.0),
    "later word of a run": (2.9, 0.3, 0.2),
    "flushed word": (9.42, 0.97, 0.65),
    "output": (20.45, 2.11, 1.41),
    "joined output": (6.67, 0.69, 0.46),
    "tile": (42.05, 4.35, 2.9),
    "weight": (9.42, 0.97, 0.65),
    "product": (3.41, 0.35, 0.24),
    "copied line": (10.73, 1.11, 0.74),
    "copied element": (11.16, 1.16, 0.77),
    "code shift": (3.19, 0.33, 0.22),
    "line": (15.8, 1.64, 1.09),
    "position": (6.16, 0.64, 0.43),
    "loaded code": (4.35, 0.45, 0.3),
    "added word": (3.19, 0.33, 0.22),
    "moved sum": (1.59, 0.17, 0.11),
    "lone output": (15.37, 1.59, 1.06),
    "tiled output": (17.84, 1.84, 1.23),
    "general inline instruction": (1.3, 0.1, 0.1),
    "general inline item": (1, 1, 0.1),
    "general inline lookup": (1, 0.5, 0.5),
    "general listed instruction": (1.3, 0.1, 0.1),
    "general listed item": (1, 1, 0.1),
    "general listed lookup": (1, 0.5, 0.5),
    "general row visit": (2, 1, 1),
    "general vector": (20, 5, 5),
}
M0_BYTES = {
    "column kernel": (140,),
    "window loops": (58,),
    "term": (20,),
    "shared term": (37,),
    "written test": (17.7,),
    "written digit": (9.2,),
    "written call": (94,),
    "adder": (65,),
    "written row": (5.7,),
    "written row word": (3.8,),
    "written pair": (25,),
    "product kernel": (311,),
    "written code": (4.6,),
    "written add": (7.9,),
    "written output": (62,),
    "general byte": (1,),
}


def column(table: Mapping[str, tuple[float, ...]], number: int) -> dict[str, float]:
    """One price of each entry."""
    return {name: prices[number] for name, prices in table.items()}
