"""The instructions, flash and RAM that a layer takes on RV32, through the C backend.

The prices below were fitted by least squares to generated layers, 70 for each shape of code, built
by GCC 12.2 and counted by QEMU. The fit started from the instructions in GCC's output, so a price
is close to what one event takes there. Tests hold the model to QEMU's count.
"""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.cost.by_kernel import CostByKernel, KernelCost
from tablenet_ir.targets.cost.general import GeneralKernel, ShortListKernel
from tablenet_ir.targets.cost.planned import Prices, planned_kernel

# Each price is given for unrolled code (RV32I, -O2) and then for compact code (RV32EC, -Os).
_INSTRUCTIONS = {
    # The column kernel.
    "window": (18, 17),
    "window term": (5.6, 7.3),
    "shared window term": (4.0, 6.1),
    "pixel": (10.4, 19),
    "element": (3.0, 3.1),
    "bit test": (2.05, 2.3),
    "digit": (2.4, 3.2),
    "listed row": (1.8, 2.95),
    "row offset shift": (1.8, 3.0),
    "call": (25, 26),
    "list walk": (7.2, 8.8),
    "doubled word": (1.13, 1.44),
    "row visit": (2.9, 3.44),
    "lone word": (5.3, 5.5),
    "first word of a run": (5.95, 0),  # compact code pays for this as flushed words
    "later word of a run": (1.94, 2.0),
    "flushed word": (4.1, 6.5),
    "output": (13.1, 14.1),
    "joined output": (5.7, 4.6),
    # The product kernel.
    "tile": (24, 29),
    "weight": (2.8, 6.5),
    "product": (2.5, 2.35),
    "copied line": (7.8, 7.4),
    "copied element": (4.2, 7.7),
    "code shift": (2.5, 2.2),
    "line": (10.5, 10.9),
    "position": (3.3, 4.25),
    "loaded code": (2.4, 3.0),
    "added word": (1.64, 2.2),
    "moved sum": (0.93, 1.1),
    "lone output": (7.6, 10.6),
    "tiled output": (10.3, 12.3),
}
_BYTES = {
    # The column kernel, and the function with which it adds rows.
    "column kernel": (520, 140),
    "window loops": (264, 58),
    "term": (0, 20),
    "shared term": (26, 37),
    "written test": (24.5, 17.7),
    "written digit": (9.1, 9.2),
    "written call": (0, 94),
    "adder": (17, 65),
    "written row": (24, 5.7),
    "written row word": (5.0, 3.8),
    "written pair": (40, 25),
    # The product kernel.
    "product kernel": (573, 311),
    "written code": (9.3, 4.6),
    "written add": (9.5, 7.9),
    "written output": (35, 62),
}
_UNROLLED, _COMPACT = (
    Prices(
        *({name: both[shape] for name, both in part.items()} for part in (_INSTRUCTIONS, _BYTES))
    )
    for shape in (0, 1)
)
# Per element of an op outside the layers: a load, the op, a store and a share of the loop.
_UNROLLED_ELEMENT, _COMPACT_ELEMENT = 4.0, 6.0


@dataclass(frozen=True)
class RiscV(CostByKernel):
    unit: str = "instructions"

    def kernel(self, work: Workload) -> KernelCost:
        tuning = self.target.tuning
        prices = _COMPACT if tuning.is_tight else _UNROLLED
        if planned := planned_kernel(work, tuning, prices):
            return planned
        if tuning.short_lists and (short := ShortListKernel(work, tuning)).applies:
            return short
        return GeneralKernel(work, tuning)

    def element_cost(self) -> float:
        return _COMPACT_ELEMENT if self.target.tuning.is_tight else _UNROLLED_ELEMENT
