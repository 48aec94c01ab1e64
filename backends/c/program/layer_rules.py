"""Translates layers, and the ops that slide a window as layers do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.backends.c.code import formula as statements
from tablenet_ir.backends.c.code.formula import Formula
from tablenet_ir.backends.c.code.memory import View
from tablenet_ir.backends.c.code.syntax import INT32
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.kernels import steps
from tablenet_ir.backends.c.kernels.choice import choose_plan, padding_of
from tablenet_ir.backends.c.kernels.image import Image
from tablenet_ir.backends.c.kernels.row_sum import RowSum, Source, element_range
from tablenet_ir.backends.c.program.values import Values
from tablenet_ir.backends.fusion import Kernel
from tablenet_ir.ir import ops
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.types import I32_MAX, I32_MIN
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets.plans import ColumnPlan, ProductPlan


class LayerRules:
    """The rules for layers. `Rules` adds those for the other ops, which share these helpers."""

    def __init__(self, scope: Scope, unit: Unit, values: Values) -> None:
        self.scope, self.unit, self.values = scope, unit, values

    def kernel(self, kernel: Kernel) -> Formula | View:
        """A layer with the ops that were fused to it, on the kernel that suits it."""
        tiling = kernel.pool if kernel.pool and _is_tiling(kernel.pool.geometry) else None
        plan = choose_plan(self.scope, kernel, self.unit.tuning)
        if plan and (tiling is None or self._pools_in_order(kernel, tiling)):
            return self._planned(kernel, plan, tiling)
        source = self._source(kernel.x, kernel.table.partition, kernel.window)
        start = np.zeros(kernel.table.outputs, np.int64) if kernel.scatter else kernel.start
        layer = RowSum(source, kernel.table, kernel.terms, start)
        formula = Formula((*source.x.shape[:-1], kernel.table.outputs), layer)
        if kernel.scatter:
            blocks, sums = self._canvas(kernel.scatter)
            steps.store_layer(
                self.unit, kernel.scatter.name, formula, blocks, statements.ACCUMULATE
            )
            formula = self._with(
                Formula.of(sums), statements.WRAP, kernel.start.astype(INT32), "start"
            )
        elif tiling:
            return self._pooled(kernel, tiling, layer, source)
        return self._finished(kernel, formula)

    def _planned(
        self, kernel: Kernel, plan: ColumnPlan | ProductPlan, pool: ops.PoolMax | None
    ) -> Formula | View:
        """A layer that reads its input where it lies. A `pool` is applied as outputs are stored."""
        x, outputs = self.values.view(kernel.x, unchecked=True), kernel.table.outputs
        fill, info = padding_of(self.scope, kernel), self.scope.values[kernel.x]
        low, high = element_range(x, info)
        has_lines = kernel.window is not None and kernel.window.geometry.rank == 2
        line_axes = has_lines * (2 if pool else 1)
        image = Image(x, plan, fill, min(low, 0), max(high, 0), line_axes)
        layer = RowSum(image, kernel.table, kernel.terms, kernel.start)
        if pool is None:
            return self._finished(kernel, Formula(self.scope.values[kernel.total].shape, layer))
        y = spread = self.values.allocate_for(kernel.name)
        for axis in reversed(range(pool.geometry.rank)):
            spread = spread.with_axes(
                axis, (y.shape[axis], pool.kernel[axis]), (y.strides[axis], 0)
            )
        self._raise_maxima(kernel, Formula((*spread.shape[:-1], outputs), layer), y, spread)
        return y

    def _pools_in_order(self, kernel: Kernel, pool: ops.PoolMax) -> bool:
        """Whether a pool's windows follow each other with no gap, as a layer's positions do."""
        geometry, image = pool.geometry, self.scope.values[pool.x].shape[:-1]
        is_whole = geometry.covered(geometry.positions(image)) == image
        has_no_gaps = geometry.kernel == geometry.stride == geometry.span
        return has_no_gaps and (is_whole or kernel.window is not None)

    def _finished(self, kernel: Kernel, formula: Formula) -> Formula | View:
        formula = self._requantized(kernel, formula)
        if kernel.pool:
            self.values.define(kernel.pool.x, formula)
            return self._pool(kernel.pool)
        return formula

    def _requantized(self, kernel: Kernel, formula: Formula) -> Formula:
        total = self.scope.values[kernel.total]
        low, high = total.lo, total.hi
        if kernel.shift is not None:
            formula = self._with(formula, statements.SHR, kernel.shift, "shift")
            low, high = low >> kernel.shift, high >> kernel.shift
        if kernel.clamp is None:
            return formula
        return self.values.clamped(formula, int(low.min()), int(high.max()), *kernel.clamp)

    def _pooled(self, kernel: Kernel, pool: ops.PoolMax, layer: RowSum, source: Source) -> View:
        """The general kernel, going through a pool's windows one by one."""
        y, rank, table = self.values.allocate_for(kernel.name), pool.geometry.rank, kernel.table
        x = source.x.windows(pool.geometry, y.shape[:-1])
        layer = replace(layer, source=replace(source, x=x))
        spread = y.with_axes(rank, (*pool.kernel, table.outputs), (*[0] * rank, 1))
        self._raise_maxima(kernel, Formula((*x.shape[:-1], table.outputs), layer), y, spread)
        return y

    def _raise_maxima(self, kernel: Kernel, sums: Formula, y: View, spread: View) -> None:
        """Each output raises its window's maximum, so nothing is stored before the pool.

        `spread` is `y` with every element repeated for each position of its window.
        """
        formula = self._requantized(kernel, sums)
        steps.fill(self.unit, kernel.name, y, self.scope.values[kernel.name].min)
        steps.store(self.unit, kernel.name, formula, spread, statements.RAISE)

    def _with(self, formula: Formula, statement: str, data: Array, role: str) -> Formula:
        """Add a stage with a constant operand, unless that is zero and so does nothing."""
        if not data.any():
            return formula
        return formula.then(statement, self.unit.numbers(role, data, formula.shape), role)

    def _source(self, x: str, partition: Partition, window: ops.Window | None = None) -> Source:
        if window:
            vectors, lead = self._windows(window), window.geometry.rank + 1
            return Source.of_digits(vectors, lead, self.scope.values[window.name], partition)
        view = self.values.view(x, unchecked=True)
        vectors = view.split(len(view.shape) - 1, (partition.groups, partition.inputs))
        return Source.of_digits(vectors, len(view.shape), self.scope.values[x], partition)

    def _taps(self, op: ops.Windowed, fill: Array) -> View:
        """Every window of the padded input, with the shape `[*positions, *kernel, channels]`."""
        geometry, positions = op.geometry, self.scope.values[op.name].shape[:-1]
        before, after = geometry.pad[: geometry.rank], geometry.pad[geometry.rank :]
        return self.values.padded(op.x, before, after, fill).windows(geometry, positions)

    def _windows(self, op: ops.Window) -> View:
        return _grouped(self._taps(op, self.scope.array(op.fill)), op.geometry.rank, op.groups)

    def _pool(self, op: ops.PoolMax | ops.PoolSum) -> View:
        is_sum, rank = isinstance(op, ops.PoolSum), op.geometry.rank
        taps = self._taps(op, np.asarray(0 if is_sum else self.scope.values[op.x].min))
        x = taps.transposed((*range(rank), 2 * rank, *range(rank, 2 * rank)))
        y = self.values.allocate_for(op.name)
        steps.reduce(self.unit, op.name, ops.ReduceSum if is_sum else ops.ReduceMax, x, y)
        return y

    def _canvas(self, op: ops.OverlapAdd) -> tuple[View, View]:
        """Allocate and clear the sums of an overlap-add. Gives two views of them.

        The first has a block for each position, to be added to. The second is the result, without
        the part that the padding crops.
        """
        geometry, positions = op.geometry, self.scope.values[op.x].shape[:-1]
        *spatial, channels = self.scope.values[op.name].shape
        corner = geometry.pad[: geometry.rank]
        whole = Geometry.of(op.kernel, op.stride, op.dilation).covered(positions)
        lengths = (max(w, a + n) for w, a, n in zip(whole, corner, spatial, strict=True))
        canvas = self.values.allocate((*lengths, channels), I32_MIN, I32_MAX)
        steps.fill(self.unit, f"{op.name}: zeros", canvas, 0)
        blocks = _grouped(canvas.windows(geometry, positions), geometry.rank, op.groups)
        return blocks, canvas.box(corner, tuple(spatial))


def _grouped(taps: View, rank: int, groups: int) -> View:
    """`[*positions, *kernel, channels]` as `[*positions, groups, *kernel, channels / groups]`."""
    split = taps.split(2 * rank, (groups, taps.shape[-1] // groups))
    return split.transposed((*range(rank), 2 * rank, *range(rank, 2 * rank), 2 * rank + 1))


def _is_tiling(geometry: Geometry) -> bool:
    """Whether windows neither overlap nor reach into padding."""
    apart = all(a <= b for a, b in zip(geometry.span, geometry.stride, strict=True))
    return apart and not any(geometry.pad)
