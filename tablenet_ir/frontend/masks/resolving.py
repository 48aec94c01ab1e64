"""Rewrites the nodes at which masks do their work, so that no range has to hold a mask."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.masks.finding import BEYOND_FLOAT32, Finder, picks_a_winner
from tablenet_ir.frontend.masks.inputs import with_input_masks_apart
from tablenet_ir.frontend.masks.sizes import Sizes
from tablenet_ir.frontend.masks.splitting import Split, Splitter
from tablenet_ir.frontend.masks.writing import Part, Writer
from tablenet_ir.frontend.rewriting import without_dead_nodes
from tablenet_ir.frontend.selection import FLOAT32_MAX, HUGE, Compare, Gate, IsNaN, Masked
from tablenet_ir.support.errors import TableNetError

_LOG_OF_ZERO = -128.0  # below the logarithm of any float32, so it gets no weight in a Softmax
_FLAT_FROM = (8.0, 16.0, 32.0, 64.0, 128.0)  # where a function may have reached its limit
_FLAT_WITHIN = 1e-12
_WITHOUT_WEIGHT = -256.0  # a place with a mask below this has lost, whatever its score


def resolve_masks(graph: g.Graph) -> g.Graph:
    """The graph without infinite constants, in which masks are added only by `Masked`."""
    graph = with_input_masks_apart(graph)
    finder = Finder(graph)
    special = (isinstance(node, IsNaN) or finder.is_log_of_switch(node) for node in graph.nodes)
    if finder.holders or any(special):
        graph = _Resolver(graph, finder).run()
    for node in graph.nodes:
        if not _is_finite(node):
            raise TableNetError(
                f"the tensor {node.name!r} holds a constant that is not finite in float32; that is "
                "supported only as a mask before a Softmax, a maximum, an ArgMax or an Exp"
            )
    return graph


def _is_finite(node: g.Node) -> bool:
    if isinstance(node, g.Affine):
        return all(np.abs(c).max() <= FLOAT32_MAX for c in (node.scale, node.offset))
    return not isinstance(node, g.Constant | g.Pad) or bool(np.isfinite(node.value).all())


class _Resolver:
    """Every original node is kept or defined anew. Those that nothing reads are dropped."""

    def __init__(self, graph: g.Graph, finder: Finder) -> None:
        self.graph, self.finder, self.writer = graph, finder, Writer(graph)
        self.sizes = Sizes(finder.constants or [np.array([HUGE])])
        self.splitter = Splitter(self.writer, finder, self.sizes)
        self.alive: dict[str, str] = {}  # per Softmax, 1 in the rows that infinity does not fill
        self.guards: set[str] = set()  # the tensors that follow from an IsNaN that is constant

    def run(self) -> g.Graph:
        outputs = {port.tensor for port in self.graph.outputs}
        for node in self.graph.nodes:
            self.writer.stem = node.name
            self._visit(node)
            if node.name in outputs and node.name in self.splitter.splits:
                self._output(node.name)
            self.writer.nodes.setdefault(node.name, node)
        nodes = tuple(self.writer.nodes.values())
        return without_dead_nodes(replace(self.graph, nodes=nodes, shapes=self.writer.shapes))

    def _visit(self, node: g.Node) -> None:
        writer, x = self.writer, self.splitter.of(node.inputs[0] if node.inputs else "")
        reduces = isinstance(node, g.Softmax | g.Reduce | g.Pool)
        if isinstance(node, IsNaN) or self.guards.intersection(node.inputs):
            self._guard(node)
        elif self.finder.is_log_of_switch(node):
            log = writer.node(node, node.inputs, writer.shapes[node.name])
            writer.nodes[node.name] = g.Clip(node.name, (log,), _LOG_OF_ZERO, math.inf)
        elif node.name in self.finder.holders and not reduces:
            self.splitter.splits[node.name] = self.splitter.visit(node)
        elif x.mask is None:
            return
        elif isinstance(node, g.Softmax) or picks_a_winner(node):
            self._contest(node, x, x.mask)
        elif isinstance(node, g.Reduce | g.Pool) and node.kind == "max":
            self._maximum(node, x, x.mask)
        elif isinstance(node, Compare) and np.abs(node.threshold).min() >= HUGE:
            compare = replace(node, threshold=self.sizes.stand_in(node.threshold))
            self._define(compare, writer.expanded(x.mask, writer.shapes[node.name]))
        elif isinstance(node, Compare | g.Clip):
            self._define(node, self._sum(x.ordinary, x.mask, node.inputs[0], is_visible=True))
        elif isinstance(node, g.Map) and (floor := _flat_below(node, writer.shapes[node.name])):
            total = self._sum(x.ordinary, x.mask, node.inputs[0], is_visible=True)
            clip = g.Clip("", (), floor, math.inf)
            self._define(node, writer.node(clip, (total,), writer.shapes[total]))

    def _define(self, node: g.Node, source: str) -> None:
        self.writer.nodes[node.name] = replace(node, inputs=(source,))

    def _sum(self, ordinary: Part, mask: Part, like: str, is_visible: bool = False) -> str:
        """The two parts as one tensor, with the shape of the tensor `like`."""
        total = self.writer.expanded(ordinary, self.writer.shapes[like])
        return self.writer.joined(Masked("", (), is_visible), total, mask) if mask else total

    def _behind_the_best(self, node: g.Node, x: Split, mask: str) -> tuple[str, str, Part]:
        """A node's operand less the greatest mask of each row; that mask; and what is left of it.

        The difference changes no winner. It leaves a row that is wholly masked with ordinary
        numbers, among its least masked places.
        """
        writer, (name,) = self.writer, node.inputs
        axis = node.axis if isinstance(node, g.Reduce) else len(writer.shapes[name])
        best = writer.greatest(mask, axis)
        behind = None if best == mask else writer.sum("subtract", mask, best)
        return self._sum(self.splitter.unabsorbed(x, best), behind, name), best, behind

    def _contest(self, node: g.Node, x: Split, mask: str) -> None:
        """A Softmax, its logarithm, or an ArgMax."""
        writer, shape = self.writer, self.writer.shapes[node.name]
        scores, best, behind = self._behind_the_best(node, x, mask)
        if not isinstance(node, g.Softmax):
            self._define(node, scores)
            return
        y = writer.node(node, (scores,), shape)
        if node.log:
            self._set_apart(node.name, y, behind)
            return
        if not math.isinf(self.sizes.infinite):
            self.alive[node.name] = writer.compared(best, "greater", -self.sizes.infinite)
        is_guarded = any(isinstance(reader, IsNaN) for reader in self.finder.readers[node.name])
        if node.name in self.alive and not is_guarded:  # zeros, where the model gives NaN
            writer.define(node.name, writer.gated(y, self.alive[node.name]))
        else:
            writer.define(node.name, y)

    def _maximum(self, node: g.Reduce | g.Pool, x: Split, mask: str) -> None:
        writer, (name,), shape = self.writer, node.inputs, self.writer.shapes[node.name]
        if isinstance(node, g.Pool):
            best = writer.node(node, (writer.expanded(mask, writer.shapes[name]),), shape)
            y = writer.node(node, (self._sum(x.ordinary, mask, name),), shape)
            self._set_apart(node.name, y, writer.tidied(best))
        else:
            scores, best, _ = self._behind_the_best(node, x, mask)
            self._join(node.name, Split(writer.node(node, (scores,), shape), writer.tidied(best)))

    def _set_apart(self, name: str, y: str, mask: Part) -> None:
        """Split a result that is as huge as `mask` in the places that have lost."""
        if mask is None:
            self._join(name, Split(y, None))
            return
        kept = self.writer.compared(mask, "greater", _WITHOUT_WEIGHT)
        lost = self.writer.compared(mask, "less_equal", _WITHOUT_WEIGHT)
        self._join(name, Split(self.writer.gated(y, kept), self.writer.gated(mask, lost)))

    def _join(self, name: str, x: Split) -> None:
        """Define a tensor as the sum of these parts, for readers that cannot keep them apart."""
        writer = self.writer
        self.splitter.splits[name] = x
        if (mask := writer.value_of(x.mask)) is not None:
            # Each place can have a unit of its own, so a constant mask keeps its true size.
            y = writer.affine(x.ordinary, 1, self.sizes.original(mask), writer.shapes[name])
        else:
            y = self._sum(x.ordinary, x.mask, name, is_visible=True)
        writer.define(name, y)

    def _output(self, name: str) -> None:
        """Masked scores as an output. One number holds a moderate mask and its score together."""
        x = self.splitter.splits[name]
        is_constant = self.writer.value_of(x.mask) is not None
        limit = FLOAT32_MAX if is_constant or x.ordinary is None else BEYOND_FLOAT32
        if name not in self.writer.nodes and self.sizes.largest > limit:
            self._join(name, x)

    def _guard(self, node: g.Node) -> None:
        """An IsNaN, or a node that reads what one has left as a constant."""
        writer, shape = self.writer, self.writer.shapes[node.name]
        values = [writer.value_of(name) for name in node.inputs]
        if isinstance(node, IsNaN):
            alive = self.alive.get(node.inputs[0])
            writer.define(node.name, alive and writer.affine(alive, -1, 1, shape))
        elif all(value is not None for value in values):
            writer.define(node.name, writer.node(node, node.inputs, shape))
        elif isinstance(node, Gate):
            writer.define(node.name, writer.gated(*node.inputs))
        elif isinstance(node, g.Binary) and node.kind == "add":
            writer.define(node.name, writer.sum("add", *node.inputs))
        if writer.value_of(node.name) is not None:
            self.guards.add(node.name)


def _flat_below(node: g.Map, shape: tuple[int, ...]) -> float | None:
    """An argument below which a function, such as Exp or Sigmoid, no longer changes."""
    limit = node.evaluate(np.full((1, *shape[-1:]), -FLOAT32_MAX))
    for distance in _FLAT_FROM:
        arguments = np.multiply.outer([-distance, -2 * distance, -HUGE], np.ones(shape[-1:]))
        if np.abs(node.evaluate(arguments) - limit).max() <= _FLAT_WITHIN:
            return -distance
    return None
