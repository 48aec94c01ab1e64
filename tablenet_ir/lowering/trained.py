"""Lowers the rounding that a model was trained with, in its own direction and with its own ties."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tablenet_ir.frontend.topology import Topology
from tablenet_ir.frontend.training import MOST_CODE_BITS, TrainedQuantize
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.integers import circuits
from tablenet_ir.lowering.requantize import notes, requantize
from tablenet_ir.lowering.values import Value, power_of_two
from tablenet_ir.quantize.grid_choice import own_grid
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.arrays import compact

# A number that is this near to where the rounding changes counts as lying there.
_FRACTION_BITS = 16


def lower_rounding(
    emit: Emitter, topology: Topology, node: TrainedQuantize, value: Callable[[str, Grid], Value]
) -> Value:
    """The node's codes, from 0 up. `value` lowers a tensor, and is told the grid that awaits it."""
    grid, (name,) = own_grid(node), node.inputs
    if _is_plain(topology, node):
        return requantize(emit, value(name, grid), grid)
    # The operand first goes on a finer grid, whose code 0 is the model's.
    largest = max(-node.low, node.high, int(np.abs(node.zero).max()))
    bits = int(np.clip(MOST_CODE_BITS + 1 - largest.bit_length(), 0, _FRACTION_BITS))
    zero = np.rint(compact(np.asarray(node.zero, np.float64)) * 2**bits)
    fine = Grid(grid.step / 2**bits, node.low << bits, node.high << bits, zero, strict=True)
    x = requantize(emit, value(name, fine), fine).name
    if node.dropped_bits is not None and node.dropped_bits < bits:
        x, bits = circuits.rounded(emit, x, bits - node.dropped_bits, "rint"), node.dropped_bits
    x = circuits.plus(emit, circuits.rounded(emit, x, bits, node.direction), -node.low)
    noted = notes(emit, node.name, grid.step, grid.origin)
    x = emit.clamp(x, np.asarray(0), np.asarray(node.high - node.low), **noted)
    return Value(x, grid.step, compact(grid.origin))


def _is_plain(topology: Topology, node: TrainedQuantize) -> bool:
    """Whether the usual add, shift and clamp will do, which backends fuse into the layer before.

    Those send a tie up, and an input's conversion sends it to the even code.
    """
    (name,) = node.inputs
    if node.dropped_bits is not None or node.direction not in ("rint", "half_away", "half_trunc"):
        return False
    if topology.anchor(name) in topology.ports:
        is_float = name in topology.ports and topology.ports[name].dtype.kind == "f"
        return is_float and node.direction == "rint" and not (node.zero % 2).any()
    if node.direction == "half_away" and node.low >= 0:
        return True
    # Ties are common only among codes, and where all scales are powers of two.
    return name not in topology.own_bits and power_of_two(node.scale) is None
