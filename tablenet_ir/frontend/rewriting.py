"""Applies small rewrites to a float graph until none is left to apply."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from tablenet_ir.frontend.graph import Graph, Node
from tablenet_ir.support.arrays import Shape
from tablenet_ir.support.names import Names

N = TypeVar("N", bound=Node)

# A rule gives a node of the same name to stand in its place, the name of a tensor that already
# has its values, or None where it does not apply.
Rule = Callable[[Node, "Editor"], Node | str | None]


def without_dead_nodes(graph: Graph) -> Graph:
    needed = {port.tensor for port in (*graph.inputs, *graph.outputs)}
    nodes = []
    for node in reversed(graph.nodes):
        if node.name in needed:
            needed.update(node.inputs)
            nodes.append(node)
    shapes = {name: shape for name, shape in graph.shapes.items() if name in needed}
    return replace(graph, nodes=tuple(reversed(nodes)), shapes=shapes)


def rewrite(graph: Graph, rules: Sequence[Rule]) -> Graph:
    """The first rule that applies to a node wins."""
    graph = without_dead_nodes(graph)
    while True:
        editor = Editor(graph)
        graph = editor.sweep(rules)
        if not editor.changed:
            return graph


class Editor:
    """One sweep over a graph. Rules see the nodes before the current one, already rewritten."""

    def __init__(self, graph: Graph) -> None:
        self.shapes = dict(graph.shapes)
        self.changed = False
        self._graph = graph
        self._nodes: dict[str, Node] = {}
        self._names = Names(graph.shapes)
        self._aliases: dict[str, str] = {}
        self._uses = Counter(name for node in graph.nodes for name in node.inputs)
        self._uses.update(port.tensor for port in graph.outputs)

    def producer(self, name: str, kind: type[N]) -> N | None:
        node = self._nodes.get(name)
        return node if isinstance(node, kind) else None

    def sole(self, name: str, kind: type[N]) -> N | None:
        """The producer of a tensor that has only one reader."""
        return self.producer(name, kind) if self._uses[name] == 1 else None

    def insert(self, node: Node, shape: Shape) -> str:
        """Add a node for a replacement to read, under a new name."""
        node = replace(node, name=self._names.fresh(node.name))
        self._nodes[node.name] = node
        self.shapes[node.name] = shape
        self._uses.update(node.inputs)
        return node.name

    def sweep(self, rules: Sequence[Rule]) -> Graph:
        for node in self._graph.nodes:
            inputs = tuple(self._aliases.get(name, name) for name in node.inputs)
            self._settle(replace(node, inputs=inputs), rules)
        outputs = tuple(
            replace(port, tensor=self._aliases.get(port.tensor, port.tensor))
            for port in self._graph.outputs
        )
        graph = Graph(self._graph.inputs, tuple(self._nodes.values()), outputs, self.shapes)
        return without_dead_nodes(graph)

    def _settle(self, node: Node, rules: Sequence[Rule]) -> None:
        while (new := next(filter(None, (rule(node, self) for rule in rules)), None)) is not None:
            self.changed = True
            if isinstance(new, str):
                only = self.sole(new, Node) if new in node.inputs else None
                if only is None:
                    self._aliases[node.name] = new
                    self._uses[new] += self._uses[node.name]
                    self._release(node)
                    return
                new = replace(only, name=node.name)
            self._uses.update(new.inputs)
            self._release(node)
            node = new
        self._nodes[node.name] = node

    def _release(self, node: Node) -> None:
        pending = list(node.inputs)
        while pending:
            name = pending.pop()
            self._uses[name] -= 1
            if self._uses[name] == 0 and name in self._nodes:
                pending += self._nodes.pop(name).inputs
