"""The grids of states, and the tensors that have to keep a state's precision."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.quantize.calibration import Calibration
from tablenet_ir.quantize.grids import LEAST_STEP, Grid
from tablenet_ir.support.arrays import Array, compact

# A state's rounding errors add up over frames, so it has more bits than layers do. Codes with more
# than the most would not come back from float32 unchanged.
_FEWEST_BITS, _BITS_OVER_LAYERS, _MOST_BITS = 16, 6, 22
_HEADROOM = 2  # times the peak that calibration saw, before rounding up to a power of two
_OWN_HEADROOM = 32  # times that, for an element so small that it gets a finer step than the rest
_MOVES = (g.Reshape, g.Transpose, g.Take)


def tensors_of_states(graph: g.Graph) -> frozenset[str]:
    """The float states, and the tensors that hold the same numbers, moved or joined.

    A delay line is the usual case: the state is joined with the new frame, a layer reads the whole,
    and a slice of it is the next state. None of these may be rounded to the layer's few bits.
    """
    states = [port for port in graph.outputs if port.state and port.dtype.kind == "f"]
    names = {port.state for port in states}
    held = {port.tensor for port in graph.inputs if port.name in names}
    for node in graph.nodes:
        # Parts that are joined as channels can each take the layer's grid by themselves.
        joins = isinstance(node, g.Concat) and node.axis < len(graph.shapes[node.name])
        if (joins or isinstance(node, _MOVES)) and held.intersection(node.inputs):
            held.add(node.name)
    held.update(port.tensor for port in states)
    for node in reversed(graph.nodes):
        if node.name in held and isinstance(node, (*_MOVES, g.Concat, g.Clip, g.Pad)):
            held.update(node.inputs)
    return frozenset(held)


def state_grids(
    graph: g.Graph, calibration: Calibration, samples: Sequence[Array], layer_bits: int
) -> dict[str, Grid]:
    """By tensor, the grid of each float state, and of each float input that is moved into one.

    `layer_bits` are those of the widest layer. The codes are signed, and 0 stands for zero.
    """
    bits = min(max(layer_bits + _BITS_OVER_LAYERS, _FEWEST_BITS), _MOST_BITS)
    held, half, grids = tensors_of_states(graph), 1 << (bits - 1), {}
    outputs = {port.state: port.tensor for port in graph.outputs}
    for port, x in zip(graph.inputs, samples, strict=False):
        if port.tensor in held and port.dtype.kind == "f":
            stats = calibration.stats[outputs.get(port.name, port.tensor)]
            peaks = np.abs(x).max(axis=0).astype(np.float64)
            step = _step(peaks, max(stats.peak, peaks.max()) * stats.overshoot, half)
            grids[port.tensor] = Grid(step, -half, half - 1, strict=True, centred=True)
    return grids


def _step(peaks: Array, top: float, half: int) -> Array:
    """Steps are powers of two, so that shifts reach them. `half` counts the negative codes."""
    reach = np.where(peaks > 0, np.minimum(peaks * _OWN_HEADROOM, top), top or 1.0)
    step = np.exp2(np.ceil(np.log2(np.maximum(_HEADROOM * reach / half, LEAST_STEP))))
    return compact(np.asarray(step))
