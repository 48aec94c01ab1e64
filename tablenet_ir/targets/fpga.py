"""What the compiler knows about an FPGA, and how memories are laid out in its block RAM."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.support.arrays import Array

DESIGNS = ("folded", "parallel")
MOST_LANES = 256
# A memory with fewer bits than this for each block that it would take is built from logic.
_FEWEST_BITS_PER_BLOCK = {4: 640, 6: 2048}  # by the inputs of a LUT
# What yosys weighs when it chooses the shape of the blocks: a block counts as one point for each
# so many of its bits, and each multiplexer input that joins blocks as half a point.
_BITS_PER_POINT, _POINTS_PER_JOIN = {4096: 64, 18432: 144}, 0.5
_INPUTS_BESIDE_AN_ADDER = 5  # of a LUT6
# What is left of a parallel layer's tables once outputs share sums and bits enter as carries.
# It is fitted to yosys's counts for dense layers.
_LEFT_BY_SHARING = 0.9


@dataclass(frozen=True)
class Fpga:
    """One device in one package.

    `cells` are its LUTs, each with `lut_inputs` inputs. Its `blocks` of RAM can each take any of
    the `block_shapes`, as depth and width. `lanes` is the usual size of a folded design on it. A
    model with at most `parallel_products` products a sample gets the parallel design unless the
    user says otherwise. `family` selects the tools, and `device` has nextpnr's flags for the part.
    """

    part: str
    family: str
    cells: int
    lut_inputs: int
    blocks: int
    block_shapes: tuple[tuple[int, int], ...]
    pins: int
    lanes: int
    device: tuple[str, ...] = ()
    parallel_products: int = 0

    @property
    def block_bytes(self) -> int:
        return max(depth * width for depth, width in self.block_shapes) // 8

    def blocks_for(self, depth: int, width: int, is_written: bool = False) -> int:
        """The blocks that a memory of `depth` words of `width` bits takes, if it goes in blocks."""
        points_per_block = 8 * self.block_bytes / _BITS_PER_POINT[8 * self.block_bytes]
        options = []
        for block_depth, block_width in self.block_shapes:
            stacked = -(-depth // block_depth)
            # The parts of a constant memory can share a block, since none needs a write enable.
            shared = -(-stacked * width // block_width)
            count = stacked * -(-width // block_width) if is_written else shared
            joins = (stacked - 1) * width
            options.append((count * points_per_block + joins * _POINTS_PER_JOIN, count))
        return min(options)[1]

    def rom_blocks(self, depth: int, width: int) -> int:
        """The blocks that a constant memory takes. That is none if it is better built as logic."""
        blocks = self.blocks_for(depth, width)
        return blocks if depth * width >= blocks * _FEWEST_BITS_PER_BLOCK[self.lut_inputs] else 0

    def rom_cells(self, depth: int, width: int) -> int:
        """About how many cells a constant memory takes as logic, with the multiplexers."""
        leaves = -(-depth // (1 << self.lut_inputs))
        return width * (leaves + (leaves - 1) * 2 // self.lut_inputs)

    def suits_parallel(self, products: int) -> bool:
        return 0 < products <= self.parallel_products

    @property
    def table_inputs(self) -> int:
        """The index bits of a table in the parallel design. A LUT6 has room for an adder's bit."""
        return min(self.lut_inputs, _INPUTS_BESIDE_AN_ADDER)

    def added_bit_cells(self, index_bits: int) -> int:
        """The cells for one bit of a table's entries in the parallel design, with its adder."""
        shares_a_lut = self.lut_inputs > _INPUTS_BESIDE_AN_ADDER >= index_bits
        return 1 if shares_a_lut else 1 + self.rom_cells(1 << index_bits, 1)

    def odd_weight_cells(self, weights: Array) -> Array:
        """About the cells that a bit takes in the parallel design, by its weight's odd part."""
        entry_bits = entry_bits_per_input(weights, self.table_inputs)
        return _LEFT_BY_SHARING * self.added_bit_cells(self.table_inputs) * entry_bits


def odd_part(weights: Array) -> Array:
    """Each magnitude without its trailing zeros, which cost nothing in hardware."""
    return np.asarray(np.abs(weights) // np.maximum(weights & -weights, 1))


def entry_bits_per_input(odd_weights: Array | int, table_inputs: int) -> Array:
    """An index bit's share of the width of a table, if all its bits weigh about as much."""
    return np.asarray(np.log2(table_inputs * odd_weights + 1) / table_inputs)


def slices_of(width: int, lanes: int) -> tuple[int, int]:
    """The slices into which a row of `width` entries is cut, and the entries in a full one."""
    slices = -(-width // lanes)
    return slices, -(-width // slices)


_ICE40_BLOCK = ((256, 16), (512, 8), (1024, 4), (2048, 2))
_BLOCK_OF_18_KBIT = ((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1))

ICE40_UP5K = Fpga(
    part="iCE40UP5K-SG48",
    family="ice40",
    cells=5280,
    lut_inputs=4,
    blocks=30,
    block_shapes=_ICE40_BLOCK,
    pins=39,
    lanes=16,
    device=("--up5k", "--package", "sg48"),
)
ICE40_HX8K = Fpga(
    part="iCE40HX8K-CT256",
    family="ice40",
    cells=7680,
    lut_inputs=4,
    blocks=32,
    block_shapes=_ICE40_BLOCK,
    pins=206,
    lanes=32,
    device=("--hx8k", "--package", "ct256"),
)
ECP5_25F = Fpga(
    part="LFE5U-25F-CABGA381",
    family="ecp5",
    cells=24288,
    lut_inputs=4,
    blocks=56,
    block_shapes=_BLOCK_OF_18_KBIT,
    pins=197,
    lanes=16,
    device=("--25k", "--package", "CABGA381"),
)
XC7 = Fpga(
    part="XC7A100T",
    family="xc7",
    cells=63400,
    lut_inputs=6,
    blocks=270,
    block_shapes=_BLOCK_OF_18_KBIT,
    pins=210,
    lanes=32,
    parallel_products=6000,
)
