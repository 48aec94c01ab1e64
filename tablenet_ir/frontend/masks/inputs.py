"""Lets a model take a ready-made mask as an input: floats that are added to attention scores."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.masks.finding import MOVES, Finder
from tablenet_ir.frontend.masks.writing import Writer
from tablenet_ir.frontend.selection import INFINITE, MASKED_INPUT, IsNaN

_FINITE_MASK = 1e9


def with_input_masks_apart(graph: g.Graph) -> g.Graph:
    """The graph with each such input as the sum of its ordinary values and a computed mask.

    A program cannot tell one huge input from another. They count as minus infinity in a model that
    guards against that, and otherwise as -1e9; this matters only in a row that is wholly masked.
    """
    finder, computed = Finder(graph), set[str]()
    for node in graph.nodes:
        multiplies = isinstance(node, g.Linear) or (
            isinstance(node, g.Reduce) and node.kind == "sum"
        )
        if multiplies or computed.intersection(node.inputs):
            computed.add(node.name)
    size = INFINITE if any(isinstance(node, IsNaN) for node in graph.nodes) else _FINITE_MASK
    writer, replaced = Writer(graph), {}
    for port in graph.inputs:
        if port.dtype.kind == "f" and _is_only_added_to_scores(port.tensor, finder, computed):
            writer.stem, x = port.tensor, port.tensor
            is_masked = writer.compared(x, "less_equal", MASKED_INPUT)
            mask = writer.node(
                g.Affine("", (), np.asarray(-size), np.zeros(())), (is_masked,), port.shape
            )
            ordinary = writer.node(g.Clip("", (), MASKED_INPUT, math.inf), (x,), port.shape)
            replaced[x] = writer.joined(g.Binary("", (), "add"), ordinary, mask)
    if not replaced:
        return graph
    nodes = (replace(n, inputs=tuple(replaced.get(x, x) for x in n.inputs)) for n in graph.nodes)
    return replace(graph, nodes=(*writer.nodes.values(), *nodes), shapes=writer.shapes)


def _is_only_added_to_scores(name: str, finder: Finder, computed: set[str]) -> bool:
    """Whether every path leads through moves and sums, one of them with scores, to a Softmax."""
    pending = [name]
    while pending:
        name = pending.pop()
        if not finder.readers[name]:
            return False
        for node in finder.readers[name]:
            adds = isinstance(node, g.Binary) and node.kind == "add"
            shifts = isinstance(node, g.Affine) and (node.scale == 1).all()
            if adds or shifts or isinstance(node, MOVES):
                pending.append(node.name)
            elif not (isinstance(node, g.Softmax) and name in computed):
                return False
    return True
