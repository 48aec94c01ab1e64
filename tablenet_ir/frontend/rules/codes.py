"""Rewrites that leave one `Quantize` where a model works on integer codes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.frontend.graph import (
    Affine,
    Clip,
    Concat,
    Node,
    Pad,
    Pool,
    Quantize,
    Reduce,
    Reshape,
    Take,
    Transpose,
)
from tablenet_ir.frontend.rewriting import Editor


def _selects(node: Node) -> bool:
    """Whether each element of the result is one of the input's."""
    if isinstance(node, Pool | Reduce):
        return node.kind == "max"
    return isinstance(node, Reshape | Transpose | Take)


def _keeps_order(node: Node) -> bool:
    """Whether the node commutes with an increasing function of its elements."""
    return _selects(node) or isinstance(node, Concat | Clip | Pad)


def _coding(name: str, editor: Editor) -> Affine | None:
    """The step that turns a quantized model's real values into the codes that `name` holds."""
    coding = editor.producer(name, Affine)
    if coding is None or coding.scale.ndim or coding.offset.ndim or coding.scale <= 0:
        return None
    origin = editor.producer(coding.inputs[0], Node)
    while origin and _keeps_order(origin):
        origin = editor.producer(origin.inputs[0], Node)
    return coding if isinstance(origin, Quantize) else None


def sink_coding(node: Node, editor: Editor) -> Node | None:
    """Work on codes becomes work on real values, so that the way back cancels the way there."""
    if not _keeps_order(node):
        return None
    codings = [coding for name in node.inputs if (coding := _coding(name, editor))]
    distinct = {(float(coding.scale), float(coding.offset)) for coding in codings}
    if len(codings) < len(node.inputs) or len(distinct) > 1:
        return None
    ((scale, offset),) = distinct
    real = replace(node, inputs=tuple(coding.inputs[0] for coding in codings))
    if isinstance(real, Clip):
        real = replace(real, low=(real.low - offset) / scale, high=(real.high - offset) / scale)
    elif isinstance(real, Pad):
        real = replace(real, value=(real.value - offset) / scale)
    source = editor.insert(real, editor.shapes[node.name])
    return replace(codings[0], name=node.name, inputs=(source,))


def drop_repeated_rounding(node: Node, editor: Editor) -> str | None:
    if not isinstance(node, Quantize):
        return None
    first = editor.producer(node.inputs[0], Node)
    while first and _selects(first) and node.scale.ndim == node.zero.ndim == 0:
        first = editor.producer(first.inputs[0], Node)
    if not isinstance(first, Quantize) or (first.low, first.high) != (node.low, node.high):
        return None
    same = np.array_equal(first.scale, node.scale) and np.array_equal(first.zero, node.zero)
    return node.inputs[0] if same else None
