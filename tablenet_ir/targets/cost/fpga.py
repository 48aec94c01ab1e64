"""What a layer takes on an FPGA, in the two designs of the Verilog backend."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.fpga import slices_of
from tablenet_ir.targets.target import Target

_CLOSING_CYCLES = 8  # from the close of a slice until its first sum leaves
_STEP_CYCLES = 20  # for the pipeline to empty and fill between two steps
# Of two designs that are as fast, the smaller is better: it is quicker to build and to clock.
_CYCLES_PER_DOUBLING = 0.02  # of the table, as a share of the time
_BYTES_PER_SUM = 3  # of an overlap-add convolution's blocks, which wait in RAM
# A table that is built from logic is charged as if so many cells were a block, so that the search
# cannot fill the device with them.
_CELLS_PER_BLOCK = 200
# Magnitudes that stand for a layer's weights, as shares of an output's largest: the midpoints of
# eight equally likely parts of a normal distribution, whose largest sample is at 2.5 deviations.
_TYPICAL_WEIGHTS = np.array([0.08, 0.24, 0.4, 0.58, 0.78, 1.01, 1.32, 1.86]) / 2.5
_ODD_SHARE_OF_A_WEIGHT = 0.5  # a random number has one trailing zero on average
_CELLS_PER_ELEMENT = 8.0  # of an op that is not part of a layer, in the parallel design


def suited_to(target: Target, products: int) -> Target:
    """The target, with the cost model of the design that a model of this size will get."""
    is_parallel = target.fpga and target.fpga.suits_parallel(products)
    return replace(target, cost_model=ParallelCost) if is_parallel else target


class ParallelCost:
    """Every table is logic, and each sample takes one clock. So the cost is the area."""

    unit = "logic cells"

    def __init__(self, target: Target) -> None:
        assert target.fpga is not None
        self.fpga = target.fpga

    def cost(self, work: Workload) -> float:
        outputs, bits = work.positions * work.groups * work.width, work.design.bits
        peak = work.peak or work.design.entry.max
        if work.index_bits == 1:  # the table is linear, so the design is free to regroup its bits
            weights = np.rint(peak * _TYPICAL_WEIGHTS)
            odd = np.where(weights, np.maximum(weights * _ODD_SHARE_OF_A_WEIGHT, 1), 0)
            each = work.inputs * bits * float(self.fpga.odd_weight_cells(odd).mean())
        else:
            entry_bits = float(np.log2(1 + peak * _TYPICAL_WEIGHTS).mean()) + math.log2(work.chunk)
            tables = work.chunks * len(work.density)
            each = tables * entry_bits * self.fpga.added_bit_cells(work.index_bits)
        encoder = self.fpga.rom_cells(work.encoder_bytes, bits) if work.encoder_bytes else 0
        return outputs * each + work.encoded_elements * encoder + work.inputs * bits

    def stored_bytes(self, work: Workload) -> int:
        return work.stored_bytes

    def code_bytes(self, work: Workload) -> int:
        return 0

    def scratch_bytes(self, work: Workload) -> int:
        return 0

    def element_cost(self) -> float:
        return _CELLS_PER_ELEMENT


class FoldedCost:
    """One row slice is added per clock, while inputs are read and sums leave at one per clock."""

    unit = "cycles"

    def __init__(self, target: Target) -> None:
        assert target.fpga is not None
        self.fpga = target.fpga

    def cost(self, work: Workload) -> float:
        slices, lanes = slices_of(work.width, self.fpga.lanes)
        vectors = work.positions * work.groups
        rows = work.rows_added / vectors
        each_slice = max(rows + 2, lanes + _CLOSING_CYCLES)
        if vectors == 1:  # only the first slice is summed while the inputs arrive
            cycles = max(work.inputs, rows) + (slices - 1) * each_slice
        else:
            cycles = vectors * max(work.inputs, slices * each_slice)
        if work.form == "overlap":  # a step of its own adds the blocks
            cycles += vectors * work.width
        size = math.log2(self._depth(work) * lanes * self._entry_bits(work))
        return (cycles + _STEP_CYCLES) * (
            1 + _CYCLES_PER_DOUBLING * (size - self._least_size(work))
        )

    def stored_bytes(self, work: Workload) -> int:
        """Whole blocks, but for a table that is small enough to be logic."""
        fpga, depth = self.fpga, self._depth(work)
        width = slices_of(work.width, fpga.lanes)[1] * self._entry_bits(work)
        blocks = fpga.rom_blocks(depth, width) or fpga.rom_cells(depth, width) / _CELLS_PER_BLOCK
        return max(math.ceil(blocks * fpga.block_bytes), work.stored_bytes)

    def code_bytes(self, work: Workload) -> int:
        """There is no code. This is the layer's share of the block RAM that holds values."""
        if work.form == "overlap":
            return work.positions * work.groups * work.width * _BYTES_PER_SUM
        if work.positions * work.groups == 1:
            return 0
        pixels = math.prod(work.placement.image) if work.placement.image else work.positions
        return pixels * work.groups * work.inputs // work.taps * work.design.bits // 8

    def scratch_bytes(self, work: Workload) -> int:
        return 0

    def element_cost(self) -> float:
        return 1.0

    def _depth(self, work: Workload) -> int:
        slices = slices_of(work.width, self.fpga.lanes)[0]
        return slices * work.groups * work.chunks * ((1 << work.index_bits) - 1)

    @staticmethod
    def _entry_bits(work: Workload) -> int:
        """A symmetric table is stored whole, less its first row, which takes one more bit."""
        return work.entry_bits + work.symmetric

    @staticmethod
    def _least_size(work: Workload) -> float:
        return math.log2(work.groups * work.inputs * work.width * 4)
