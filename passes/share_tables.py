"""The share-tables pass."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.constants import Const
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.recipes import SumRecipe
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.tables import LinearTable, MapTable, SumTable
from tablenet_ir.passes.base import Edit, Observer, Pass, edited_where_valid, namer
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True)
class ShareTables(Pass):
    """Keep one of all tables that are equal, or equal but for a shift.

    It works across planes and across layers. Results stay the same bit for bit.
    """

    name = "share-tables"

    def apply(self, module: Module, observe: Observer | None = None) -> Module:
        return _share_shifted(_share_equal(module))


def _digest(data: Array) -> Hashable:
    return data.shape, data.dtype, hashlib.sha256(np.ascontiguousarray(data).data).digest()


def _content(const: Const) -> Hashable:
    """The digest of a constant, which is kept because this pass runs several times."""
    if "digest" not in const.memo:
        const.memo["digest"] = _digest(const.data)
    digest: Hashable = const.memo["digest"]
    return digest


def _share_equal(module: Module) -> Module:
    read = {name for table in module.tables for name in table.uses}
    contents = {const.name: _content(const) for const in module.consts if const.name in read}
    first: dict[Hashable, str] = {}
    renames = {}
    for table in module.tables:
        plain = table.without_hints() if isinstance(table, SumRecipe) else table
        key = replace(plain, name="").renamed(lambda name: str(contents[name]))
        renames[table.name] = first.setdefault(key, table.name)
    if len(first) == len(module.tables):
        return module.pruned()
    shared = tuple(op.renamed(lambda name: renames.get(name, name)) for op in module.ops)
    return replace(module, ops=shared).pruned()


def _exact_entries(table: SumTable | MapTable) -> tuple[Hashable, Array] | None:
    """A kind of table and whole numbers in which its entries are linear, if there are any."""
    if table.entry.is_float:
        return None
    if isinstance(table, MapTable):
        return table.first, table.data.astype(np.int64)
    if not isinstance(table, LinearTable):
        return (table.partition, "rows"), table.expand().astype(np.int64)
    if table.bias is not None or table.symmetric or table.partition.format:
        return None
    if any(number % 1 for number in table.partition.codebook or ()):
        return None
    weights = table.scaled_weights()
    return (table.partition, weights.astype(np.int64)) if (weights % 1 == 0).all() else None


def _share_shifted(module: Module) -> Module:
    families: dict[Hashable, list[tuple[int, str]]] = {}
    for table in module.scope.tables.values():
        if (exact := _exact_entries(table)) and (bits := int(np.bitwise_or.reduce(exact[1], None))):
            shift = (bits & -bits).bit_length() - 1
            families.setdefault((exact[0], _digest(exact[1] >> shift)), []).append(
                (shift, table.name)
            )
    names, edits = namer(module), []
    for family in families.values():
        (least, kept), *others = sorted(family, key=lambda member: member[0])
        for shift, name in others:
            edits.append(edit := Edit())
            for op in module.ops:
                if isinstance(op, ops.Index) and op.table == name:
                    edit.put(replace(op, table=kept))
                elif isinstance(op, ops.Gather | ops.Map) and op.table == name:
                    edit.replaced[op.name] = _shifted(replace(op, table=kept), shift - least, names)
    return edited_where_valid(module, edits)


def _shifted(lookup: ops.Gather | ops.Map, shift: int, names: Builder) -> list[Statement]:
    """A lookup in a table that is `shift` bits smaller than the one it had."""
    if not shift:
        return [lookup]
    inner = replace(lookup, name=names.fresh(f"{lookup.name}.low"))
    if not isinstance(inner, ops.Gather) or inner.start is None:
        return [inner, ops.Shl(lookup.name, inner.name, shift)]
    raised = ops.Shl(names.fresh(f"{lookup.name}.up"), inner.name, shift)
    return [replace(inner, start=None), raised, ops.Add(lookup.name, raised.name, inner.start)]
