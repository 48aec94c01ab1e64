"""Finds the tensors that hold a mask, from the graph alone."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.integers import Exact, whole_tensors
from tablenet_ir.frontend.selection import HUGE, INFINITE, Compare, Gate, IsNaN
from tablenet_ir.support.arrays import Array

MOVES = (g.Reshape, g.Transpose, g.Take)
_PLAIN = (*MOVES, g.Affine, g.Binary, g.Clip, g.Concat, g.Constant, g.Pad, g.Pool, g.Reduce, Gate)
BEYOND_FLOAT32 = 2.0**24  # float32 cannot add 1 to such a number, so it is no ordinary factor
_APART = 8  # a mask's constants are at least this many times the ordinary ones beside them


class Finder:
    """`holders` are the tensors with a mask in them, and `constants` the masks' huge numbers.

    `switches` are the tensors that a huge factor turns into a mask: those that come from the inputs
    or from comparisons, through no layer or function. `booleans` are proved to be 0 or 1.
    """

    def __init__(self, graph: g.Graph) -> None:
        self.holders: set[str] = set()
        self.constants: list[Array] = []
        self.switches = whole_tensors(graph) | {port.tensor for port in graph.inputs}
        self.booleans = {port.tensor for port in graph.inputs if port.dtype.kind == "b"}
        self.readers: dict[str, list[g.Node]] = defaultdict(list)
        for node in graph.nodes:
            for name in node.inputs:
                self.readers[name].append(node)
            self._visit(node)

    def _visit(self, node: g.Node) -> None:
        if self._is_boolean(node.step if isinstance(node, Exact) else node, node.inputs):
            self.booleans.add(node.name)
        own = self._own_constants(node)
        if own is not None:
            self.constants.append(np.minimum(np.abs(own[np.abs(own) >= HUGE]), INFINITE))
        if own is not None or self._passes_on(node):
            self.holders.add(node.name)
            self.switches.discard(node.name)
        elif node.name in self.booleans or (
            isinstance(node, _PLAIN) and self.switches.issuperset(node.inputs)
        ):
            self.switches.add(node.name)

    def _is_boolean(self, step: g.Node, inputs: tuple[str, ...]) -> bool:
        if isinstance(step, Compare | IsNaN):
            return True
        keeps = isinstance(step, (*MOVES, g.Concat, Gate))
        if isinstance(step, g.Affine):
            keeps = bool(
                np.isin([step.offset + 0 * step.scale, step.offset + step.scale], (0, 1)).all()
            )
        elif isinstance(step, g.Binary | g.Reduce):
            keeps = step.kind in ("multiply", "minimum", "maximum", "max")
        return keeps and self.booleans.issuperset(inputs)

    def _own_constants(self, node: g.Node) -> Array | None:
        """The numbers with which a node brings in a mask, if it does."""
        if isinstance(node, g.Affine):
            if self.scales_a_switch(node):
                return np.append(node.scale, node.offset)
            return node.offset if is_mask(node.offset) else None
        if isinstance(node, g.Constant | g.Pad):
            value = np.asarray(node.value, np.float64)
            is_filler = value.min() == value.max() and value.max() <= -HUGE
            return value if is_filler or is_mask(value) else None
        if isinstance(node, g.Clip) and self._passes_on(node):
            return np.asarray(node.low)
        return None

    def scales_a_switch(self, node: g.Affine) -> bool:
        """Whether this is `m * huge` or `(1 - m) * huge`.

        A moderate positive factor on an input is more likely a change of units.
        """
        size = np.abs(node.scale).max()
        if size < HUGE or node.inputs[0] not in self.switches:
            return False
        if node.inputs[0] in self.booleans:
            return True
        if np.ptp(node.scale[node.scale != 0]):
            return False
        is_inverted = bool(np.all(node.offset == -node.scale))
        return is_inverted or size >= BEYOND_FLOAT32 or bool(node.scale.min() < 0)

    def _passes_on(self, node: g.Node) -> bool:
        """Whether a node's result splits into the same two parts as an operand does."""
        held = [name in self.holders for name in node.inputs]
        if not any(held):
            return False
        if isinstance(node, g.Binary) and node.kind == "multiply":
            return node.inputs[held.index(True) - 1] in self.booleans
        if isinstance(node, g.Binary | g.Reduce | g.Pool):
            return node.kind in ("add", "subtract", "max")
        if isinstance(node, g.Clip):
            return -np.inf < node.low <= -HUGE and node.high == np.inf
        if isinstance(node, g.Softmax):
            return node.log
        return isinstance(node, (*MOVES, g.Affine, g.Concat, g.Pad, Gate))

    def is_log_of_switch(self, node: g.Node) -> bool:
        """Whether this is the `log(m)` that is added to the scores of a Softmax or an ArgMax."""
        if not (
            isinstance(node, g.Map) and node.label == "log" and node.inputs[0] in self.switches
        ):
            return False
        is_added = False
        while readers := self.readers[node.name]:
            if all(map(picks_a_winner, readers)):
                return is_added
            node = readers[0]
            adds = isinstance(node, g.Binary) and node.kind == "add"
            if len(readers) > 1 or not (adds or isinstance(node, (*MOVES, g.Clip))):
                break
            is_added |= adds
        return False


def picks_a_winner(node: g.Node) -> bool:
    return isinstance(node, g.Softmax) or (isinstance(node, g.Reduce) and node.kind == "argmax")


def is_mask(constant: Array) -> bool:
    """Whether an added constant is huge, with one sign, in some places and ordinary in the rest."""
    sizes = np.abs(constant)
    huge = sizes >= HUGE
    if not huge.any() or np.ptp(np.sign(constant[huge])):
        return False
    if sizes.max() >= INFINITE / 4:
        return True
    return bool(not huge.all() and sizes[huge].min() >= _APART * sizes[~huge].max())
