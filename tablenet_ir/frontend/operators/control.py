"""Branches and loops whose course is known at compile time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from tablenet_ir.frontend.builder import check_turns
from tablenet_ir.frontend.movement import move_axis, stack, take
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import NotConstant, refuse_if
from tablenet_ir.frontend.repetition import repeat
from tablenet_ir.frontend.tensor import Tensor, Value


def _decided(condition: Value) -> bool:
    if isinstance(condition, Tensor):
        raise NotConstant("its condition depends on the data", condition.source)
    return bool(condition.item())


@operator("If", limits="constant condition", folds=True)
def if_(call: Call) -> list[Value]:
    return call.run(call.attribute("then_branch" if _decided(call.value(0)) else "else_branch"), [])


def _columns(rows: Sequence[Sequence[Value]]) -> list[list[Value]]:
    refuse_if(not rows, "it never runs")
    return [list(column) for column in zip(*rows, strict=True)]


@operator("Loop", limits="unrolled; a constant number of turns", folds=True)
def loop(call: Call) -> list[Value]:
    body, limit = call.attribute("body"), call.constant(0, np.inf).item()
    going = _decided(call.constant(1, True))
    states = [call.value(index) for index in range(2, len(call.inputs))]
    rows = []
    for turn in itertools.count():
        if turn >= limit or not going:
            break
        check_turns(turn + 1)
        condition, *results = call.run(body, [np.array(turn, np.int64), np.array(True), *states])
        going = _decided(condition)
        states = results[: len(states)]
        rows.append(results[len(states) :])
    return [*states, *(stack(column, 0) for column in _columns(rows))]


@operator("Scan", limits="opset 9 or later", folds=True)
def scan(call: Call) -> list[Value]:
    refuse_if(call.opset < 9, "its form before opset 9 is not supported")

    def setting(name: str, index: int) -> int:
        return int(call.attribute(name)[index]) if call.has(name) else 0

    values, count = call.values(), call.attribute("num_scan_inputs")
    states, reverse = values[:-count], bool(setting("scan_input_directions", 0))

    def in_turns(x: Value, directions: str, index: int) -> Value:
        """Turns a sequence round that runs against the first input."""
        if bool(setting(directions, index)) == reverse:
            return x
        return take(x, 0, range(x.shape[0])[::-1]) if isinstance(x, Tensor) else x[::-1]

    sequences = [
        in_turns(_moved(x, setting("scan_input_axes", i), 0), "scan_input_directions", i)
        for i, x in enumerate(values[-count:])
    ]
    body = call.attribute("body")
    results = repeat(lambda held, items: call.run(body, held + items), states, sequences, reverse)
    return results[: len(states)] + [
        _moved(in_turns(y, "scan_output_directions", i), 0, setting("scan_output_axes", i))
        for i, y in enumerate(results[len(states) :])
    ]


def _moved(x: Value, source: int, target: int) -> Value:
    return move_axis(x, source, target) if isinstance(x, Tensor) else np.moveaxis(x, source, target)
