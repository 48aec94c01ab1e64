"""One rule per op: each gives its result as a formula or a view of memory."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.c.code import formula as statements
from tablenet_ir.backends.c.code.formula import Formula
from tablenet_ir.backends.c.code.memory import View
from tablenet_ir.backends.c.code.syntax import encoder_arguments, narrowed
from tablenet_ir.backends.c.kernels import steps
from tablenet_ir.backends.c.kernels.digits import TermCode
from tablenet_ir.backends.c.kernels.row_sum import RowSum, Source
from tablenet_ir.backends.c.program.layer_rules import LayerRules
from tablenet_ir.backends.fusion import Kernel, Step
from tablenet_ir.ir import ops
from tablenet_ir.ir.sums import Term
from tablenet_ir.support.arrays import Shape

_BINARY = {
    ops.Add: statements.ADD,
    ops.Sub: statements.SUB,
    ops.Min: statements.MIN,
    ops.Max: statements.MAX,
}


class Rules(LayerRules):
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
        """Look each element up in the table of its channel, or of its place in the period."""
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
