"""The rewrite that keeps the unchosen places of a Where's branch out of calibration."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.frontend.graph import Affine, Binary, Clip, Constant, Map, Node
from tablenet_ir.frontend.rewriting import Editor
from tablenet_ir.frontend.selection import Chosen, Gate
from tablenet_ir.support.arrays import Array

_DEEPEST = 32  # steps of a branch that are looked through; this bounds recursion
_SPARES = (1.0, 0.5, 0.0, -0.5, -1.0, 2.0, -2.0, 1e3, -1e3)


def ignore_unchosen(node: Node, editor: Editor) -> Node | None:
    """Put a `Chosen` at each way into the part of the graph that only this branch needs."""
    drops_places = isinstance(node, Gate) or (isinstance(node, Affine) and not node.scale.all())
    if not drops_places or not _needs_guard(node.inputs[0], editor, _DEEPEST):
        return None
    if isinstance(node, Affine):
        shape = editor.shapes[node.name]
        kept = np.broadcast_to(node.scale != 0, shape).astype(np.float32)
        condition = editor.insert(Constant(node.name, (), kept), shape)
    else:
        condition = node.inputs[1]
    branch, _ = _guarded(node.inputs[0], condition, editor, _DEEPEST)
    return replace(node, inputs=(branch, *node.inputs[1:]))


def _private_step(name: str, editor: Editor, depth: int) -> Node | None:
    step = editor.sole(name, Node)
    return step if depth and isinstance(step, Affine | Binary | Clip | Map | Gate) else None


def _needs_guard(name: str, editor: Editor, depth: int, in_function: bool = False) -> bool:
    """Whether some function in the branch reads a tensor from outside it as it is."""
    step = _private_step(name, editor, depth)
    if step is None:
        return in_function and editor.producer(name, Chosen) is None
    in_function = in_function or isinstance(step, Map)
    return any(_needs_guard(x, editor, depth - 1, in_function) for x in _data_inputs(step))


def _data_inputs(step: Node) -> tuple[str, ...]:
    return step.inputs[:1] if isinstance(step, Gate) else step.inputs


def _guarded(name: str, condition: str, editor: Editor, depth: int) -> tuple[str, Array]:
    """A copy of the branch that ends in `name`, and its value where nothing is chosen.

    Tensors of one shape are all filled from the same chosen place, so what is computed from them is
    a chosen value too. Where that does not hold, the value is given as NaN, and the next function
    gets a `Chosen` of its own. Others get none, which would part a chain of logarithms.
    """
    step, shape = _private_step(name, editor, depth), editor.shapes[name]
    if step is None:
        return _chosen(name, condition, editor, _SPARES[0])
    branches = [_guarded(x, condition, editor, depth - 1) for x in _data_inputs(step)]
    operands, spares = [x for x, _ in branches], [spare for _, spare in branches]
    if isinstance(step, Gate) or any(editor.shapes[x] != shape for x in operands):
        spare = np.full((1, *shape), np.nan)
    else:
        spare = step.evaluate(*spares)
    if isinstance(step, Map) and not (np.isfinite(spare).all() and np.isfinite(spares).all()):
        operands[0], argument = _chosen(operands[0], condition, editor, _spare(step, shape[-1:]))
        spare = step.evaluate(argument)
    inputs = (*operands, *step.inputs[len(operands) :])
    return editor.insert(replace(step, inputs=inputs), shape), spare


def _chosen(name: str, condition: str, editor: Editor, spare: float) -> tuple[str, Array]:
    shape = editor.shapes[name]
    return editor.insert(Chosen(name, (name, condition), spare), shape), np.full((1, *shape), spare)


def _spare(step: Map, channels: tuple[int, ...]) -> float:
    """An argument for which a function is finite."""
    finite = (x for x in _SPARES if np.isfinite(step.evaluate(np.full((1, *channels), x))).all())
    return next(finite, _SPARES[0])
