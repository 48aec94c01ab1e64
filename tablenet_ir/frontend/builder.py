"""Collects the nodes of a float graph, with their names and shapes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from tablenet_ir.frontend.graph import Graph, Node, Port, Reshape, Transpose
from tablenet_ir.frontend.layout import Layout
from tablenet_ir.frontend.refusals import refuse_if
from tablenet_ir.ir.limits import MAX_ELEMENTS, MAX_RANK
from tablenet_ir.support.arrays import Shape
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.names import Names

MAX_NODES = 200_000
MAX_TURNS = 4096


def check_size(shape: Shape) -> None:
    """Refuse a sample that no program can hold."""
    refuse_if(min(shape, default=1) < 1, f"a tensor of shape {list(shape)} has no elements")
    refuse_if(
        math.prod(shape) > MAX_ELEMENTS,
        f"a tensor of shape {list(shape)} is over the limit of {MAX_ELEMENTS:,} elements",
    )
    refuse_if(len(shape) > MAX_RANK, f"a tensor has more than {MAX_RANK} axes")


def check_turns(count: int) -> None:
    """Refuse a loop that is too long to unroll."""
    refuse_if(count > MAX_TURNS, f"it unrolls to more than {MAX_TURNS:,} turns")


class Builder:
    """New nodes are named after `stem`, avoiding the model's own names until they are claimed."""

    def __init__(self, reserved: Iterable[str]) -> None:
        self.nodes: dict[str, Node] = {}
        self.shapes: dict[str, Shape] = {}
        self.positions: dict[str, int] = {}  # the order in which tensors were defined
        self.stem = ""
        self.is_in_loop = False
        self._names = Names(reserved)
        self._claims: dict[str, str] = {}
        self._arranged: dict[tuple[str, Layout], str] = {}

    def declare(self, name: str, shape: Shape) -> str:
        """A tensor that no node defines."""
        check_size(shape)
        self.shapes[name] = shape
        self.positions[name] = len(self.positions)
        return name

    def add(
        self, kind: Callable[..., Node], inputs: Sequence[str], shape: Shape, *fields: Any
    ) -> str:
        if len(self.nodes) >= MAX_NODES:
            raise TableNetError(f"the model unrolls to more than {MAX_NODES:,} steps")
        name = self.declare(self._names.fresh(self.stem), shape)
        self.nodes[name] = kind(name, tuple(inputs), *fields)
        return name

    def claim(self, tensor: str, name: str) -> None:
        """Give `tensor` the model's name for its values, unless it has one."""
        self._claims.setdefault(tensor, name)

    def arrange(self, source: str, layout: Layout) -> str:
        """The elements of `source`, stored in the order and shape of `layout`."""
        if (source, layout) not in self._arranged:
            result = source
            if len(layout.runs) > 1:
                split, order = layout.transposition(self.shapes[source])
                shape = tuple(split[axis] for axis in order)
                order = (0, *(axis + 1 for axis in order))
                result = self.add(Transpose, [self._reshape(source, split)], shape, order)
            self._arranged[source, layout] = self._reshape(result, layout.shape)
        return self._arranged[source, layout]

    def _reshape(self, source: str, shape: Shape) -> str:
        return source if self.shapes[source] == shape else self.add(Reshape, [source], shape, shape)

    def finish(self, inputs: Sequence[Port], outputs: Sequence[Port]) -> Graph:
        final = {name: self._claims.get(name, name) for name in self.shapes}
        nodes = tuple(
            replace(node, name=final[node.name], inputs=tuple(final[x] for x in node.inputs))
            for node in self.nodes.values()
        )
        ports = tuple(replace(port, tensor=final[port.tensor]) for port in outputs)
        shapes = {final[name]: shape for name, shape in self.shapes.items()}
        return Graph(tuple(inputs), nodes, ports, shapes)
