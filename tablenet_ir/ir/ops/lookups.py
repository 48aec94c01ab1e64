"""The ops that read tables."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from tablenet_ir.ir.errors import require
from tablenet_ir.ir.ops.base import Op
from tablenet_ir.ir.schema import Int, MaybeConst, MaybeInt, TableRef, Value
from tablenet_ir.ir.types import Info

if TYPE_CHECKING:
    from tablenet_ir.ir.scope import Scope


@dataclass(frozen=True)
class Index(Op):
    mnemonic = "lut.index"
    table: TableRef
    x: Value
    _: KW_ONLY
    plane: Int = 0
    planes: MaybeInt = None

    def infer(self, scope: Scope) -> Info:
        partition, x = scope.sum_table(self.table).partition, scope.integer(self.x)
        inputs = partition.inputs * partition.groups
        require(
            x.shape[-1:] == (inputs,),
            f"{self.table} takes {inputs} elements on the last axis, but {self.x} is {x}",
            "x",
        )
        top = partition.format.mantissa_bits if partition.format else 31
        require(0 <= self.plane <= top, f"plane must be from 0 to {top}", "plane")
        require(
            self.planes is None or 1 <= self.planes <= partition.planes,
            f"planes must be from 1 to the table's {partition.planes}",
            "planes",
        )
        if partition.format:
            require(
                x.min >= 0 and x.max >> partition.format.bits == 0,
                f"{self.x} runs from {x.min} to {x.max}, outside the codes of {self.table}",
                "x",
            )
        if partition.whole_floats:
            whole = self.plane == 0 and self.planes in (None, partition.planes)
            require(whole, f"{self.table} takes whole codes, not planes", "plane")
        last = np.tile((1 << partition.index_bits) - 1, partition.groups)
        return Info.integer((*x.shape[:-1], len(last)), 0, last)


@dataclass(frozen=True)
class Gather(Op):
    mnemonic = "lut.gather"
    table: TableRef
    index: Value
    _: KW_ONLY
    start: MaybeConst = None

    def infer(self, scope: Scope) -> Info:
        table, index = scope.sum_table(self.table), scope.integer(self.index, "index")
        rows = np.tile(1 << table.partition.index_bits, table.partition.groups)
        producer = scope.statements[self.index]
        if isinstance(producer, Index):
            require(
                scope.sum_table(producer.table).partition.gives_same_indices(table.partition),
                f"{self.index} was cut for {producer.table}, and {self.table} is cut differently",
                "index",
            )
        require(
            index.shape[-1:] == rows.shape,
            f"{self.table} takes {len(rows)} indices on the last axis, but {self.index} is {index}",
            "index",
        )
        require(
            index.min >= 0 and (index.hi < rows).all(),
            f"{self.index} runs from {index.min} to {index.max}, outside the rows of {self.table}",
            "index",
        )
        start = 0 if self.start is None else self.start
        begin = scope.broadcast(start, (table.outputs,), "start")
        shape = (*index.shape[:-1], table.outputs)
        if table.is_float:
            return Info.real(shape)
        scope.integers(start, "start")
        low, high = table.sum_bounds(producer.planes if isinstance(producer, Index) else None)
        return Info.integer(shape, low + begin, high + begin)

    def lookups(self, scope: Scope) -> int:
        return scope.values[self.index].size

    def adds(self, scope: Scope) -> int:
        return scope.values[self.name].size * (scope.sum_table(self.table).partition.chunks - 1)


@dataclass(frozen=True)
class Map(Op):
    mnemonic = "lut.map"
    table: TableRef
    x: Value

    def infer(self, scope: Scope) -> Info:
        table, x = scope.map_table(self.table), scope.integer(self.x)
        last = table.first + table.data.shape[1] - 1
        require(
            table.first <= x.min and x.max <= last,
            f"{self.x} runs from {x.min} to {x.max}, but {self.table} covers {table.first} to "
            f"{last}; clamp it first",
            "x",
        )
        if table.entry.is_float:
            return Info.real(x.shape)
        reached = table.data[:, x.min - table.first : x.max - table.first + 1]
        if x.shape[-1:] == (len(reached),):
            return Info.integer(x.shape, reached.min(axis=1), reached.max(axis=1))
        return Info.integer(x.shape, reached.min(), reached.max())

    def lookups(self, scope: Scope) -> int:
        return scope.values[self.x].size
