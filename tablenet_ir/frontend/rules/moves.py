"""Rewrites that remove data movement, or make it smaller."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.frontend.graph import (
    Binary,
    Concat,
    Constant,
    Linear,
    Map,
    Node,
    Pad,
    Pool,
    Quantize,
    Reshape,
    Take,
    Transpose,
)
from tablenet_ir.frontend.rewriting import Editor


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


def repeat_after_mapping(node: Node, editor: Editor) -> Node | None:
    if isinstance(node, Map) and not node.per_channel:
        repeat = editor.sole(node.inputs[0], Take)
        if repeat and len(repeat.indices) > editor.shapes[repeat.inputs[0]][repeat.axis - 1]:
            mapped = replace(node, inputs=repeat.inputs)
            source = editor.insert(mapped, editor.shapes[repeat.inputs[0]])
            return replace(repeat, name=node.name, inputs=(source,))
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
    elif node.scale.ndim or node.zero.ndim or node.evaluate(np.zeros(1)).any():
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
