"""Rewrites that fold scales, padding and data movement into their neighbours."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.frontend.graph import (
    Affine,
    Binary,
    Clip,
    Concat,
    Constant,
    Linear,
    Map,
    Node,
    Pad,
    Pool,
    Quantize,
    Reduce,
    Reshape,
    Softmax,
    Take,
    Transpose,
)
from tablenet_ir.frontend.layout import compact
from tablenet_ir.frontend.rewriting import Editor, Rule
from tablenet_ir.ir.geometry import Array


def _per_channel(node: Affine, channels: int) -> tuple[Array, Array] | None:
    if max(node.scale.ndim, node.offset.ndim) > 1:
        return None
    return np.broadcast_to(node.scale, channels), np.broadcast_to(node.offset, channels)


def merge_affines(node: Node, editor: Editor) -> Node | str | None:
    if not isinstance(node, Affine):
        return None
    if (node.scale == 1).all() and not node.offset.any():
        return node.inputs[0]
    if first := editor.producer(node.inputs[0], Affine):
        scale, offset = first.scale * node.scale, first.offset * node.scale + node.offset
        # Going to a quantized model's codes and back must cancel, despite rounding.
        scale = np.where(np.abs(scale - 1) < 1e-12, 1, scale)
        offset = np.where(np.abs(offset) < 1e-12 * np.abs(node.offset), 0, offset)
        return Affine(node.name, first.inputs, compact(scale), compact(offset))
    return None


def fold_affine_after_linear(node: Node, editor: Editor) -> Node | None:
    if not (isinstance(node, Affine) and (layer := editor.sole(node.inputs[0], Linear))):
        return None
    if (constants := _per_channel(node, len(layer.bias))) is None:
        return None
    scale, offset = constants
    weight = layer.weight
    if (scale != 1).any():
        taps = len(weight) // len(scale)  # above 1 only when transposed
        rows = np.repeat(scale.reshape(layer.groups, 1, -1), taps, axis=1)
        weight = weight * rows.reshape(-1, 1).astype(np.float32)
    bias = (layer.bias * scale + offset).astype(np.float32)
    return replace(layer, name=node.name, weight=weight, bias=bias)


def fold_affine_before_linear(node: Node, editor: Editor) -> Node | None:
    """Exact unless an offset meets padding, which it would not have shifted."""
    if not (isinstance(node, Linear) and (first := editor.producer(node.inputs[0], Affine))):
        return None
    if (constants := _per_channel(first, editor.shapes[first.name][-1])) is None:
        return None
    scale, offset = (c.reshape(node.groups, 1, 1, -1) for c in constants)
    if offset.any() and node.geometry and (node.transposed or any(node.geometry.pad)):
        return None
    weight = node.weight.reshape(node.groups, len(node.weight) // node.groups, -1, scale.shape[-1])
    bias = node.bias
    if offset.any():
        bias = (bias + (weight * offset).sum(axis=(2, 3)).ravel()).astype(np.float32)
    scaled = (weight * scale.astype(np.float32)).reshape(node.weight.shape)
    return replace(node, inputs=first.inputs, weight=scaled, bias=bias)


def merge_clips(node: Node, editor: Editor) -> Node | None:
    if isinstance(node, Clip) and (first := editor.producer(node.inputs[0], Clip)):
        low, high = np.clip([first.low, first.high], node.low, node.high).tolist()
        return Clip(node.name, first.inputs, low, high)
    return None


def merge_movement(node: Node, editor: Editor) -> Node | str | None:
    if isinstance(node, Reshape):
        if editor.shapes[node.inputs[0]] == node.shape:
            return node.inputs[0]
        if reshape := editor.producer(node.inputs[0], Reshape):
            return replace(node, inputs=reshape.inputs)
    if isinstance(node, Transpose):
        if node.order == tuple(sorted(node.order)):
            return node.inputs[0]
        if first := editor.producer(node.inputs[0], Transpose):
            return Transpose(node.name, first.inputs, tuple(first.order[i] for i in node.order))
    if isinstance(node, Take):
        take = editor.producer(node.inputs[0], Take)
        if take and take.axis == node.axis:
            indices = tuple(take.indices[i] for i in node.indices)
            return Take(node.name, take.inputs, node.axis, indices)
    return None


def take_from_concat(node: Node, editor: Editor) -> Node | str | None:
    """Reading one step of a sequence does not need the others joined."""
    if not (isinstance(node, Take) and (joined := editor.producer(node.inputs[0], Concat))):
        return None
    if joined.axis != node.axis:
        return None
    start = 0
    for part in joined.inputs:
        end = start + editor.shapes[part][node.axis - 1]
        if node.indices == tuple(range(start, end)):
            return part
        start = end
    return None


def move_constants(node: Node, editor: Editor) -> Node | None:
    moves = isinstance(node, Reshape | Transpose | Take)
    if moves and (constant := editor.producer(node.inputs[0], Constant)):
        return Constant(node.name, (), node.evaluate(constant.evaluate())[0])
    return None


def broadcast_instead_of_repeating(node: Node, editor: Editor) -> Node | None:
    if not isinstance(node, Binary):
        return None
    for side, name in enumerate(node.inputs):
        repeat = editor.producer(name, Take)
        if repeat and editor.shapes[repeat.inputs[0]][repeat.axis - 1] == 1:
            other = node.inputs[1 - side]
            if editor.shapes[other][repeat.axis - 1] == len(repeat.indices):
                inputs = (other, *repeat.inputs) if side else (*repeat.inputs, other)
                return replace(node, inputs=inputs)
    return None


def sink_padding(node: Node, editor: Editor) -> Node | None:
    """Zero padding moves towards the layer that may absorb it."""
    if not isinstance(node, Transpose | Reshape | Quantize):
        return None
    pad = editor.sole(node.inputs[0], Pad)
    if pad is None or pad.value != 0:
        return None
    old, new = editor.shapes[pad.name], editor.shapes[node.name]
    margins = list(zip(pad.before, pad.after, strict=True))
    if isinstance(node, Transpose):
        margins = [margins[axis - 1] for axis in node.order[1:]]
    elif isinstance(node, Reshape):
        if [n for n in old if n != 1] != [n for n in new if n != 1]:
            return None
        kept = iter(margin for margin, n in zip(margins, old, strict=True) if n != 1)
        margins = [(0, 0) if n == 1 else next(kept) for n in new]
    elif node.scale.ndim or node.zero.ndim:
        return None
    shape = tuple(n - sum(margin) for n, margin in zip(new, margins, strict=True))
    moved = replace(node, shape=shape) if isinstance(node, Reshape) else node
    source = editor.insert(replace(moved, inputs=pad.inputs), shape)
    before, after = zip(*margins, strict=True)
    return Pad(node.name, (source,), before, after)


def fold_padding(node: Node, editor: Editor) -> Node | None:
    if not isinstance(node, Linear | Pool) or node.geometry is None:
        return None
    if node.transposed if isinstance(node, Linear) else node.kind == "max":
        return None
    pad = editor.producer(node.inputs[0], Pad)
    if pad is None or pad.value != 0 or pad.before[-1] or pad.after[-1]:
        return None
    amounts = np.add(node.geometry.pad, pad.before[:-1] + pad.after[:-1])
    geometry = replace(node.geometry, pad=tuple(amounts.tolist()))
    return replace(node, inputs=pad.inputs, geometry=geometry)


def _keeps_order(node: Node | None) -> bool:
    """Whether the node commutes with an increasing function of its elements."""
    if isinstance(node, Pool | Reduce):
        return node.kind == "max"
    return isinstance(node, Reshape | Transpose | Take | Concat | Clip | Pad)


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
    if isinstance(node, Quantize) and (first := editor.producer(node.inputs[0], Quantize)):
        same = np.array_equal(first.scale, node.scale) and np.array_equal(first.zero, node.zero)
        if same and (first.low, first.high) == (node.low, node.high):
            return first.name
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


TIDYING: tuple[Rule, ...] = (
    merge_affines,
    merge_clips,
    merge_movement,
    take_from_concat,
    move_constants,
    broadcast_instead_of_repeating,
    sink_padding,
    fold_padding,
    sink_coding,
    drop_repeated_rounding,
    read_logits,
)
FOLDING: tuple[Rule, ...] = (fold_affine_after_linear, fold_affine_before_linear)
