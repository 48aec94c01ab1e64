"""The cost of a layer on the host CPU, through the TVM backend."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.passes.cost.design import Design


@dataclass(frozen=True)
class Host:
    name: str = "host"
    unit: str = "ns"

    def cost(self, design: Design) -> float:
        vectors = -(-design.width * max(design.entry_bits, 8) // 512)
        size = design.stored_bytes
        per_vector = 0.6 if size < 2**19 else 1.5 if size < 2**24 else 5.0
        return 0.2 * design.lookups * design.chunk + design.rows_added * (
            0.7 + vectors * per_vector
        )

    def stored_bytes(self, design: Design) -> int:
        return design.stored_bytes

    def element_cost(self) -> float:
        return 0.1
