"""Translates a loop of the IR to a loop around the calls of its body, in the entry function."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from tablenet_ir.backends.c.code.formula import Formula
from tablenet_ir.backends.c.code.memory import View
from tablenet_ir.backends.c.code.syntax import c_type
from tablenet_ir.backends.c.kernels import steps
from tablenet_ir.backends.c.program.values import Values
from tablenet_ir.backends.fusion import Step
from tablenet_ir.ir import ops
from tablenet_ir.ir.loops import WholeLoop


@dataclass(frozen=True)
class _Walk:
    """A pointer that visits one position of a sequence in each turn."""

    pointer: str
    sequence: View
    is_written: bool

    @property
    def part(self) -> View:
        """What the pointer sees. Its buffer ends where the last position's would."""
        whole = self.sequence
        room = whole.buffer.size - (whole.shape[0] - 1) * whole.strides[0]
        buffer = replace(whole.buffer, home=self.pointer, size=room)
        return View(buffer, whole.shape[1:], whole.strides[1:], whole.offset)


def run_loop(values: Values, loop: WholeLoop[Step], define: Callable[[Step], None]) -> None:
    """Add the steps of a loop, and define the values that leave it. `define` translates a step."""
    schedule, turns = values.schedule, loop.start.turns
    carries = {carry.name: values.allocate_for(carry.name) for carry in loop.carries}
    for carry in loop.carries:
        values.store(carry.x, carries[carry.name])
        values.define(carry.name, carries[carry.name])
    for step in loop.body:  # what comes from outside is computed once
        for name in step.uses:
            if name in values:
                values.strided(name)
    walks = {
        item.name: _Walk(f"item{n}", _in_ram(values, item.x), is_written=False)
        for n, item in enumerate(loop.items)
    }
    for n, stack in enumerate(op for op in loop.exits if isinstance(op, ops.Stack)):
        walks[stack.name] = _Walk(f"stack{n}", values.allocate_for(stack.name), is_written=True)

    schedule.line("{")
    for walk in walks.values():
        buffer, qualifier = walk.sequence.buffer, "" if walk.is_written else "const "
        schedule.pointer(f"{qualifier}{c_type(buffer.dtype)} *{walk.pointer}", buffer)
        if loop.start.reverse:
            schedule.line(f"{walk.pointer} += {(turns - 1) * walk.sequence.strides[0]};")
    schedule.line(f"for (int32_t turns = {turns};;) {{")
    kept = [view.buffer for view in (*carries.values(), *(w.sequence for w in walks.values()))]
    with schedule.repeating(kept):
        results = _turn(values, loop, define, carries, walks)
    # C forbids moving a pointer out of its array, so the last turn leaves before that.
    schedule.line("if (--turns == 0) break;")
    schedule.line("TN_KEEP(turns);")
    for walk in walks.values():
        move = f"{'-=' if loop.start.reverse else '+='} {walk.sequence.strides[0]}"
        schedule.line(f"{walk.pointer} {move}; TN_KEEP({walk.pointer});")
    schedule.line("}")
    schedule.line("}")
    for name, view in results.items():
        values.define(name, view)


def _in_ram(values: Values, name: str) -> View:
    """A plain pointer cannot walk through flash on every chip, so a constant is copied."""
    view = values.strided(name)
    if view.buffer.is_constant:
        view = values.allocate_for(name)
        values.store(name, view)
    return view


def _turn(
    values: Values,
    loop: WholeLoop[Step],
    define: Callable[[Step], None],
    carries: dict[str, View],
    walks: dict[str, _Walk],
) -> dict[str, View]:
    """Add the steps of one turn, and give the places of the values that leave the loop."""
    for item in loop.items:
        # The copy is contiguous and aligned, and holds the caller's input to its range.
        given = Values(values.schedule, values.infos, Counter())
        given.define(item.name, walks[item.name].part)
        view = values.allocate_for(item.name)
        steps.store(values.unit, f"{item.name}: item", given.formula(item.name), view)
        values.define(item.name, view)
    for step in loop.body:
        define(step)

    # All that is handed on is computed before any carried value is overwritten.
    handed: dict[str, View] = {}
    for name, following in loop.end.handed.items():
        handed[name] = values.view(following)
        if any(handed[name].buffer is view.buffer for view in carries.values()):
            handed[name] = values.allocate_for(following)
            values.store(following, handed[name])
    results = {}
    for op in loop.exits:
        if isinstance(op, ops.Stack):
            results[op.name] = walks[op.name].sequence
            values.store(op.x, walks[op.name].part)
        else:
            results[op.name] = values.allocate_for(op.name)
            values.store(op.x, results[op.name])
    for name, view in handed.items():
        steps.store(values.unit, f"{name}: carry", Formula.of(view), carries[name])
    return results
