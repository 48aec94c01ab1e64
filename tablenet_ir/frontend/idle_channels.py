"""Removes the hidden channels through which a model's input cannot reach the next layer.

Weight decay and structured pruning leave such channels: a layer computes them from weights that
are zero or nearly so, or the next layer reads them with such weights. What they add is a constant,
which goes into that layer's bias. Unlike the drop-dead pass, this follows a channel through
depthwise layers, and runs before the search, which can then spend the room on other tables.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend.graph import Clip, Graph, Linear, Node, Pool
from tablenet_ir.support.arrays import Array

_NEGLIGIBLE = 2.0**-60  # of the strongest channel's effect; float32 resolves 2^-24
_LEAST_IDLE = 0.1  # of a layer's channels; fewer are not worth the odd widths that they leave
_WIDTH_STEP = 4  # the channels that stay are a multiple of this, so that packed rows are full


def without_idle_channels(graph: Graph) -> Graph:
    """The graph with narrower hidden tensors. Its outputs change only by float rounding."""
    nodes, shapes = {node.name: node for node in graph.nodes}, dict(graph.shapes)
    left = dict(graph.kept)
    for names in _paths(graph):
        writer, *between, reader = (nodes[name] for name in names)
        assert isinstance(writer, Linear) and isinstance(reader, Linear)
        idle = _gains(writer, between, reader)
        idle = idle <= _NEGLIGIBLE * idle.max()
        if idle.mean() <= _LEAST_IDLE:
            continue
        x = np.broadcast_to(writer.bias, (1, *shapes[writer.name]))
        for node in between:
            x = node.evaluate(x)
        resting = x.reshape(-1, len(idle)).astype(np.float64)
        kept = _rounded_up(~(idle & _fits_in_bias(resting, reader)))
        for node in (writer, *between):
            shapes[node.name] = (*shapes[node.name][:-1], int(kept.sum()))
            if not kept.all():
                left[node.name] = left.get(node.name, np.arange(len(kept)))[kept]
            if isinstance(node, Linear):
                groups = 1 if node is writer else int(kept.sum())
                weight, bias = node.weight[kept], node.bias[kept]
                nodes[node.name] = replace(node, weight=weight, bias=bias, groups=groups)
        taps = _by_channel(reader, len(kept))
        bias = reader.bias + taps[:, :, ~kept].sum(axis=1) @ resting[0, ~kept]
        weight = taps[:, :, kept].reshape(len(taps), -1)
        nodes[reader.name] = replace(reader, weight=weight, bias=bias.astype(reader.bias.dtype))
    return replace(graph, nodes=tuple(nodes.values()), shapes=shapes, kept=left)


def _paths(graph: Graph) -> list[list[str]]:
    """From one layer to the only layer that reads it, where the nodes between keep channels apart.

    Layers that share their weights are left out, so that they can still share a table.
    """
    nodes = {node.name: node for node in graph.nodes}
    uses = Counter(name for node in graph.nodes for name in node.inputs)
    uses.update(port.tensor for port in graph.outputs)
    layers = [node for node in graph.nodes if isinstance(node, Linear)]
    sharing = Counter(id(node.weight) for node in layers)
    own = [node for node in layers if sharing[id(node.weight)] == 1 and not node.transposed]
    mixing = [node.name for node in own if node.groups == 1]
    passing = {node.name for node in graph.nodes if isinstance(node, Clip | Pool)}
    passing |= {
        node.name
        for node in own
        if 1 < node.groups == len(node.weight) == graph.shapes[node.inputs[0]][-1]
    }
    paths = []
    for name in mixing:
        path = [nodes[name].inputs[0], name]
        while path[0] in passing and uses[path[0]] == 1:
            path.insert(0, nodes[path[0]].inputs[0])
        if path[0] in mixing and uses[path[0]] == 1:
            paths.append(path)
    return paths


def _by_channel(reader: Linear, channels: int) -> Array:
    """A layer's weights as `[outputs, taps, channels]`."""
    return reader.weight.reshape(len(reader.weight), -1, channels)


def _gains(writer: Linear, between: Sequence[Node], reader: Linear) -> Array:
    """Per channel, how strongly a change in the writer's input can move the reader's output."""
    gains = np.abs(_by_channel(reader, len(writer.weight))).max(axis=(0, 1)).astype(np.float64)
    for node in (writer, *between):
        if isinstance(node, Linear):
            gains *= np.abs(node.weight).max(axis=1)
    return np.asarray(gains)


def _fits_in_bias(resting: Array, reader: Linear) -> Array:
    """Per channel, whether its `resting` values, one per position, add the same to every output."""
    is_padded = reader.geometry is not None and any(reader.geometry.pad)
    spread = np.abs(resting).max(axis=0) if is_padded else np.ptp(resting, axis=0)
    weights = np.abs(_by_channel(reader, resting.shape[1])).max(axis=(0, 1))
    return np.asarray(spread * weights <= _NEGLIGIBLE * float(np.abs(reader.bias).max()))


def _rounded_up(kept: Array) -> Array:
    """The mask of channels with as many more as make a multiple of the step, and at least one."""
    more = -int(kept.sum()) % _WIDTH_STEP if kept.any() else _WIDTH_STEP
    return np.asarray(kept | (np.cumsum(~kept) <= more))
