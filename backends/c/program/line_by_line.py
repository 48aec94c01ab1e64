"""Runs a chain of stages line by line, to save RAM.

Each stage keeps only the lines of its input that one line of its result reads. To make that line,
it scrolls those up and asks the stage before it for the new ones. So the entry function gets one
loop per stage, each inside the loop of the stage after it, and nothing is computed twice.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from tablenet_ir.backends.c.code.memory import View
from tablenet_ir.backends.c.code.syntax import c_type
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.kernels import steps
from tablenet_ir.backends.c.program.rules import Rules
from tablenet_ir.backends.c.program.stages import Stage
from tablenet_ir.backends.c.program.values import Values
from tablenet_ir.ir.scope import Scope


def run_line_by_line(scope: Scope, values: Values, chain: Sequence[Stage]) -> View:
    """Add the steps of a chain, and give its whole result."""
    return _Chain(scope, values, chain).run()


class _Chain:
    def __init__(self, scope: Scope, values: Values, stages: Sequence[Stage]) -> None:
        self.whole, self.stages, self.schedule = scope, stages, values.schedule
        self.scopes = [stage.scope(scope) for stage in stages]
        self.x, self.y = values.strided(stages[0].x), values.allocate_for(stages[-1].y)
        if self.x.buffer.is_constant:  # a plain pointer cannot walk through flash on every chip
            self.x = values.allocate_for(stages[0].x)
            values.store(stages[0].x, self.x)
        inputs = (own.values[stage.x] for own, stage in zip(self.scopes, stages, strict=True))
        self.kept = [values.allocate(x.shape, x.min, x.max) for x in inputs]

    def run(self) -> View:
        schedule, x, y = self.schedule, self.x, self.y
        schedule.line("/* These layers take turns, a line at a time, to save RAM. */")
        schedule.line("{")
        schedule.pointer(f"const {c_type(x.buffer.dtype)} *source", x.buffer)
        schedule.pointer(f"{c_type(y.buffer.dtype)} *result", y.buffer)
        for n, stage in enumerate(self.stages):
            schedule.line(f"int32_t read{n} = 0, needed{n} = {stage.span};")
        with schedule.holding([view.buffer for view in (x, y, *self.kept)]):
            schedule.line(f"for (int32_t line = 0; line < {y.shape[0]}; line++) {{")
            self._make_line(len(self.stages) - 1, _line_at("result", y))
            schedule.line(f"result += {y.strides[0]}; TN_KEEP(result);")
            schedule.line("}")
        schedule.line("}")
        return y

    def _make_line(self, n: int, destination: View) -> None:
        """Bring in the lines that stage `n` lacks, then compute its next line."""
        schedule, stage, kept = self.schedule, self.stages[n], self.kept[n]
        unit, newest = schedule.unit, kept.sliced(0, stage.span - 1, stage.span)
        schedule.line(f"for (; read{n} < needed{n}; read{n}++) {{")
        schedule.line(f"TN_KEEP(read{n});")
        if stage.span > 1:
            _scroll(unit, f"{stage.x}: scroll", kept)
        if is_padded := stage.is_padded(self.whole):
            end = stage.top + self.whole.values[stage.x].shape[0]
            schedule.line(f"if (read{n} < {stage.top} || read{n} >= {end}) {{")
            fill = unit.numbers("fill", stage.fill, stage.fill.shape)
            steps.fill(unit, f"{stage.x}: border", newest, fill)
            schedule.line("} else {")
        if n:
            self._make_line(n - 1, newest)
        else:
            self._copy_line(newest)
        if is_padded:
            schedule.line("}")
        schedule.line("}")
        schedule.line(f"needed{n} += {stage.stride}; TN_KEEP(needed{n});")
        values = Values(schedule, self.scopes[n].values, Counter())
        values.define(stage.x, kept)
        rules = Rules(self.scopes[n], unit, values)
        for step in stage.steps:
            rules.define(step)
        values.store(stage.y, destination)

    def _copy_line(self, destination: View) -> None:
        """Take the next line of the chain's input, which is held to its range on the way."""
        name, line = self.stages[0].x, _line_at("source", self.x)
        infos = {name: replace(self.whole.values[name], shape=line.shape)}
        values = Values(self.schedule, infos, Counter())
        values.define(name, line)
        steps.store(self.schedule.unit, f"{name}: line", values.formula(name), destination)
        self.schedule.line(f"source += {self.x.strides[0]}; TN_KEEP(source);")


def _scroll(unit: Unit, title: str, lines: View) -> None:
    """Move every line up by one, over the oldest."""
    line = lines.strides[0]
    moved = lines.reshaped(((lines.shape[0] - 1) * line,))
    with unit.step(title) as code:
        first = code.bind(moved, "lines", written=True)
        for (place,) in code.loops(moved.shape, [first], unit.tuning.unroll):
            code.line(f"{place.item} = {place.moved(line).item};")


def _line_at(pointer: str, whole: View) -> View:
    """The first line of a view, as seen through a pointer that moves on a line at a time."""
    return replace(whole.sliced(0, 0, 1), buffer=replace(whole.buffer, home=pointer))
