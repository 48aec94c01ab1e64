"""One rule per op and one for kernels: each gives its result as a formula or a view of memory."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.c.code import formula as statements
from tablenet_ir.backends.c.code.formula import Formula
from tablenet_ir.backends.c.code.memory import View
from tablenet_ir.backends.c.code.syntax import INT32, encoder_arguments, narrowed
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.kernels import steps
from tablenet_ir.backends.c.kernels.choice import choose_plan, padding_of
from tablenet_ir.backends.c.kernels.digits import TermCode
from tablenet_ir.backends.c.kernels.image import Image
from tablenet_ir.backends.c.kernels.row_sum import RowSum, Source, element_range
from tablenet_ir.backends.c.program.values import Values
from tablenet_ir.backends.fusion import Kernel, Step
from tablenet_ir.ir import ops
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.sums import Term
from tablenet_ir.ir.types import I32_MAX, I32_MIN
from tablenet_ir.support.arrays import Array, Shape
from tablenet_ir.targets.plans import ColumnPlan, ProductPlan

_BINARY = {
    ops.Add: statements.ADD,
    ops.Sub: statements.SUB,
    ops.Min: statements.MIN,
    ops.Max: statements.MAX,
}


class Rules:
    def __init__(self, scope: Scope, unit: Unit, values: Values) -> None:
        self.scope, self.unit, self.values = scope, unit, values

    def define(self, step: Step) -> None:
        """Translate a step, and make its result known to the steps that follow."""
        result = self.kernel(step) if isinstance(step, Kernel) else self.op(step)
        self.values.define(step.name, result)

    def op(self, op: ops.Op) -> Formula | View:
        values, scope, shape = self.values, self.scope, self.scope.values[op.name].shape
        match op:
            case ops.Index():
                return self._index(op)
            case ops.Gather():
                return self._gather(op)
            case ops.Map():
                return self._map(op)
            case ops.Elementwise():
                return self._binary(op, shape)
            case ops.Shl() | ops.Shr():
                how = statements.SHL if isinstance(op, ops.Shl) else statements.SHR
                return self._with(values.formula(op.x), how, scope.array(op.amount), "shift")
            case ops.Clamp():
                info, bounds = scope.values[op.x], map(scope.array, (op.min, op.max))
                return values.clamped(values.formula(op.x), info.min, info.max, *bounds)
            case ops.Encode():
                self.unit.encodes = True
                arguments = f"{op.shift}, {encoder_arguments(op.minifloat)}"
                return values.formula(op.x).then(
                    f"{{v}} = {self.unit.prefix}_encode_integer({{v}}, {arguments});"
                )
            case ops.Reduce():
                x, y = values.view(op.x), values.allocate_for(op.name)
                x = x.with_axes(op.axis - 1, (1,), (0,)).with_axes(
                    len(shape), (x.shape[op.axis - 1],), (x.strides[op.axis - 1],)
                )
                steps.reduce(self.unit, op.name, type(op), x, y)
                return y
            case ops.PoolMax() | ops.PoolSum():
                return self._pool(op)
            case ops.Reshape():
                return values.view(op.x, unchecked=True).reshaped(shape)
            case ops.Transpose():
                return values.strided(op.x).transposed([axis - 1 for axis in op.order[1:]])
            case ops.Slice():
                return values.strided(op.x).sliced(op.axis - 1, op.start, op.stop, op.step)
            case ops.Concat():
                return self._concat(op)
            case ops.Take():
                return self._take(op, shape)
            case ops.Pad():
                return values.padded(op.x, op.before, op.after, scope.array(op.fill))
            case ops.Broadcast():
                return Formula(shape, self.unit.numbers(op.data, scope.array(op.data), shape))
            case ops.Window():
                windows, y = self._windows(op), values.allocate_for(op.name)
                steps.store(self.unit, op.name, Formula.of(windows), y.reshaped(windows.shape))
                return y
            case ops.OverlapAdd():
                blocks, y = self._canvas(op)
                x = values.view(op.x).reshaped(blocks.shape)
                steps.store(self.unit, op.name, Formula.of(x), blocks, statements.ACCUMULATE)
                return y
        raise NotImplementedError(op.mnemonic)

    def kernel(self, kernel: Kernel) -> Formula | View:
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

    def _index(self, op: ops.Index) -> View:
        partition, y = self.scope.sum_table(op.table).partition, self.values.allocate_for(op.name)
        term = TermCode(op.plane, op.planes or partition.planes, 0, 1, op.plane)
        steps.store_indices(self.unit, op.name, self._source(op.x, partition), term, y)
        return y

    def _gather(self, op: ops.Gather) -> Formula:
        table, indices = self.scope.sum_table(op.table), self.values.view(op.index, unchecked=True)
        source = Source.of_indices(indices, self.scope.values[op.index], table.partition)
        start = np.broadcast_to(self.scope.array(op.start or 0), table.outputs).astype(np.int64)
        layer = RowSum(source, table, (Term(op.table, 0, 31, 0),), start)
        return Formula(self.scope.values[op.name].shape, layer)

    def _map(self, op: ops.Map) -> Formula | View:
        table, info = self.scope.map_table(op.table), self.scope.values[op.x]
        reached = table.data[: info.size, info.min - table.first : info.max - table.first + 1]
        entries, period = self.unit.array(op.table, narrowed(reached)), len(reached)

        def mapped(x: Formula) -> Formula:
            rows = View(entries.buffer, (period,), (reached.shape[1],)).broadcast(x.shape)
            x = self._with(x, statements.SUB, np.asarray(info.min), "first")
            return x.then(statements.FETCH, rows, "map")

        if period == 1 or info.shape[-1:] == (period,):
            return mapped(self.values.formula(op.x))
        x, y = self.values.view(op.x).reshaped((info.size,)), self.values.allocate_for(op.name)
        turns, rest = divmod(info.size, period)
        for first, shape in ((0, (turns, period)), (turns * period, (rest,))):
            if math.prod(shape):
                part, place = (replace(v, offset=v.offset + first).reshaped(shape) for v in (x, y))
                steps.store(self.unit, op.name, mapped(Formula.of(part)), place)
        return y

    def _binary(self, op: ops.Elementwise, shape: Shape) -> Formula:
        def operand(name: str) -> Formula:
            if self.scope.values[name].shape == shape:
                return self.values.formula(name)
            return Formula.of(self.values.view(name).broadcast(shape))

        x, statement = operand(op.x), _BINARY[type(op)]
        if not isinstance(op.y, str) or op.y not in self.scope.values:
            return x.then(statement, self.unit.numbers("k", self.scope.array(op.y), shape), "k")
        y = operand(op.y)
        if x.layer and y.layer:  # only one layer can run inside a loop; the narrower is stored
            if self._stored_bits(op.x) < self._stored_bits(op.y):
                return self._stored(op.x).then(statement, y)
            y = self._stored(op.y)
        return x.then(statement, y)

    def _last_shift(self, name: str) -> ops.Shl | None:
        """The shift to the left that made a value, unless a layer's terms have taken it in."""
        op = self.scope.statements[name]
        return op if isinstance(op, ops.Shl) and op.x in self.values else None

    def _stored_bits(self, name: str) -> int:
        shift = self._last_shift(name)
        return self.scope.values[shift.x if shift else name].scalar.bits

    def _stored(self, name: str) -> Formula:
        """A value in memory. A last shift to the left is made on reading, so that it is narrow."""
        if shift := self._last_shift(name):
            stored = Formula.of(self.values.view(shift.x))
            return self._with(stored, statements.SHL, self.scope.array(shift.amount), "shift")
        return Formula.of(self.values.view(name))

    def _concat(self, op: ops.Concat) -> View:
        y, start = self.values.allocate_for(op.name), 0
        for part in op.parts:
            stop = start + self.scope.values[part].shape[op.axis - 1]
            self.values.store(part, y.sliced(op.axis - 1, start, stop))
            start = stop
        return y

    def _take(self, op: ops.Take, shape: Shape) -> Formula:
        x, axis = self.values.view(op.x), op.axis - 1
        offsets = self.scope.array(op.positions).astype(np.int64) * x.strides[axis]
        offsets = offsets.reshape(-1, *[1] * (len(shape) - op.axis))
        formula = Formula(shape, self.unit.numbers(op.positions, offsets, shape))
        return formula.then(statements.FETCH, x.with_axes(axis, (shape[axis],), (0,)))

    def _taps(self, op: ops.Windowed, fill: Array) -> View:
        """`[*positions, *kernel, channels]`."""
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
        """Zeroed sums, as the blocks that are added in and as the cropped result."""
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
