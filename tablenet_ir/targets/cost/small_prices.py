"""What each event of a kernel costs on the small cores, and each part of its code.

`tests/c/fit_prices.py` prints these tables. It fits them by least squares to generated layers on
the simulators, built at -Os by avr-gcc 5.4, Clang 14 (MSP430) and arm-none-eabi-gcc 12.2. The fit
started from the cycles in the compilers' output, so a price stays close to what one event takes.
"""

from __future__ import annotations

from collections.abc import Mapping

# The narrow kernel, on AVR and then on the MSP430. `narrow.py` counts the events and the parts.
NARROW_CYCLES = {
    "vector": (60, 40),
    "pass": (15, 12),
    "line": (18, 15),
    "turn": (9, 6),
    "element": (5, 5),
    "wide element": (3, 1),
    "index": (5, 4),
    "index bit": (2, 3),
    "set index bit": (2, 2),
    "minifloat digit": (120, 80),
    "direct row": (4, 4),
    "direct stored byte": (3, 2),
    "direct nibble": (2, 4),
    "direct total byte": (1, 1),
    "direct doubled byte": (1.5, 1),
    "crowded chunk": (0.3, 0.3),
    "listed pass": (25, 20),
    "listed row": (8, 7),
    "checked row": (4, 3),
    "call": (50, 60),
    "saved byte": (4, 2),
    "row visit": (9, 9),
    "added nibble": (3, 2.8),
    "added stored byte": (3, 2),
    "added sum byte": (1, 0.5),
    "drained nibble": (4.5, 3),
    "drained byte": (5.3, 2.5),
    "updated total": (8, 8),
    "rescaled byte": (3.5, 2),
    "doubled byte": (2, 1),
    "scattered entry": (60, 40),
    "short output": (42, 30),
    "short output shift": (5, 5),
    "long output": (70, 55),
    "long output shift": (7, 6),
    "padding element": (9, 9),
}
NARROW_BYTES = {
    "kernel": (250, 150),
    "window loops": (120, 60),
    "walk": (90, 50),
    "window walk": (40, 30),
    "written lookup": (45, 30),
    "written bit": (10, 10),
    "written minifloat": (200, 120),
    "long totals": (80, 60),
    "overlap steps": (300, 200),
    "written total byte": (5, 3),
    "adder": (100, 90),
    "written sum byte": (8, 4),
    "written nibble": (8, 12),
    "written drain byte": (6, 3),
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
