"""The float graph: what frontends produce and lowering consumes.

A graph is a function of one sample. Every array carries the samples on an extra axis 0, which no
node mixes, and axis numbers count it. Shapes leave it out. Layers are channels-last. Constants
broadcast against the trailing axes. Integer tensors travel as floats that hold whole numbers.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.support.arrays import Array, Shape


@dataclass(frozen=True, eq=False)
class Node:
    """One step. `name` is the tensor it defines, after the model's own where there is one."""

    name: str
    inputs: tuple[str, ...]

    def evaluate(self, *xs: Array) -> Array:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Constant(Node):
    """The same tensor for every sample; for operands that cannot be attributes."""

    value: Array

    def evaluate(self, *xs: Array) -> Array:
        return self.value[None]


@dataclass(frozen=True, eq=False)
class Linear(Node):
    """A dense layer on the last axis, a convolution, or a transposed convolution.

    `weight` is `[outputs, taps * channels / groups]`, ordered by tap and then channel. When
    `transposed`, it is `[groups * taps * outputs / groups, channels / groups]`, the blocks that
    `Geometry.overlap_add` takes. `bias` is `[outputs]`. `label` is the name users know it by.
    """

    weight: Array
    bias: Array
    groups: int = 1
    geometry: Geometry | None = None
    transposed: bool = False
    label: str = ""

    def vectors(self, x: Array, fill: float | Array = 0) -> Array:
        """The vectors that the weights apply to."""
        if self.geometry is None or self.transposed:
            return x
        return self.geometry.window(x, self.groups, fill)

    def evaluate(self, *xs: Array) -> Array:
        x = self.vectors(xs[0])
        weight = self.weight.reshape(self.groups, -1, self.weight.shape[1])
        y = x.reshape(-1, self.groups, weight.shape[2]).swapaxes(0, 1) @ weight.swapaxes(1, 2)
        y = y.swapaxes(0, 1).reshape(*x.shape[:-1], len(self.weight))
        if self.geometry is not None and self.transposed:
            y = self.geometry.overlap_add(y, self.groups)
        return np.asarray(y + self.bias)


@dataclass(frozen=True, eq=False)
class Affine(Node):
    """`x * scale + offset`. The constants broadcast to the shape of `x` and never enlarge it.

    A scale of zero drops the element, even if that is NaN or infinite.
    """

    scale: Array
    offset: Array

    def evaluate(self, *xs: Array) -> Array:
        x = xs[0] if self.scale.all() else np.where(self.scale == 0, 0, xs[0])
        return np.asarray(x * self.scale + self.offset)


@dataclass(frozen=True, eq=False)
class Clip(Node):
    """A ReLU or any other clamp; either bound may be infinite."""

    low: float
    high: float

    def evaluate(self, *xs: Array) -> Array:
        return np.clip(xs[0], self.low, self.high)


@dataclass(frozen=True, eq=False)
class Map(Node):
    """Any elementwise function. With `per_channel` it may differ along the last axis.

    `label` names it, as in "sigmoid" or "mul, tanh, add".
    """

    function: Callable[[Array], Array]
    label: str
    per_channel: bool = False

    def evaluate(self, *xs: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.function(xs[0])


@dataclass(frozen=True, eq=False)
class Quantize(Node):
    """A quantized model's own rounding: the nearest `scale * (k - zero)`, `low <= k <= high`."""

    scale: Array
    zero: Array
    low: int
    high: int

    def evaluate(self, *xs: Array) -> Array:
        code = np.clip(np.rint(xs[0] / self.scale) + self.zero, self.low, self.high)
        return np.asarray((code - self.zero) * self.scale)


@dataclass(frozen=True, eq=False)
class Binary(Node):
    """Two tensors of one rank, broadcast against each other."""

    kind: Literal["add", "subtract", "multiply", "maximum", "minimum"]

    def evaluate(self, *xs: Array) -> Array:
        return np.asarray(getattr(np, self.kind)(*xs))


@dataclass(frozen=True, eq=False)
class Pool(Node):
    """The maximum or sum of each window, without its padding. An average adds an `Affine`."""

    kind: Literal["max", "sum"]
    geometry: Geometry

    def evaluate(self, *xs: Array) -> Array:
        if self.kind == "max":
            return functools.reduce(np.maximum, self.geometry.views(xs[0], -np.inf))
        return functools.reduce(np.add, self.geometry.views(xs[0]))


@dataclass(frozen=True, eq=False)
class Reduce(Node):
    """A reduction of one axis, which stays with length `count`. Only `argmax` can have several.

    It gives the positions of that many greatest elements in order, the first of equals first.
    """

    kind: Literal["sum", "max", "argmax"]
    axis: int
    count: int = 1

    def evaluate(self, *xs: Array) -> Array:
        if self.count > 1:
            return np.argsort(-xs[0], self.axis, stable=True).take(range(self.count), self.axis)
        return np.asarray(getattr(np, self.kind)(xs[0], axis=self.axis, keepdims=True))


@dataclass(frozen=True, eq=False)
class Softmax(Node):
    """Softmax, or its logarithm, over the last axis."""

    log: bool = False

    def evaluate(self, *xs: Array) -> Array:
        shifted = xs[0] - xs[0].max(axis=-1, keepdims=True)
        logs = shifted - np.log(np.exp(shifted).sum(axis=-1, keepdims=True))
        return np.asarray(logs if self.log else np.exp(logs))


@dataclass(frozen=True, eq=False)
class Reshape(Node):
    shape: Shape

    def evaluate(self, *xs: Array) -> Array:
        return xs[0].reshape(len(xs[0]), *self.shape)


@dataclass(frozen=True, eq=False)
class Transpose(Node):
    """`order` lists every axis and starts with 0."""

    order: Shape

    def evaluate(self, *xs: Array) -> Array:
        return xs[0].transpose(self.order)


@dataclass(frozen=True, eq=False)
class Concat(Node):
    axis: int

    def evaluate(self, *xs: Array) -> Array:
        return np.concatenate(xs, self.axis)


@dataclass(frozen=True, eq=False)
class Take(Node):
    """Constant positions along one axis: slices, repeats, reflections and nearest resizing."""

    axis: int
    indices: Shape

    def evaluate(self, *xs: Array) -> Array:
        return np.take(xs[0], self.indices, self.axis)


@dataclass(frozen=True, eq=False)
class Pad(Node):
    """Constant padding, with one amount per axis of the sample in `before` and `after`."""

    before: Shape
    after: Shape
    value: float = 0.0

    def evaluate(self, *xs: Array) -> Array:
        margins = [(0, 0), *zip(self.before, self.after, strict=True)]
        return np.pad(xs[0], margins, constant_values=self.value)


@dataclass(frozen=True, eq=False)
class LoopNode(Node):
    """A node that starts or ends a loop, or takes a tensor into it or out of it, as in the IR.

    Every node that depends on an `Item` or a `Carry` is inside their loop, and has the shape of one
    turn. `running` finds the operand that a loop node passes on.
    """

    def evaluate(self, *xs: Array) -> Array:
        return xs[0]


@dataclass(frozen=True, eq=False)
class Loop(LoopNode):
    """Starts a loop. Neither this nor `End` holds data."""

    turns: int
    reverse: bool


@dataclass(frozen=True, eq=False)
class Item(LoopNode):
    """The turn's position on axis 1 of the first input. The second is the loop."""


@dataclass(frozen=True, eq=False)
class Carry(LoopNode):
    """The first input in the first turn, and then what `End` hands on. The second is the loop."""


@dataclass(frozen=True, eq=False)
class End(LoopNode):
    """Its inputs are the loop, and then each `Carry` followed by its value in the next turn."""

    @property
    def loop(self) -> str:
        return self.inputs[0]

    @property
    def handed(self) -> dict[str, str]:
        return dict(zip(self.inputs[1::2], self.inputs[2::2], strict=True))


@dataclass(frozen=True, eq=False)
class Exit(LoopNode):
    """Takes its first input out of the loop that the second has ended."""

    @property
    def end(self) -> str:
        return self.inputs[1]


@dataclass(frozen=True, eq=False)
class Last(Exit):
    """A tensor as it was in the last turn."""


@dataclass(frozen=True, eq=False)
class Stack(Exit):
    """A tensor of every turn, each at that turn's position on a new axis 1."""


@dataclass(frozen=True)
class Port:
    """An input or output of the model, called `name` there and `tensor` in the graph.

    A `stacked` port has no batch axis of its own: the model's whole tensor is one sample, and
    several samples are joined along its first axis. An output's `state` names the input that takes
    it in the next call, if there is one.
    """

    name: str
    tensor: str
    dtype: np.dtype[Any]
    shape: Shape
    stacked: bool = False
    state: str = ""


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes in an order that defines each tensor before its use, and every tensor's shape.

    For a tensor that has lost idle channels, `kept` lists the model's channels that are left.
    """

    inputs: tuple[Port, ...]
    nodes: tuple[Node, ...]
    outputs: tuple[Port, ...]
    shapes: dict[str, Shape] = field(repr=False)
    kept: dict[str, Array] = field(default_factory=dict, repr=False)

    @functools.cached_property
    def loops(self) -> dict[str, Loop]:
        """For each tensor inside a loop, that loop."""
        starts = {node.name: node for node in self.nodes if isinstance(node, Loop)}
        inside: dict[str, Loop] = {}
        for node in self.nodes if starts else ():
            if isinstance(node, Item | Carry):
                inside[node.name] = starts[node.inputs[1]]
            elif not isinstance(node, LoopNode) and (read := inside.keys() & set(node.inputs)):
                inside[node.name] = inside[read.pop()]
        return inside

    def turns(self, name: str) -> int:
        """How often a tensor is computed for one sample."""
        return self.loops[name].turns if name in self.loops else 1

    def size(self, name: str) -> int:
        """The elements of a tensor in one sample, over all turns."""
        return math.prod(self.shapes[name]) * self.turns(name)

    def trace(self, xs: Sequence[Array], in_loops: bool = True) -> Iterator[tuple[str, Array]]:
        """Every tensor in float32, in order. Only those still needed are held.

        A tensor inside a loop comes as a `Stack` would give it, and only with `in_loops`.
        """
        from tablenet_ir.frontend.running import trace

        return trace(self, xs, in_loops)

    def evaluate(self, xs: Sequence[Array]) -> list[Array]:
        """The outputs in float32. The caller keeps batches small enough for memory."""
        wanted = {port.tensor for port in self.outputs}
        found = {name: y for name, y in self.trace(xs, in_loops=False) if name in wanted}
        return [found[port.tensor] for port in self.outputs]
