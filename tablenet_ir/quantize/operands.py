"""The codes in which function tables, products and sums read their operands.

An operand normally lies on a uniform grid. A *wide* node reads logarithms instead, which have the
same relative precision at every size. Lowering emits what is described here, and `trials`
simulates it on the float graph.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.quantize.calibration import RARELY_ACTIVE, Calibration, Stats
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.grid_choice import calibrated_grid, choose_grid
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.arrays import Array, compact

HEADROOM = 8  # times the peak that calibration saw, for a tensor that has bits to spare
_LEAST_HEADROOM = 2  # where the ranges were already widened for louder inputs
_CHANNEL_HEADROOM = 2**10  # times a channel's own peak, of which calibration has seen less
RESULT_BITS = 16  # of a function table's entries
PRECISE_RESULT_BITS = 27  # of those whose small values matter too
_MOST_PRODUCT_BITS = 15  # the squares of wider sums would pass 32 bits
_USUAL_PRODUCT_BITS = 13  # which takes a table of 2^15 squares
_MOST_FRACTION_BITS = 10  # the longest mantissa that the `encode` op has
_MOST_CHANNEL_TABLES = 64  # past this, logarithms take less room than a table for each channel
_MOST_MAP_ENTRIES = 2**18


def fraction_bits(fine_bits: int) -> int:
    """A wide node tells 2 to this power sizes apart within each factor of two."""
    return min(fine_bits - 1, _MOST_FRACTION_BITS)


def fits_table(channels: int, columns: int) -> bool:
    """Whether a function may have a table of this many columns for each channel."""
    return channels == 1 or channels * columns <= _MOST_MAP_ENTRIES


def map_coding(channels: int, fine_bits: int, per_channel: bool) -> Coding:
    """The codes that index a function table. A step per channel takes a table per channel."""
    apart = per_channel and channels <= _MOST_CHANNEL_TABLES and fits_table(channels, 2**fine_bits)
    return Coding(fine_bits, per_channel=apart, uniform=not apart)


def map_grid(calibration: Calibration, node: g.Map, coding: Coding) -> Grid:
    """The grid for a function's operand, chosen for the least error in the function's result."""
    if node.per_channel:
        return calibrated_grid(calibration, node.inputs[0], coding)
    stats = calibration.stats[node.inputs[0]]
    if (node, coding) not in stats.grids:
        stats.grids[node, coding] = choose_grid(stats, coding, node.evaluate)
    grid: Grid = stats.grids[node, coding]
    return grid


def factor_coding(fine_bits: int, per_channel: bool) -> Coding:
    bits = min(fine_bits + 1, max(fine_bits, _USUAL_PRODUCT_BITS), _MOST_PRODUCT_BITS)
    return Coding(bits, centred=True, per_channel=per_channel)


def factor_grid(calibration: Calibration, name: str, coding: Coding) -> Grid:
    """With steps that are powers of two, products can be added to each other by shifts."""
    grid = calibrated_grid(calibration, name, coding)
    return replace(grid, step=np.exp2(np.ceil(np.log2(grid.step))))


def summand_coding(rank: int, fine_bits: int) -> Coding:
    return Coding(fine_bits, per_channel=rank > 1)


def wide_operand(
    topology: Topology, calibration: Calibration, node: g.Map
) -> tuple[str, float, float]:
    """The tensor whose logarithm a wide function reads, and the scale and offset still to apply.

    In `log(1 + x)` or `rsqrt(x + epsilon)` the constant goes into the table, so that the small
    values of `x` keep their precision. That is safe only where nothing cancels.
    """
    before = topology.nodes.get(node.inputs[0])
    if isinstance(before, g.Affine) and before.scale.size == before.offset.size == 1:
        scale, offset = float(before.scale.item()), float(before.offset.item())
        if scale > 0 and offset > 0 and not calibration.stats[before.inputs[0]].is_signed:
            return before.inputs[0], scale, offset
    return node.inputs[0], 1.0, 0.0


def ceiling(stats: Stats) -> Array:
    """The magnitude at which a tensor that has bits to spare saturates.

    It is one number, except that a channel far below the others gets a lower one.
    """
    peaks = np.maximum(-stats.low, stats.high).astype(np.float64)
    common = max(HEADROOM * stats.overshoot / stats.room, _LEAST_HEADROOM) * (stats.peak or 1.0)
    own = np.minimum(peaks * _CHANNEL_HEADROOM, common)
    return compact(np.where((stats.active >= RARELY_ACTIVE) & (peaks > 0), own, common))
