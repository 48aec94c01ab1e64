"""Rewrites that turn elementwise work on one tensor into one `Map`, or into none."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.frontend.graph import Affine, Binary, Clip, Map, Node, Quantize, Reduce, Softmax
from tablenet_ir.frontend.rewriting import Editor
from tablenet_ir.frontend.selection import HUGE, Compare, Gate
from tablenet_ir.support.arrays import Array

_MAX_STEPS = 128  # bounds the work in one fused function, and its depth
_WORDS = {"multiply": "mul", "subtract": "sub", "maximum": "max", "minimum": "min"}


def _follow(steps: Sequence[Node], x: Array) -> Array:
    for step in steps:
        x = step.evaluate(x)
    return x


@dataclass(frozen=True)
class _Fused:
    """One chain of steps, or two that a `Binary` or a `Gate` joins."""

    left: Sequence[Node]
    right: Sequence[Node] = ()
    join: Binary | Gate | None = None

    def __call__(self, x: Array) -> Array:
        a = _follow(self.left, np.asarray(x, np.float64))
        if self.join is None:
            return a
        b = _follow(self.right, np.asarray(x, np.float64))
        y = self.join.evaluate(a, b)
        # A product with zero is zero even where the other factor is not finite, as in x * log(x).
        is_product = isinstance(self.join, Binary) and self.join.kind == "multiply"
        return np.where((a == 0) | (b == 0), 0, y) if is_product else y

    def words(self) -> Iterator[str]:
        for step in (*self.left, *self.right):
            if isinstance(step, Compare):
                yield step.relation
            elif not isinstance(step, Map):
                yield type(step).__name__.lower()
            elif isinstance(step.function, _Fused):
                yield from step.function.words()
            else:
                yield step.label
        if isinstance(self.join, Gate):
            yield "where"
        elif self.join:
            yield _WORDS.get(self.join.kind, self.join.kind)

    def as_map(self, name: str, source: str) -> Map | None:
        words = list(self.words())
        if len(words) > _MAX_STEPS:
            return None
        per_channel = any(_varying_axes(step) for step in (*self.left, *self.right))
        return Map(
            name, (source,), self, ", ".join(words[:8] + ["..."] * (len(words) > 8)), per_channel
        )


def _varying_axes(step: Node) -> int:
    """Along how many trailing axes an elementwise step differs."""
    if isinstance(step, Affine):
        return max(step.scale.ndim, step.offset.ndim)
    if isinstance(step, Quantize):
        return max(step.scale.ndim, step.zero.ndim)
    if isinstance(step, Compare):
        return step.threshold.ndim
    return int(isinstance(step, Map) and step.per_channel)


def _ancestry(name: str, editor: Editor) -> dict[str, list[Node]]:
    """The tensors of which `name` is an elementwise function, nearest first, with the steps."""
    found: dict[str, list[Node]] = {name: []}
    while len(found) < _MAX_STEPS:
        step = editor.producer(name, Node)
        if (
            not isinstance(step, Affine | Clip | Compare | Map | Quantize)
            or _varying_axes(step) > 1
        ):
            break
        found[step.inputs[0]] = [step, *found[name]]
        name = step.inputs[0]
    return found


def fuse_branches(node: Node, editor: Editor) -> Node | None:
    """Two functions of one tensor that meet again, as in `x * sigmoid(x)`."""
    if not isinstance(node, Binary | Gate):
        return None
    left, right = (_ancestry(name, editor) for name in node.inputs)
    source = next((name for name in left if name in right), None)
    if source is None or _is_mask([*left[source], *right[source]]):
        return None
    return _Fused(left[source], right[source], node).as_map(node.name, source)


def _is_mask(steps: Sequence[Node]) -> bool:
    """Whether the steps build a mask, which needs no table and must not depend on calibration."""
    scales = (np.abs(step.scale).max() for step in steps if isinstance(step, Affine))
    return max(scales, default=0) >= HUGE and not any(isinstance(step, Map) for step in steps)


def fuse_chain(node: Node, editor: Editor) -> Node | None:
    """What follows a `Map` joins it. A quantized model's rounding stays: it carries the scales."""
    if not isinstance(node, Affine | Clip | Map) or (
        isinstance(node, Affine) and _varying_axes(node)
    ):
        return None
    for source, steps in _ancestry(node.inputs[0], editor).items():
        if not steps:
            continue
        if isinstance(steps[0], Compare | Quantize) or not editor.sole(steps[0].name, Node):
            break
        if isinstance(steps[0], Map):
            return _Fused([*steps, node]).as_map(node.name, source)
    return None


def read_logits(node: Node, editor: Editor) -> Node | None:
    """The winning class and the logarithm of a Softmax both come better from its input."""
    softmax = editor.producer(node.inputs[0], Softmax) if node.inputs else None
    if softmax is None:
        return None
    last = len(editor.shapes[softmax.name])
    if isinstance(node, Reduce) and node.kind == "argmax" and node.axis == last:
        return replace(node, inputs=softmax.inputs)
    if isinstance(node, Map) and node.label == "log" and not softmax.log:
        return Softmax(node.name, softmax.inputs, log=True)
    return None
