"""Writes the nodes of a graph whose masks are being resolved, working out constants on the way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.algebra import Kind
from tablenet_ir.frontend.selection import Compare, Gate, Relation
from tablenet_ir.support.arrays import Array, Shape, compact
from tablenet_ir.support.names import Names

# A tensor, or None for one that is zero everywhere. It may have length 1 on any axis.
Part = str | None


class Writer:
    """New nodes are named after `stem`. Every method takes and gives None for zero."""

    def __init__(self, graph: g.Graph) -> None:
        self.nodes: dict[str, g.Node] = {}
        self.shapes = dict(graph.shapes)
        self.stem = ""
        self._names = Names(graph.shapes)

    def value_of(self, name: Part) -> Array | None:
        """The value of a constant tensor."""
        node = self.nodes.get(name or "")
        return node.value if isinstance(node, g.Constant) else None

    def constant(self, value: Array, shape: Shape) -> Part:
        """`value` broadcasts to `shape`."""
        return self.filled(value, shape) if value.any() else None

    def filled(self, value: Array, shape: Shape) -> str:
        small = compact(np.asarray(value, np.float32))
        small = small.reshape((1,) * (len(shape) - small.ndim) + small.shape)
        return self._add(g.Constant("", (), small), small.shape)

    def node(self, node: g.Node, inputs: tuple[str, ...], shape: Shape) -> str:
        """A node like this one on other inputs."""
        values = [value[None] for name in inputs if (value := self.value_of(name)) is not None]
        if len(values) < len(inputs):
            return self._add(replace(node, inputs=inputs), shape)
        result = np.broadcast_to(node.evaluate(*values)[0], shape)
        return self._add(g.Constant("", (), result.astype(np.float32)), shape)

    def _add(self, node: g.Node, shape: Shape) -> str:
        name = self._names.fresh(self.stem)
        self.nodes[name], self.shapes[name] = replace(node, name=name), shape
        return name

    def tidied(self, x: Part) -> Part:
        value = self.value_of(x)
        return None if value is not None and not value.any() else x

    def expanded(self, x: Part, shape: Shape) -> str:
        """A tensor of at least this shape."""
        x = x or self.filled(np.zeros(()), shape)
        for axis, length in enumerate(shape):
            if (old := self.shapes[x])[axis] < length:
                new = (*old[:axis], length, *old[axis + 1 :])
                x = self.node(g.Take("", (), axis + 1, (0,) * length), (x,), new)
        return x

    def affine(self, x: Part, scale: Array | float, offset: Array | float, shape: Shape) -> Part:
        """`shape` is one that the constants broadcast to."""
        scale, offset = (compact(np.asarray(c, np.float64)) for c in (scale, offset))
        if x is None or not scale.any():
            return self.constant(offset, shape)
        if (scale == 1).all() and not offset.any():
            return x
        x = self.expanded(x, np.broadcast_shapes(self.shapes[x], scale.shape, offset.shape))
        return self.tidied(self.node(g.Affine("", (), scale, offset), (x,), self.shapes[x]))

    def sum(self, kind: Kind, a: Part, b: Part) -> Part:
        """`kind` is "add" or "subtract"."""
        if b is None:
            return a
        sign, shape = 1 if kind == "add" else -1, self.shapes[b]
        if (second := self.value_of(b)) is not None:
            return self.affine(a, 1, sign * second, shape)
        if a is None or self.value_of(a) is not None:
            first = self.value_of(a)
            return self.affine(b, sign, 0 if first is None else first, shape)
        return self.joined(g.Binary("", (), kind), a, b)

    def joined(self, node: g.Node, a: str, b: str) -> str:
        return self.node(node, (a, b), np.broadcast_shapes(self.shapes[a], self.shapes[b]))

    def gated(self, x: Part, condition: str) -> Part:
        if x is None:
            return None
        if (kept := self.value_of(condition)) is not None:
            return self.affine(x, kept, 0, self.shapes[x])
        if (value := self.value_of(x)) is not None:
            return self.affine(condition, value, 0, self.shapes[x])
        return self.joined(Gate("", ()), x, condition)

    def compared(self, x: str, relation: Relation, threshold: float) -> str:
        return self.node(Compare("", (), relation, np.asarray(threshold)), (x,), self.shapes[x])

    def greatest(self, x: str, axis: int) -> str:
        old = self.shapes[x]
        new = (*old[: axis - 1], 1, *old[axis:])
        return x if new == old else self.node(g.Reduce("", (), "max", axis), (x,), new)

    def define(self, name: str, x: Part) -> None:
        """Give a tensor of the original graph these values. Simplifying removes the copy."""
        source = self.expanded(x, self.shapes[name])
        if (value := self.value_of(source)) is not None:
            self.nodes[name] = g.Constant(name, (), value)
        else:
            self.nodes[name] = g.Affine(name, (source,), np.ones(()), np.zeros(()))
