"""Turns a module's integer part into the steps of a unit."""

from __future__ import annotations

from collections import Counter

from tablenet_ir.backends.c.code.memory import Buffer, View
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.program.interface import Side
from tablenet_ir.backends.c.program.line_by_line import run_line_by_line
from tablenet_ir.backends.c.program.loops import run_loop
from tablenet_ir.backends.c.program.rules import Rules
from tablenet_ir.backends.c.program.schedule import Schedule
from tablenet_ir.backends.c.program.stages import find_chains
from tablenet_ir.backends.c.program.state import State, read_state, write_state
from tablenet_ir.backends.c.program.values import Values
from tablenet_ir.backends.fusion import Step, fuse
from tablenet_ir.ir import ops
from tablenet_ir.ir.loops import WholeLoop, with_whole_loops
from tablenet_ir.ir.module import Module


def translate(
    module: Module, unit: Unit, inputs: Side, outputs: Side, state: State | None = None
) -> Schedule:
    """Add the module's functions to the unit, and say how the entry function calls them."""
    entries, scope = (
        {s.name for s in (*inputs.segments, *(state.before.segments if state else ()))},
        module.scope,
    )
    work = [s for s in fuse(module) if s.name not in entries and not isinstance(s, ops.Dequantize)]
    uses = Counter([*(n for step in work for n in step.uses), *(s.name for s in outputs.segments)])
    uses.update(segment.name for segment in (state.after.segments if state else ()))
    schedule = Schedule(unit)
    values = Values(schedule, scope.values, uses)
    given = Buffer(inputs.dtype, inputs.size, "in", unchecked=True)
    for segment in inputs.segments:
        values.define(segment.name, View.of(given, segment.info.shape, segment.offset))
    held = read_state(values, state) if state else None
    chains = {
        chain[-1].y: chain for chain in find_chains(scope, work, uses, module.header.line_by_line)
    }
    chained = {step.name for chain in chains.values() for stage in chain for step in stage.steps}
    rules = Rules(scope, unit, values)

    def define(step: Step) -> None:
        if step.name in chains:
            values.define(step.name, run_line_by_line(scope, values, chains[step.name]))
        elif step.name not in chained:
            rules.define(step)

    for step in with_whole_loops(scope, work):
        if isinstance(step, WholeLoop):
            run_loop(values, step, define)
        else:
            define(step)
    returned = Buffer(outputs.dtype, outputs.size, "out")
    for segment in outputs.segments:
        values.store(segment.name, View.of(returned, segment.info.shape, segment.offset))
    if state and held:
        write_state(values, state, held)
    return schedule
