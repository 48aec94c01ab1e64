"""Finds the consecutive layers that can run line by line, so that few of their lines are stored.

A line is one position on a value's first axis: a row of an image, or one time of a sequence.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from tablenet_ir.backends.fusion import Kernel, Step
from tablenet_ir.ir import ops
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.types import Info
from tablenet_ir.support.arrays import Array

Windowed = TypeVar("Windowed", bound=ops.Windowed)


@dataclass(frozen=True, eq=False)
class Stage:
    """A layer or a pool with the elementwise ops after it, rewritten to make one line of `y`.

    It reads `span` lines of `x`, and for the next line moves on by `stride`. Those lines count
    `top` lines of padding before the first real one; padding holds `fill`. `lines` says how many
    lines each value has in the rewritten steps.
    """

    steps: tuple[Step, ...]
    x: str
    span: int
    stride: int
    top: int
    fill: Array
    lines: Mapping[str, int]

    @property
    def y(self) -> str:
        return self.steps[-1].name

    def scope(self, whole: Scope) -> Scope:
        """The scope of the rewritten steps. Ranges are as proved, but `x` may hold padding too."""
        scope = copy.copy(whole)
        scope.values = dict(whole.values)
        for name, count in self.lines.items():
            info = whole.values[name]
            scope.values[name] = replace(info, shape=(count, *info.shape[1:]))
        x = scope.values[self.x]
        if self.is_padded(whole):
            low, high = np.minimum(x.lo, self.fill), np.maximum(x.hi, self.fill)
            scope.values[self.x] = Info.integer(x.shape, low, high)
        return scope

    def is_padded(self, whole: Scope) -> bool:
        """Whether it reads lines before the first of `x`, or after the last."""
        read = (whole.values[self.y].shape[0] - 1) * self.stride + self.span
        return self.top > 0 or read > whole.values[self.x].shape[0]


def find_chains(
    scope: Scope, work: Sequence[Step], uses: Mapping[str, int], least: int
) -> list[list[Stage]]:
    """Runs of stages, each feeding only the next, with `least` elements or more between them."""
    stages: dict[str, Stage] = {}  # by result, in the order of `work`
    for step in work if least else ():
        if stage := _first_step(scope, step):
            stages[step.name] = stage
        elif (x := _line_operand(scope, step)) in stages and uses[x] == 1:
            stage = stages.pop(x)
            lines = {**stage.lines, step.name: 1}
            stages[step.name] = replace(stage, steps=(*stage.steps, step), lines=lines)
    chains: dict[str, list[Stage]] = {}  # by the result of the last stage
    for stage in stages.values():
        handed = scope.values[stage.x]
        joins = stage.x in chains and uses[stage.x] == 1 and handed.size >= least
        earlier = chains.pop(stage.x) if joins and stage.span < handed.shape[0] else []
        chains[stage.y] = [*earlier, stage]
    return [chain for chain in chains.values() if len(chain) > 1]


def _first_step(scope: Scope, step: Step) -> Stage | None:
    """A stage that holds only this step, if it is a layer or a pool over lines."""
    if isinstance(step, ops.PoolMax | ops.PoolSum):
        geometry, lowest = step.geometry, scope.values[step.x].min
        fill = np.asarray(lowest if isinstance(step, ops.PoolMax) else 0)
        span, lines = geometry.span[0], {step.x: geometry.span[0], step.name: 1}
        one_line = (_without_lines_of_padding(step),)
        return Stage(one_line, step.x, span, geometry.stride[0], geometry.pad[0], fill, lines)
    if not isinstance(step, Kernel) or step.scatter or len(scope.values[step.x].shape) < 2:
        return None
    # Each line of the result is a pool over `sums` lines of sums, and the next starts `advance` on.
    sums, advance, lines = 1, 1, {}
    if step.pool:
        pool = step.pool.geometry
        if any(pool.margins[0]):
            return None
        sums, advance, lines = pool.span[0], pool.stride[0], {step.pool.x: pool.span[0]}
    lines |= {step.total: sums, step.name: 1}
    if step.window is None:
        return Stage((step,), step.x, sums, advance, 0, np.asarray(0), lines | {step.x: sums})
    window = step.window.geometry
    span = (sums - 1) * window.stride[0] + window.span[0]
    lines |= {step.x: span, step.window.name: sums}
    kernel = replace(step, window=_without_lines_of_padding(step.window))
    fill = scope.array(step.window.fill).astype(np.int64)
    return Stage((kernel,), step.x, span, advance * window.stride[0], window.pad[0], fill, lines)


def _without_lines_of_padding(op: Windowed) -> Windowed:
    pad = list(op.geometry.pad)
    pad[0] = pad[op.geometry.rank] = 0
    return replace(op, pad=tuple(pad))


def _line_operand(scope: Scope, step: Step) -> str:
    """The one value that an op reads, if it does the same to each line of it; otherwise ""."""
    if not isinstance(step, ops.Elementwise | ops.Shl | ops.Shr | ops.Clamp | ops.Map | ops.Encode):
        return ""
    shape = scope.values[step.name].shape
    if [name for name in step.uses if name in scope.values] != [step.x]:
        return ""
    if isinstance(step, ops.Map):
        is_alike = len(scope.map_table(step.table).data) in (1, *shape[-1:])
    else:
        constants = (scope.consts[name] for name in step.uses if name in scope.consts)
        is_alike = all(const.data.ndim < len(shape) for const in constants)
    return step.x if is_alike and scope.values[step.x].shape == shape else ""
