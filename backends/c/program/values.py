"""Decides when and where each value is stored.

A value with one user stays a formula until that user needs it in memory. Chains of elementwise
ops thus run inside the loop of the layer before them, and results go straight to their place in a
padded, joined or returned tensor.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tablenet_ir.backends.c.code.formula import MAX, MIN, Formula
from tablenet_ir.backends.c.code.memory import Buffer, View
from tablenet_ir.backends.c.code.syntax import storage
from tablenet_ir.backends.c.kernels import steps
from tablenet_ir.backends.c.program.schedule import Schedule
from tablenet_ir.ir.types import Info
from tablenet_ir.support.arrays import Array, Shape

_MOST_LEAVES = 12  # a longer formula would run out of registers


class Values:
    """The values that are known so far, each as a formula or as a place in memory."""

    def __init__(self, schedule: Schedule, infos: dict[str, Info], uses: dict[str, int]) -> None:
        self.schedule, self.unit, self.infos, self._uses = schedule, schedule.unit, infos, uses
        self._formulas: dict[str, Formula] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._formulas

    def define(self, name: str, value: Formula | View) -> None:
        """Make a value known. It is stored at once if it has several users or a long formula."""
        formula = self._formulas[name] = value if isinstance(value, Formula) else Formula.of(value)
        is_shared = self._uses.get(name, 0) > 1 and self._stored(name) is None
        if is_shared or len(list(formula.leaves())) > _MOST_LEAVES:
            self.view(name)

    def allocate(self, shape: Shape, low: int, high: int) -> View:
        return View.of(Buffer(storage(low, high), int(np.prod(shape))), shape)

    def allocate_for(self, name: str) -> View:
        info = self.infos[name]
        return self.allocate(info.shape, info.min, info.max)

    def formula(self, name: str) -> Formula:
        """The value as a formula. The caller's input is clamped to the range that was proved."""
        formula, view = self._formulas[name], self._stored(name)
        if view is None or not view.buffer.unchecked:
            return formula
        limits, info = np.iinfo(view.buffer.dtype), self.infos[name]
        return self.clamped(formula, int(limits.min), int(limits.max), info.lo, info.hi)

    def clamped(self, formula: Formula, least: int, most: int, low: Array, high: Array) -> Formula:
        """Clamp a formula that runs from `least` to `most`, on the sides that it can pass."""
        if least < low.max():
            formula = formula.then(MAX, self.unit.numbers("low", low, formula.shape), "low")
        if most > high.min():
            formula = formula.then(MIN, self.unit.numbers("high", high, formula.shape), "high")
        return formula

    def strided(self, name: str) -> View:
        """The value in memory, in any layout. The caller's input may be outside its range."""
        return self._stored(name) or self.view(name)

    def view(self, name: str, unchecked: bool = False) -> View:
        """The value in contiguous memory, stored now if it is not there yet.

        The caller's input is copied and clamped, unless the reader says with `unchecked` that it is
        safe for any bytes.
        """
        view = self._stored(name)
        if view and view.is_contiguous and (unchecked or not self.formula(name).stages):
            return view.reshaped(view.shape)
        view = self.allocate_for(name)
        with self.schedule.replacing(view.buffer, _read_in_step(self.formula(name), view)):
            self.store(name, view)
        self._formulas[name] = Formula.of(view)
        return view

    def store(self, name: str, y: View) -> None:
        steps.store(self.unit, name, self.formula(name), y)

    def padded(self, name: str, before: Shape, after: Shape, fill: Array) -> View:
        """The value stored inside a border of `fill`, which is added to its leading axes."""
        if not any(before) and not any(after):
            return self.view(name)
        info, rank = self.infos[name], len(before)
        inner = info.shape[:rank]
        shape = (*map(sum, zip(before, inner, after, strict=True)), *info.shape[rank:])
        y = self.allocate(shape, min(info.min, int(fill.min())), max(info.max, int(fill.max())))
        self.store(name, y.box(before, inner))
        numbers = self.unit.numbers("fill", fill, fill.shape)
        for axis in range(rank):
            slab = y.box(before[:axis], inner[:axis])
            for start, stop in ((0, before[axis]), (before[axis] + inner[axis], shape[axis])):
                if start < stop:
                    steps.fill(
                        self.unit, f"{name}: border", slab.sliced(axis, start, stop), numbers
                    )
        return y

    def _stored(self, name: str) -> View | None:
        formula = self._formulas[name]
        return formula.source if isinstance(formula.source, View) and not formula.stages else None


def _read_in_step(formula: Formula, y: View) -> list[Buffer]:
    """The buffers of which a formula reads nothing but the element that lies where `y`'s does.

    The shortcut of a residual sum is one, so the sum can be stored over it.
    """
    layout = y.buffer.dtype, y.buffer.size, y.strides, y.offset
    elsewhere = {view.buffer for view in _indexed(formula)}
    if formula.layer:
        elsewhere.add(formula.layer.source.x.buffer)
    for view in formula.views:
        if (view.buffer.dtype, view.buffer.size, view.strides, view.offset) != layout:
            elsewhere.add(view.buffer)
    return [view.buffer for view in formula.views if view.buffer not in elsewhere]


def _indexed(formula: Formula) -> Iterator[View]:
    """The views that a formula reads at places which it computes."""
    for stage in formula.stages:
        if isinstance(stage.operand, Formula):
            yield from _indexed(stage.operand)
        elif isinstance(stage.operand, View) and "{at}" in stage.statement:
            yield stage.operand
