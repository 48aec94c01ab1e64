"""What a module stores and does, counted without building a table."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.ir import limits, ops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.tables import MapTable, SumTable
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.sizes import format_size


@dataclass(frozen=True)
class Figures:
    """`lookups` and `adds` are per sample, over all turns, before zero rows are skipped."""

    tables: int  # one per chunk
    table_bytes: int  # every row, as the paper counts
    stored_bytes: int  # the rows that have to be kept, and the constants that ops read
    lookups: int
    adds: int


def read_tables(module: Module) -> list[SumTable | MapTable]:
    """The tables whose rows are read, in order of first use."""
    readers = (op for op in module.ops if isinstance(op, ops.Gather | ops.Map))
    return [module.scope.tables[name] for name in dict.fromkeys(op.table for op in readers)]


def constant_bytes(module: Module) -> int:
    """The size of the constants that ops read as they run."""
    names = {
        name
        for op in module.ops
        for spec, name in op.references()
        if not (isinstance(op, ops.Noted) and spec.name in ("step", "offset", "kept"))
    }
    return sum(const.data.nbytes for const in module.consts if const.name in names)


def figures(module: Module) -> Figures:
    tables, scope = read_tables(module), module.scope
    return Figures(
        tables=sum(
            t.partition.chunks * t.partition.groups if isinstance(t, SumTable) else 1
            for t in tables
        ),
        table_bytes=sum(table.table_bytes for table in tables),
        stored_bytes=sum(table.stored_bytes for table in tables) + constant_bytes(module),
        lookups=sum(op.lookups(scope) * scope.turns(op.name) for op in module.ops),
        adds=sum(op.adds(scope) * scope.turns(op.name) for op in module.ops),
    )


def check_table_bytes(module: Module, limit: str | int | None = None) -> None:
    """Refuse a module whose tables are too large to expand."""
    tables, allowed = read_tables(module), limits.table_bytes_limit(limit)
    needed = sum(table.table_bytes for table in tables)
    if needed > allowed:
        largest = max(tables, key=lambda table: table.table_bytes)
        raise TableNetError(
            f"the tables take {format_size(needed)} ({largest.name} takes "
            f"{format_size(largest.table_bytes)}), past the limit of "
            f"{format_size(allowed)}; lower chunk or planes, or raise the limit with "
            f"--max-table-bytes, max_table_bytes= or {limits.TABLE_BYTES_VARIABLE}"
        )
