"""What is known about each name, grown one checked statement at a time."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from tablenet_ir.ir import limits
from tablenet_ir.ir.constants import Const
from tablenet_ir.ir.errors import RuleError, require
from tablenet_ir.ir.ops import Dequantize, End, Loop, Op
from tablenet_ir.ir.ops.base import check_size
from tablenet_ir.ir.ops.loops import enclosing_loop
from tablenet_ir.ir.ports import Input
from tablenet_ir.ir.recipes import Recipe
from tablenet_ir.ir.schema import Field, Kind, Statement, fields
from tablenet_ir.ir.tables import MapTable, SumTable
from tablenet_ir.ir.types import I32_MAX, I32_MIN, Info
from tablenet_ir.support.arrays import Array, Shape
from tablenet_ir.support.errors import suggest

_F32_MAX = float(np.finfo(np.float32).max)


class Scope:
    """Names with their shapes, ranges and tables. `field` arguments place an error."""

    def __init__(self) -> None:
        self.statements: dict[str, Statement] = {}
        self.consts: dict[str, Const] = {}
        self.tables: dict[str, SumTable | MapTable] = {}
        self.values: dict[str, Info] = {}
        self.loops: dict[str, str] = {}  # for each value inside a loop, that loop
        self.ends: dict[str, str] = {}  # for each loop that has ended, its `loop.end`

    def define(self, statement: Statement) -> None:
        """Check a statement and record what it defines, or raise `RuleError`."""
        name = statement.name
        require(name not in self.statements, f"{name} is defined twice")
        self._check_fields(statement)
        if isinstance(statement, Const):
            statement.check()
            self.consts[name] = statement
        elif isinstance(statement, Recipe):
            table = statement.resolve(self)
            _ = table.entry  # finding the type proves that the entries fit
            self.tables[name] = table
        elif isinstance(statement, Input):
            self.values[name] = _checked(name, statement.infer())
        elif isinstance(statement, Op):
            self._define_op(statement)
        self.statements[name] = statement

    def _define_op(self, op: Op) -> None:
        loop, info = enclosing_loop(self, op), _checked(op.name, op.infer(self))
        if loop:
            check_size(info.size * self._turns_of(loop))  # tracing holds every turn's value
            self.loops[op.name] = loop
        if isinstance(op, End):
            self.ends[op.loop] = op.name
        self.values[op.name] = info

    def turns(self, name: str) -> int:
        """How often a value is computed for one sample."""
        return self._turns_of(self.loops[name]) if name in self.loops else 1

    def _turns_of(self, loop: str) -> int:
        start = self.statements[loop]
        assert isinstance(start, Loop)
        return start.turns

    def adopt(self, name: str, earlier: Scope) -> None:
        """Record what another scope has proved about a statement, without checking it again."""
        self.statements[name] = earlier.statements[name]
        if name in earlier.values:
            self.values[name] = earlier.values[name]
        elif name in earlier.tables:
            self.tables[name] = earlier.tables[name]
        else:
            self.consts[name] = earlier.consts[name]

    def _check_fields(self, statement: Statement) -> None:
        for spec, name in statement.references():
            self._check_reference(spec, name)
        for spec in fields(type(statement)):
            held = getattr(statement, spec.name)
            for number in held if isinstance(held, tuple) else (held,):
                if isinstance(number, float):
                    require(np.isfinite(number), "numbers must be finite", spec.name)
                elif isinstance(number, int):
                    fits = I32_MIN <= number <= I32_MAX
                    require(fits, "integers must fit i32", spec.name)

    def _check_reference(self, spec: Field, name: str) -> None:
        spaces: dict[Kind, list[Collection[str]]] = {
            Kind.VALUE: [self.values.keys()],
            Kind.VALUES: [self.values.keys()],
            Kind.TABLE: [self.tables.keys()],
            Kind.OPERAND: [self.values.keys(), self.consts.keys()],
        }
        known = spaces.get(spec.kind, [self.consts.keys()])
        if not any(name in names for names in known):
            if name in self.statements:
                raise RuleError(f"expected {spec.kind.value}, not {name}", spec.name)
            near = suggest(name, (other for names in known for other in names))
            raise RuleError(f"{name} is not defined before this use{near}", spec.name)
        final = isinstance(self.statements[name], Dequantize)
        require(not final, f"{name} is dequantized, so only return may use it", spec.name)

    def sum_table(self, name: str) -> SumTable:
        table = self.tables[name]
        if not isinstance(table, SumTable):
            raise RuleError(f"{name} is a table for lut.map", "table")
        return table

    def map_table(self, name: str) -> MapTable:
        table = self.tables[name]
        if not isinstance(table, MapTable):
            raise RuleError(f"{name} is a table for lut.index and lut.gather", "table")
        return table

    def integer(self, name: str, field: str = "x") -> Info:
        """A value that has to be an integer."""
        info = self.values[name]
        if info.is_float:
            raise RuleError(f"expected an integer, but {name} is {info}", field)
        return info

    def array(self, numbers: str | int | float) -> Array:
        """A constant's data, or a number as an array."""
        return self.consts[numbers].data if isinstance(numbers, str) else np.asarray(numbers)

    def integers(self, numbers: str | int | float, field: str) -> Array:
        data = self.array(numbers)
        require(data.dtype.kind != "f", f"expected integers, not {numbers}", field)
        return data

    def broadcast(self, numbers: str | int | float, shape: Shape, field: str) -> Array:
        data = self.array(numbers)
        try:
            return np.broadcast_to(data, shape)
        except ValueError:
            message = f"{numbers} has shape {list(data.shape)}, which does not broadcast to"
            raise RuleError(f"{message} {list(shape)}", field) from None

    def beside(self, x: Info, numbers: str | int | float, field: str) -> Info:
        """A number or constant that is used elementwise with `x`, and so takes its kind."""
        if isinstance(numbers, str):
            self.broadcast(numbers, x.shape, field)
        if x.is_float:
            largest = np.abs(self.array(numbers).astype(np.float64)).max()
            require(largest <= _F32_MAX, f"{numbers} does not fit f32", field)
            return x
        data = self.integers(numbers, field)
        return Info.integer(x.shape, data, data)

    def interval(
        self, x: Info, low: str | int | float, high: str | int | float
    ) -> tuple[Info, Info]:
        """The `min` and `max` attributes of an op on `x`."""
        bounds = self.beside(x, low, "min"), self.beside(x, high, "max")
        require((self.array(low) <= self.array(high)).all(), "min must not exceed max", "min")
        return bounds


def _checked(name: str, info: Info) -> Info:
    require(len(info.shape) < limits.MAX_RANK, f"the limit on rank is {limits.MAX_RANK}")
    check_size(info.size)
    require(
        info.min >= I32_MIN and info.max <= I32_MAX,
        f"{name} can overflow: it runs from {info.min} to {info.max}, outside i32",
    )
    return info
