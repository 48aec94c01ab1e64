"""The notes that say how a program was scaled when it was made, and whether it still is.

A table's scale, a shift and a clamp only make sense together: halve one of them alone, and the
program stays valid but computes something else. So `compile` writes down what they come to at each
*mark*, which is a value that stands for a tensor of the model, or an output:

- `gain`: what the scales and shifts since the marks before it come to, in the model's units.
- `bias`: the size of the constants that are added on that way, in the model's units.
- `span`: the width of a clamp, in the model's units. Every clamp has this note.

An edit that keeps the meaning, such as twice the scale and start with one more bit of shift, keeps
all three. Each is one number, a mean over the channels. No note changes a result.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Output
from tablenet_ir.ir.recipes import Function, Linear
from tablenet_ir.ir.scope import Scope

Noting = ops.Noted | Output

# The significant digits that each note is written with, and the ratio within which it still agrees.
# A constant may be adjusted, but not left behind by a scale that has doubled.
_DIGITS = {"gain": 6, "bias": 3, "span": 4}
_TOLERANCE = {"gain": 1.0001, "bias": 1.5, "span": 1.01}
_MOST_DOUBLINGS = 500  # past this a gain would leave float64, and is not noted


@dataclass(frozen=True)
class Disagreement:
    """What the program computes at `statement` is `ratio` times what its `note` says."""

    statement: Noting
    note: str
    ratio: float


@dataclass(frozen=True)
class _Scaling:
    """`unit` is log2 of what 1 stands for, and `constant` the size of what was added, in codes."""

    unit: float = 0.0
    constant: float = 0.0

    def shifted_right(self, bits: float) -> _Scaling:
        return _Scaling(self.unit + bits, self.constant / 2**bits)


def with_notes(module: Module) -> Module:
    """The module with notes that say what it computes now."""
    return _rewritten(module, {})


def with_notes_kept(before: Module, after: Module) -> Module:
    """`after`, which a pass has made from `before`, with its notes brought up to date.

    A note that disagreed before still disagrees by the same ratio, so no pass hides a wrong edit.
    """
    if after is before or not has_notes(before):
        return after
    return _rewritten(after, {(_key(d.statement), d.note): d.ratio for d in disagreements(before)})


def has_notes(module: Module) -> bool:
    return any(getattr(s, note, 0) for s in _noting(module) for note in _DIGITS)


def disagreements(module: Module) -> list[Disagreement]:
    """The notes that the program no longer agrees with, in the order of its text."""
    if not has_notes(module):
        return []
    return [
        Disagreement(statement, note, ratio)
        for statement, found in _measured(module)
        for note, size in found.items()
        if (noted := getattr(statement, note)) > 0
        and not 1 / _TOLERANCE[note] < (ratio := size / noted) < _TOLERANCE[note]
    ]


def is_mark(op: object) -> bool:
    return isinstance(op, ops.Noted) and bool(op.source)


def _noting(module: Module) -> list[Noting]:
    return [*(op for op in module.ops if isinstance(op, ops.Noted)), *module.outputs]


def _key(statement: Noting) -> str:
    """A name for a statement. An output has one of its own, since it may return a mark."""
    return f"output {statement.label}" if isinstance(statement, Output) else statement.name


def _rewritten(module: Module, ratios: Mapping[tuple[str, str], float]) -> Module:
    noted: dict[str, Any] = {}
    for statement, found in _measured(module):
        sizes: dict[str, Any] = {}
        for note, size in found.items():
            ratio = ratios.get((_key(statement), note), 1)
            exact = size / ratio if ratio else getattr(statement, note)
            sizes[note] = float(f"{exact:.{_DIGITS[note]}g}")
        noted[_key(statement)] = replace(statement, **sizes)
    return replace(
        module,
        ops=tuple(noted[op.name] if isinstance(op, ops.Noted) else op for op in module.ops),
        outputs=tuple(noted[_key(output)] for output in module.outputs),
    )


def _measured(module: Module) -> Iterator[tuple[Noting, dict[str, float]]]:
    """What the notes of each statement would be if they were written now."""
    scope = module.scope
    scalings = {port.name: _Scaling() for port in module.inputs}
    for op in module.ops:
        scalings[op.name] = scaling = _scaling(scope, op, scalings)
        if isinstance(op, ops.Noted):
            step, found = _doublings(scope, op.step), {}
            if is_mark(op):
                found = _gain_and_bias(scaling, step)
                scalings[op.name] = _Scaling(step)
            if isinstance(op, ops.Clamp | ops.Quantize):
                codes = scope.array(op.max).astype(np.float64) - scope.array(op.min) + 1
                found["span"] = float(codes.mean()) * 2**step
            yield op, found
    for output in module.outputs:
        yield output, _gain_and_bias(scalings[output.name], 0)


def _gain_and_bias(scaling: _Scaling, step: float) -> dict[str, float]:
    doublings = step - scaling.unit
    gain = 2**doublings if abs(doublings) < _MOST_DOUBLINGS else 0.0
    bias = scaling.constant * 2**step
    return {"gain": gain, "bias": bias if math.isfinite(bias) else 0.0}


def _scaling(scope: Scope, op: ops.Op, known: Mapping[str, _Scaling]) -> _Scaling:
    """The scaling of an op's result. An op that joins values takes the mean of their units."""
    if isinstance(op, ops.Entry | ops.Exit):
        return known[op.x]
    operands = [known[name] for name in op.uses if name in known] or [_Scaling()]
    x = _Scaling(sum(s.unit for s in operands) / len(operands), sum(s.constant for s in operands))
    if isinstance(op, ops.Shr | ops.Shl):
        amount = float(scope.array(op.amount).mean())
        return x.shifted_right(amount if isinstance(op, ops.Shr) else -amount)
    if isinstance(op, ops.Quantize | ops.Dequantize):
        zero = _size(scope, op.zero) if isinstance(op, ops.Quantize) else 0
        scaled = x.shifted_right(-_doublings(scope, op.scale))
        return replace(scaled, constant=scaled.constant + zero)
    if isinstance(op, ops.Encode):
        return x.shifted_right(op.shift)
    if isinstance(op, ops.Add | ops.Sub) and op.y not in known:
        return replace(x, constant=x.constant + _size(scope, op.y))
    if isinstance(op, ops.Index):
        return _Scaling(x.unit + op.plane)
    if isinstance(op, ops.Gather | ops.Map):
        return _looked_up(scope, op, x.unit)
    return x


def _looked_up(scope: Scope, op: ops.Gather | ops.Map, unit: float) -> _Scaling:
    recipe = scope.statements[op.table]
    constant = _size(scope, op.start or 0) if isinstance(op, ops.Gather) else 0.0
    if isinstance(recipe, Linear):
        constant += _size(scope, recipe.bias or 0)
        unit -= _doublings(scope, recipe.scale)
    elif isinstance(recipe, Function):
        unit -= _doublings(scope, recipe.step) + _doublings(scope, recipe.scale)
    return _Scaling(unit, constant)


def _size(scope: Scope, numbers: str | int | float) -> float:
    return float(np.abs(scope.array(numbers).astype(np.float64)).mean())


def _doublings(scope: Scope, numbers: str | int | float) -> float:
    """The mean of log2 over some factors. A zero counts as the smallest float32."""
    sizes = np.abs(scope.array(numbers).astype(np.float64))
    return float(np.log2(np.maximum(sizes, np.finfo(np.float32).smallest_subnormal)).mean())
