"""The fold-biases pass."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.sums import TableSum, find_sums
from tablenet_ir.passes.base import Edit, Observer, Pass, edited_where_valid, layers, namer
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError


@dataclass(frozen=True)
class FoldBiases(Pass):
    """Move the constants that are added to a layer into its start value, or into its rows.

    `into="start"` keeps row 0 zero, so it can still be skipped. `into="rows"` is the paper's form:
    a row is counted once per term, with that term's shift and sign, so the rows take the quotient
    and the start value any remainder. Integer results stay the same bit for bit; float ones move
    by rounding alone.
    """

    name = "fold-biases"
    into: str = "start"

    def apply(self, module: Module, observe: Observer | None = None) -> Module:
        if self.into not in ("start", "rows"):
            raise TableNetError(f"into must be start or rows, not {self.into!r}")
        if self.into == "rows":
            module = edited_where_valid(module, _into_rows(module))
        names = namer(module)
        edits = (_with_start(module, names, total) for total in find_sums(module).values())
        return edited_where_valid(module, [edit for edit in edits if edit])


def _into_rows(module: Module) -> list[Edit]:
    names, edits = namer(module), []
    for table, (total, *others) in layers(module):
        counted = sum(term.weight for term in total.terms)
        if others or not counted or table.symmetric or not total.constant.any():
            continue
        if table.is_float:
            share, rest = total.constant / counted, np.zeros(table.outputs)
        else:
            share, rest = np.divmod(total.constant, counted)
        if edit := _with_start(module, names, total, rest):
            bias = share if table.bias is None else share + table.bias.astype(share.dtype)
            edit.put(replace(table.recipe, bias=edit.const(names, f"{table.name}.bias", bias)))
            edits.append(edit)
    return edits


def _with_start(
    module: Module, names: Builder, total: TableSum, constant: Array | None = None
) -> Edit | None:
    """The sum without its constant adds, and with `constant` as a start value."""
    members = [module.scope.statements[name] for name in total.members]
    gathers = [op for op in members if isinstance(op, ops.Gather)]
    adds = [op for op in members if isinstance(op, ops.Add | ops.Sub) and op.y not in total.members]
    if constant is None and not adds:
        return None
    constant = total.constant if constant is None else constant
    carrier, term = min(zip(gathers, total.terms, strict=True), key=lambda pair: pair[1].shift)
    if constant.dtype.kind == "f":
        start = (constant / term.weight).astype(np.float32)
    else:
        start, remainder = np.divmod(constant, term.weight)
        if remainder.any():
            return None
    edit = Edit({op.name: [] for op in adds})
    held = None
    if start.any():
        held = edit.const(names, f"{term.table}.start", start)
    # What fed a removed add takes over its name, which later ops know.
    heirs: dict[str, str] = {}
    for op in reversed(adds):
        heirs[op.x] = heirs.get(op.name, op.name)
    for member in members:
        if member.name not in edit.replaced:
            kept = replace(member, name=heirs.get(member.name, member.name))
            if isinstance(kept, ops.Gather):
                kept = replace(kept, start=held if member is carrier else None)
            edit.replaced[member.name] = [kept]
    return edit
