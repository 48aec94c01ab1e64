"""The drop-dead pass."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.sums import TableSum
from tablenet_ir.ir.tables import LinearTable
from tablenet_ir.passes.base import Edit, Observer, Pass, edited_where_valid, layers, namer
from tablenet_ir.support.arrays import Array

_ELEMENTWISE = (ops.Add, ops.Sub, ops.Shl, ops.Shr, ops.Clamp, ops.Map)
_PER_CHANNEL = (*_ELEMENTWISE, ops.PoolMax, ops.Window, ops.Reshape)


@dataclass(frozen=True)
class DropDead(Pass):
    """Remove inputs that a layer does not need, and the outputs that only fed them.

    An input is dead if its weights are all zero, or if it is zero for every possible input; with
    samples, also if it is zero in all of them. Without samples and with `chunk = 1`, results stay
    the same bit for bit. Longer chunks are cut anew, with the bound of `choose-partitions`.
    A layer is left alone unless more than the share `least` of its inputs is dead.
    """

    name = "drop-dead"
    least: float = 0.0

    def apply(self, module: Module, observe: Observer | None = None) -> Module:
        # A table is edited as a reader and as a writer, so neighbours take turns.
        for turn in (0, 1):
            module = _drop(module, observe, turn, self.least)
        return module


def _drop(module: Module, observe: Observer | None, turn: int, least: float) -> Module:
    plain = {
        sums[0].name: (table, sums[0])
        for table, sums in layers(module)
        if len(sums) == 1
        and table.partition.groups == 1
        and not (table.symmetric or table.recipe.widths)
    }
    readers = list(plain.values())[turn::2]
    seen = observe(module, [total.x for _, total in readers]) if observe and readers else {}
    names, edits, touched = namer(module), [], set[str]()
    for table, total in readers:
        x = module.scope.values[total.x]
        live = table.scaled_weights().any(axis=0) & ((x.lo != 0) | (x.hi != 0))
        if total.x in seen:
            live &= seen[total.x].any(axis=0)
        if 1 - live.mean() <= least or not live.any():
            continue
        path = _path(module, total, plain)
        if path:
            edit = _drop_channels(module, names, plain[path[0]], path[1:], table, live)
        else:
            edit = _drop_inputs(module, names, table, total, live)
        if edit and touched.isdisjoint(edit.replaced):
            touched.update(edit.replaced)
            edits.append(edit)
    return edited_where_valid(module, edits)


def _path(module: Module, total: TableSum, sums: Container[str]) -> list[str]:
    """The values from the layer that feeds only this one, if every op between keeps channels."""
    path, uses = [total.x], len(total.terms)
    while module.use_counts[path[0]] == uses:
        if path[0] in sums:
            return path
        op, uses = module.scope.statements[path[0]], 1
        if not isinstance(op, _PER_CHANNEL) or len(set(op.uses) & module.scope.values.keys()) > 1:
            break
        if isinstance(op, ops.Map) and len(module.scope.map_table(op.table).data) > 1:
            break
        if isinstance(op, ops.Window) and op.groups > 1:
            break
        if isinstance(op, ops.Reshape) and op.shape[-1] % module.scope.values[op.x].shape[-1]:
            break
        path.insert(0, op.x)
    return []


def _drop_channels(
    module: Module,
    names: Builder,
    writer: tuple[LinearTable, TableSum],
    path: list[str],
    reader: LinearTable,
    live: Array,
) -> Edit | None:
    edit, (table, total) = Edit(), writer
    kept = np.asarray(live.reshape(-1, table.outputs).any(axis=0))
    if kept.all():
        return None
    recipe = table.recipe

    def trimmed(name: str) -> str:
        if name not in module.scope.consts or name in (recipe.density, recipe.codebook):
            return name
        data = module.scope.consts[name].data
        if data.ndim == 0 or data.shape[-1] % len(kept):
            return name
        return edit.const(names, name, data[..., np.resize(kept, data.shape[-1])])

    for name in (*total.members, *path):
        op: Statement = module.scope.statements[name].renamed(trimmed)
        if isinstance(op, ops.Reshape):
            op = replace(op, shape=(*op.shape[:-1], op.shape[-1] // len(kept) * int(kept.sum())))
        if isinstance(op, ops.Noted) and op.source and op.kept is None:
            left = np.flatnonzero(np.resize(kept, module.scope.values[name].shape[-1]))
            op = replace(op, kept=edit.const(names, f"@{name[1:]}.kept", left))
        edit.put(op)
    rows = edit.const(names, table.recipe.weights, table.weights.data[kept])
    edit.put(replace(table.recipe, weights=rows).renamed(trimmed))
    columns = reader.weights.data[:, np.resize(kept, len(live))]
    edit.put(replace(reader.recipe, weights=edit.const(names, reader.recipe.weights, columns)))
    return edit


def _drop_inputs(
    module: Module, names: Builder, table: LinearTable, total: TableSum, live: Array
) -> Edit | None:
    """Pick out a dense layer's live inputs, if enough are dead to pay for the `take`."""
    if live.mean() > 0.75 or isinstance(module.scope.statements[total.x], ops.Window):
        return None
    edit, axis = Edit(), len(module.scope.values[total.x].shape)
    positions = edit.const(names, f"{table.name}.live", np.flatnonzero(live))
    take = ops.Take(names.fresh(f"{total.x}.live"), total.x, positions, axis=axis)
    indices = [op for op in module.ops if isinstance(op, ops.Index) and op.table == table.name]
    for index in indices:
        edit.put(replace(index, x=take.name))
    edit.replaced[indices[0].name].insert(0, take)
    columns = edit.const(names, table.recipe.weights, table.weights.data[:, live])
    edit.put(replace(table.recipe, weights=columns))
    return edit
