"""The instructions and flash that a layer takes on RISC-V, through the C backend."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.passes.cost.design import Design


@dataclass(frozen=True)
class RiscV:
    name: str
    unit: str = "instructions"

    def cost(self, design: Design) -> float:
        words = -(-design.width * design.entry_bits // 32)
        outputs = design.positions * design.groups * design.width
        return 3 * design.lookups + design.rows_added * (3 + 2 * words) + 8 * outputs

    def stored_bytes(self, design: Design) -> int:
        return design.stored_bytes

    def element_cost(self) -> float:
        return 8.0
