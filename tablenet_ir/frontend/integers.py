"""The nodes that work on the model's integers, which a program has to get exactly right."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.selection import Compare
from tablenet_ir.support.arrays import Array

Direction = Literal["trunc", "floor", "ceil", "rint"]


@dataclass(frozen=True, eq=False)
class Exact(g.Node):
    """`step` on integers. The wrapper hides it from what folds, fuses and quantizes floats."""

    step: g.Node

    def evaluate(self, *xs: Array) -> Array:
        return self.step.evaluate(*(x.astype(np.float64) for x in xs))


@dataclass(frozen=True, eq=False)
class Divide(g.Node):
    """Division of integers. A zero divisor, for which the model has no result, counts as 1.

    The quotient rounds towards zero. The remainder has the sign of the first input, and the modulo
    that of the second.
    """

    result: Literal["quotient", "remainder", "modulo"]

    def evaluate(self, *xs: Array) -> Array:
        a, b = xs[0].astype(np.float64), np.where(xs[1] == 0, 1, xs[1]).astype(np.float64)
        if self.result == "quotient":
            return np.asarray(np.trunc(a / b))
        return np.asarray(np.fmod(a, b) if self.result == "remainder" else np.mod(a, b))


@dataclass(frozen=True, eq=False)
class Wrap(g.Node):
    """Integers as `dtype` holds them: those outside its range wrap around."""

    dtype: np.dtype[Any]

    def evaluate(self, *xs: Array) -> Array:
        return xs[0].astype(np.int64).astype(self.dtype)


@dataclass(frozen=True, eq=False)
class ToInteger(g.Node):
    """A float as an integer. `direction` is NumPy's name for the rounding."""

    direction: Direction

    def evaluate(self, *xs: Array) -> Array:
        return np.asarray(getattr(np, self.direction)(xs[0]))


@dataclass(frozen=True, eq=False)
class Lookup(g.Node):
    """The rows of a constant, such as an embedding. The indices have a last axis of length 1.

    With `counts_back`, negative indices count from the end. Without it they are not valid.
    """

    rows: Array
    counts_back: bool = True

    @property
    def valid(self) -> tuple[int, int]:
        """The least and the greatest index."""
        return -len(self.rows) * self.counts_back, len(self.rows) - 1

    def evaluate(self, *xs: Array) -> Array:
        positions = np.clip(np.rint(xs[0][..., 0]), *self.valid).astype(np.int64)
        return np.asarray(self.rows[positions])


def has_whole_constants(node: g.Node) -> bool:
    constants: tuple[Array | float, ...] = ()
    match node:
        case g.Affine():
            constants = node.scale, node.offset
        case g.Linear():
            constants = node.weight, node.bias
        case g.Clip():
            constants = node.low, node.high
        case g.Constant() | g.Pad():
            constants = (node.value,)
    return all(np.array_equal(constant, np.rint(constant)) for constant in constants)


def whole_tensors(graph: g.Graph) -> set[str]:
    """The tensors that hold integers which can be computed without rounding any float."""
    whole = {port.tensor for port in graph.inputs if port.dtype.kind != "f"}
    for node in graph.nodes:
        follows = _keeps_integers(node) and whole.issuperset(node.inputs)
        if _gives_integers(node) or (follows and has_whole_constants(node)):
            whole.add(node.name)
    return whole


def _gives_integers(node: g.Node) -> bool:
    if isinstance(node, Lookup):
        return node.rows.dtype.kind != "f"
    is_argmax = isinstance(node, g.Reduce) and node.kind == "argmax"
    return is_argmax or isinstance(node, Exact | Divide | Wrap | ToInteger | Compare)


def _keeps_integers(node: g.Node) -> bool:
    """Whether a node is so plain that its work on integers is exact even without the wrapper."""
    if isinstance(node, g.Affine):
        return bool(np.abs(node.scale).max() <= 1)
    if isinstance(node, g.Pool | g.Reduce):
        return node.kind == "max"
    return isinstance(
        node, g.Constant | g.Reshape | g.Transpose | g.Take | g.Pad | g.Concat | g.Clip
    )
