"""Counts a module's tables, bytes, lookups and additions layer by layer, for `inspect`."""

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
    """The figures of one layer, which here is a sum of lookups or a single `lut.map`.

    `name` is that of the layer's first table, and `input` is the type of the value that it looks
    up. `chunk` and `planes` are empty for `lut.map`. The other fields are as in `Figures`. A table
    that several layers share adds to the count and bytes of the first one only, so the layers add
    up to the whole. A layer in a loop runs `turns` times, and its work counts them all.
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
    turns: int = 1


def layer_figures(module: Module) -> list[LayerFigures]:
    """The figures of each layer, in the order of the program."""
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
        first, turns = tables[0], scope.turns(op.name)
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
                lookups=turns * sum(member.lookups(scope) for member in members),
                adds=turns * sum(member.adds(scope) for member in members),
                turns=turns,
            )
        )
    return result


def _input_type(module: Module, x: str, table: SumTable | MapTable) -> str:
    """The type of `x` as text, such as "u4[784]". Minifloats and codebooks say what they are."""
    info = module.scope.values[x]
    minifloat = table.partition.format if isinstance(table, SumTable) else None
    if isinstance(table, SumTable) and table.partition.codebook:
        return f"{info.scalar}{list(info.shape)} codebook"
    return f"{minifloat or info.scalar}{list(info.shape)}"


def _chunks(tables: Sequence[SumTable | MapTable]) -> int:
    """The number of tables as the paper counts them: one for each chunk of each group."""
    return sum(
        t.partition.chunks * t.partition.groups if isinstance(t, SumTable) else 1 for t in tables
    )
