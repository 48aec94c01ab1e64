"""A module's figures, layer by layer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.sums import find_sums
from tablenet_ir.ir.tables import MapTable, SumTable
from tablenet_ir.support.arrays import Shape


@dataclass(frozen=True)
class LayerFigures:
    """The lookups that make one value. A shared table counts in the first layer that reads it.

    `name` is that of its first table, and `input` the type of what is looked up. `chunk` and
    `planes` are empty for `lut.map`. The other fields are as in `Figures`.
    """

    name: str
    input: str
    output_shape: Shape
    chunk: tuple[int, ...]
    planes: int | None
    entry: str
    tables: int
    table_bytes: int
    stored_bytes: int
    lookups: int
    adds: int


def layer_figures(module: Module) -> list[LayerFigures]:
    scope, sums = module.scope, find_sums(module)
    summed = {name for found in sums.values() for name in found.members}
    by_name = {op.name: op for op in module.ops}
    counted: set[str] = set()
    result = []
    for op in module.ops:
        if op.name in sums:
            members = [by_name[name] for name in sums[op.name].members]
            x = sums[op.name].x
        elif isinstance(op, ops.Gather | ops.Map) and op.name not in summed:
            members, x = [op], op.x if isinstance(op, ops.Map) else op.index
        else:
            continue
        names = dict.fromkeys(m.table for m in members if isinstance(m, ops.Gather | ops.Map))
        tables = [scope.tables[name] for name in names]
        own = [table for table in tables if table.name not in counted]
        counted.update(names)
        first = tables[0]
        result.append(
            LayerFigures(
                name=first.name,
                input=_input_type(module, x, first),
                output_shape=scope.values[op.name].shape,
                chunk=first.partition.chunk if isinstance(first, SumTable) else (),
                planes=first.partition.planes if isinstance(first, SumTable) else None,
                entry=str(max((table.entry for table in tables), key=lambda entry: entry.bits)),
                tables=_chunks(own),
                table_bytes=sum(table.table_bytes for table in own),
                stored_bytes=sum(table.stored_bytes for table in own),
                lookups=sum(member.lookups(scope) for member in members),
                adds=sum(member.adds(scope) for member in members),
            )
        )
    return result


def _input_type(module: Module, x: str, table: SumTable | MapTable) -> str:
    info = module.scope.values[x]
    minifloat = table.partition.format if isinstance(table, SumTable) else None
    return f"{minifloat or info.scalar}{list(info.shape)}"


def _chunks(tables: Sequence[SumTable | MapTable]) -> int:
    return sum(
        t.partition.chunks * t.partition.groups if isinstance(t, SumTable) else 1 for t in tables
    )
