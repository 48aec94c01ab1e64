"""The rewrite that keeps the unchosen places of a Where's branch out of calibration."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.frontend.graph import Affine, Binary, Clip, Constant, Map, Node
from tablenet_ir.frontend.rewriting import Editor
from tablenet_ir.frontend.selection import Chosen, Gate

_DEEPEST = 32  # steps of a branch that are looked through; this bounds recursion
_SPARES = (1.0, 0.5, 0.0, -0.5, -1.0, 2.0, -2.0, 1e3, -1e3)


def ignore_unchosen(node: Node, editor: Editor) -> Node | None:
    """Put a `Chosen` before every function and product that only this branch needs."""
    drops_places = isinstance(node, Gate) or (isinstance(node, Affine) and not node.scale.all())
    if not drops_places or not _needs_guard(node.inputs[0], editor, _DEEPEST):
        return None
    if isinstance(node, Affine):
        shape = editor.shapes[node.name]
        kept = np.broadcast_to(node.scale != 0, shape).astype(np.float32)
        condition = editor.insert(Constant(node.name, (), kept), shape)
    else:
        condition = node.inputs[1]
    branch = _guarded(node.inputs[0], condition, editor, _DEEPEST)
    return replace(node, inputs=(branch, *node.inputs[1:]))


def _private_step(name: str, editor: Editor, depth: int) -> Node | None:
    step = editor.sole(name, Node)
    return step if depth and isinstance(step, Affine | Binary | Clip | Map | Gate) else None


def _needs_guard(name: str, editor: Editor, depth: int) -> bool:
    step = _private_step(name, editor, depth)
    if step is None:
        return False
    if isinstance(step, Map):
        return editor.producer(step.inputs[0], Chosen) is None
    return any(_needs_guard(operand, editor, depth - 1) for operand in _data_inputs(step))


def _data_inputs(step: Node) -> tuple[str, ...]:
    return step.inputs[:1] if isinstance(step, Gate) else step.inputs


def _guarded(name: str, condition: str, editor: Editor, depth: int) -> str:
    """A copy of the branch that ends in `name`, placed after the condition."""
    step = _private_step(name, editor, depth)
    if step is None:
        return name
    operands = [_guarded(x, condition, editor, depth - 1) for x in _data_inputs(step)]
    if isinstance(step, Map) or (isinstance(step, Binary) and step.kind == "multiply"):
        spare = _spare(step, editor.shapes[name][-1:]) if isinstance(step, Map) else 0.0
        operands = [
            editor.insert(Chosen(x, (x, condition), spare), editor.shapes[x]) for x in operands
        ]
    inputs = (*operands, *step.inputs[len(operands) :])
    return editor.insert(replace(step, inputs=inputs), editor.shapes[name])


def _spare(step: Map, channels: tuple[int, ...]) -> float:
    """An argument for which a function is finite."""
    finite = (x for x in _SPARES if np.isfinite(step.evaluate(np.full((1, *channels), x))).all())
    return next(finite, _SPARES[0])
