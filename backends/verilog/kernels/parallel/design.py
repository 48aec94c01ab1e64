"""The parallel design as a whole, and an estimate of its size that needs no circuit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tablenet_ir.backends.verilog.code.templates import render
from tablenet_ir.backends.verilog.kernels.design import Design
from tablenet_ir.backends.verilog.kernels.parallel.circuit import Circuit
from tablenet_ir.backends.verilog.kernels.parallel.tables import index_bits
from tablenet_ir.backends.verilog.program.boundary import Boundary
from tablenet_ir.backends.verilog.program.layers import Layer
from tablenet_ir.backends.verilog.program.steps import Step
from tablenet_ir.targets.fpga import Fpga, odd_part


class Parallel(Design):
    """A beat holds a whole sample, and one is taken in every clock."""

    kind = "parallel"

    def __init__(self, boundary: Boundary, steps: Sequence[Step], fpga: Fpga) -> None:
        super().__init__(boundary, fpga)
        self.steps = steps
        self.input_beat = boundary.inputs.frame_bytes
        self.output_beat = boundary.outputs.frame_bytes

    def __str__(self) -> str:
        return "parallel design"

    @cached_property
    def circuit(self) -> Circuit:
        return Circuit(self.boundary, self.steps, self.fpga.table_inputs)

    @property
    def most_cycles(self) -> int:
        return self.circuit.stages + 1

    @cached_property
    def cells(self) -> int:
        cells = 8.0 * self.output_beat
        for step in self.steps:
            bits = step.info.scalar.bits
            if step.layer:
                vectors = step.info.size / (step.layer.width * step.layer.groups)
                cells += vectors * self._layer_cells(step.layer)
            elif step.reads:
                cells += (step.reads.inside.size - step.info.size) * 2 * step.source_bits
            if step.limits is not None:
                cells += step.info.size * bits
            if step.mapped:
                depth = step.mapped.max - step.mapped.min + 1
                cells += step.info.size * self.fpga.rom_cells(depth, bits)
        return round(cells)

    def _layer_cells(self, layer: Layer) -> float:
        weights = layer.rows[:, :, 1 << np.arange(layer.index_bits)]
        is_linear = (index_bits(layer.index_bits) @ weights == layer.rows).all(axis=2)
        planes = sum(term.planes for term in layer.terms) / layer.planes
        linear = (
            self.fpga.odd_weight_cells(odd_part(weights) * is_linear[:, :, None]).sum() * planes
        )
        entry_bits = np.log2(1 + np.ptp(layer.rows, axis=2))[~is_linear].sum()
        per_entry_bit = self.fpga.added_bit_cells(layer.index_bits)
        return float(linear + len(layer.terms) * entry_bits * per_entry_bit)

    def _parts(self, name: str, data_apart: bool) -> dict[str, str]:
        return {f"{name}.v": render("kernels/parallel/top.v", name=name, design=self)}
