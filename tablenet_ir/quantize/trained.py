"""Finds the layers that read a trained model's own codes, and those whose weights are codes too.

A table of such a layer holds small whole numbers, with no rounding at all.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.frontend.training import TrainedQuantize
from tablenet_ir.support.arrays import Array

_MOST_INPUT_BITS = 16
_LARGEST_WEIGHT = 128  # in steps; that of an 8-bit code
_WHOLE = 1e-4  # of a step; float32 leaves less than this, even after a BatchNormalization
_FIRST_LOOK = 32  # weights of a row, which rule out nearly every wrong step

_STEPS: WeakKeyDictionary[g.Linear, Array | None] = WeakKeyDictionary()


def is_trained(topology: Topology) -> bool:
    """Whether the model was trained with its roundings."""
    return any(isinstance(node, TrainedQuantize) for node in topology.graph.nodes)


def codes_read(topology: Topology, layer: g.Linear) -> TrainedQuantize | None:
    """The rounding whose codes reach a layer unchanged, if there is one."""
    name, nodes = layer.inputs[0], topology.nodes
    source = nodes.get(name)
    while source is not None and _keeps_codes(source):
        source = nodes.get(source.inputs[0])
    if not isinstance(source, TrainedQuantize) or code_bits(source) > _MOST_INPUT_BITS:
        return None
    varying = max(source.scale.ndim, source.zero.ndim)
    anchor = nodes[topology.anchor(name)]
    is_near = anchor is source or (isinstance(anchor, g.Pool) and anchor.inputs == (source.name,))
    keeps_steps = varying == 0 or (varying == 1 and is_near and topology.keeps_channels(name))
    return source if keeps_steps else None


def code_bits(node: g.Quantize) -> int:
    return (node.high - node.low).bit_length()


def _keeps_codes(node: g.Node) -> bool:
    if isinstance(node, g.Pool | g.Reduce):
        return node.kind == "max"
    if isinstance(node, g.Affine):
        return node.scale.ndim == node.offset.ndim == 0 and bool(node.scale > 0)
    return isinstance(node, g.Reshape | g.Transpose | g.Take)


def weight_steps(topology: Topology, layer: g.Linear) -> Array | None:
    """For each output, the step of which its weights are small multiples.

    None if there is none, or if the layer's input is not codes with one step.
    """
    source = codes_read(topology, layer)
    if source is None or source.scale.ndim or layer.transposed:
        return None
    if layer not in _STEPS:
        common = _row_steps(layer.weight.reshape(1, -1))
        rows = layer.weight
        _STEPS[layer] = _row_steps(rows) if common is None else np.repeat(common, len(rows))
    return _STEPS[layer]


def _row_steps(rows: Array) -> Array | None:
    """The coarsest step of each row: its largest weight over the least count that fits all."""
    peaks = np.abs(rows).max(axis=1).astype(np.float64)
    steps = np.where(peaks > 0, 0, peaks.max() or 1.0)
    for count in range(1, _LARGEST_WEIGHT + 1):
        tried = np.flatnonzero(steps == 0)
        for columns in (slice(_FIRST_LOOK), slice(None)):
            multiples = rows[tried, columns] * (count / peaks[tried, None])
            tried = tried[(np.abs(multiples - np.rint(multiples)) < _WHOLE).all(axis=1)]
        steps[tried] = peaks[tried] / count
        if steps.all():
            return steps
    return None
