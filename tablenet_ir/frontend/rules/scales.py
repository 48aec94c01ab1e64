"""Rewrites that merge scales and clamps, and fold scales into weights."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.frontend.graph import (
    Affine,
    Clip,
    Linear,
    Map,
    Node,
    Reshape,
    Transpose,
)
from tablenet_ir.frontend.layout import compact
from tablenet_ir.frontend.rewriting import Editor
from tablenet_ir.support.arrays import Array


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
    if not first.scale.all() and editor.producer(first.inputs[0], Map):
        return None  # the places that it drops may be NaN, which a zero weight would pass on
    scale, offset = (c.reshape(node.groups, 1, 1, -1) for c in constants)
    if offset.any() and node.geometry and (node.transposed or any(node.geometry.pad)):
        return None
    weight = node.weight.reshape(node.groups, len(node.weight) // node.groups, -1, scale.shape[-1])
    bias = node.bias
    if offset.any():
        bias = (bias + (weight * offset).sum(axis=(2, 3)).ravel()).astype(np.float32)
    scaled = (weight * scale.astype(np.float32)).reshape(node.weight.shape)
    return replace(node, inputs=first.inputs, weight=scaled, bias=bias)


def bring_affine_to_linear(node: Node, editor: Editor) -> Node | None:
    """A scale passes the data movement before a layer, if it arrives as one for each channel."""
    if not isinstance(node, Linear):
        return None
    moves: list[Node] = []
    first = editor.sole(node.inputs[0], Node)
    while isinstance(first, Reshape | Transpose):
        moves.insert(0, first)
        first = editor.sole(first.inputs[0], Node)
    if not (moves and isinstance(first, Affine)):
        return None
    constants = [
        np.broadcast_to(c, (1, *editor.shapes[first.name])) for c in (first.scale, first.offset)
    ]
    for move in moves:
        constants = [move.evaluate(constant) for constant in constants]
    scale, offset = map(compact, constants)
    if max(scale.ndim, offset.ndim) > 1:
        return None
    source = first.inputs[0]
    for move in moves:
        source = editor.insert(replace(move, inputs=(source,)), editor.shapes[move.name])
    source = editor.insert(Affine(first.name, (source,), scale, offset), editor.shapes[source])
    return replace(node, inputs=(source,))


def merge_clips(node: Node, editor: Editor) -> Node | None:
    if isinstance(node, Clip) and (first := editor.producer(node.inputs[0], Clip)):
        low, high = np.clip([first.low, first.high], node.low, node.high).tolist()
        return Clip(node.name, first.inputs, low, high)
    return None
