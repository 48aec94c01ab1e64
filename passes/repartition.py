"""Gives a layer in the IR another partition, and rewrites the ops that read its table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.design.layer import LayerDesign
from tablenet_ir.ir import ops
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.recipes import Linear
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.sums import TableSum, Term, plane_terms, plane_worths, sum_ops
from tablenet_ir.ir.tables import ENTRIES, LinearTable
from tablenet_ir.passes.base import Edit


@dataclass(frozen=True)
class Planes:
    """What a sum computes: the number in the low `bits` planes of its input, shifted."""

    bits: int
    signed: bool
    shift: int

    def terms(self, table: str, planes: int) -> tuple[Term, ...]:
        terms = plane_terms(table, self.bits, planes, self.signed and planes < self.bits)
        return tuple(replace(term, shift=term.shift + self.shift) for term in terms)


def planes_read(table: LinearTable, total: TableSum) -> Planes | None:
    """The number that a sum's terms read, if they cover its planes once each."""
    if table.bias is not None or table.symmetric:
        return None
    partition = table.partition
    if partition.codebook and [(t.plane, t.planes) for t in total.terms] != [(0, partition.planes)]:
        return None  # a codebook gives a number to a whole digit, and to no part of one
    worth = plane_worths(partition, total.terms)
    bits, lowest = len(worth), worth.get(0, 0)
    signed = worth.get(bits - 1, 0) < 0
    expected = {at: (-lowest if signed and at == bits - 1 else lowest) << at for at in range(bits)}
    if worth != expected or lowest < 1 or lowest.bit_count() != 1:
        return None
    if partition.codebook and signed:
        return None
    if partition.format and (signed or bits != partition.format.planes):
        return None
    return Planes(bits, signed, lowest.bit_length() - 1)


def repartition(
    module: Module,
    names: Builder,
    table: LinearTable,
    sums: list[tuple[TableSum, Planes]],
    design: LayerDesign,
) -> Edit | None:
    """The edit that gives a table the design's chunk, planes and order; None if it cannot.

    If the design has `widths`, each element gets only the index bits that its range needs. A table
    with a codebook keeps its planes.
    """
    edit, number, old = Edit(), sums[0][1], table.partition
    new_partition = design.partition
    planes = old.planes if old.codebook else min(new_partition.planes, number.bits)
    signed = old.signed if old.format else number.signed and planes == number.bits
    recipe = replace(
        table.recipe,
        chunk=new_partition.chunk,
        planes=planes,
        order=new_partition.order,
        signed=signed,
    )
    inputs = [module.scope.values[total.x] for total, _ in sums]
    highest = np.max([np.broadcast_to(x.hi, x.shape[-1]) for x in inputs], axis=0)
    needed = np.frexp(highest.reshape(old.groups, -1).max(axis=0))[1]
    if old.widths and (needed > old.widths)[np.less(old.widths, old.planes)].any():
        return None  # the widths leave bits out, which other planes could not repeat
    recipe = replace(recipe, widths=None)
    is_plain = not (old.format or old.codebook or number.signed)
    if design.widths and is_plain and min(x.min for x in inputs) >= 0:
        widths = edit.const(names, f"{table.name}.widths", np.minimum(needed, planes))
        recipe = replace(recipe, widths=widths)
    edit.put(_widened(module, table, recipe))
    for total, number in sums:
        edit.replaced |= {name: [] for name in total.members}
        terms = number.terms(table.name, planes)
        new: list[Statement] = [*sum_ops(names, f"%{table.name[1:]}", total.x, terms, planes)]
        if total.constant.any():
            is_float = total.constant.dtype.kind == "f"
            constant = total.constant.astype(np.float32) if is_float else total.constant
            new.append(ops.Add("", new[-1].name, edit.const(names, f"{table.name}.b", constant)))
        origin = module.scope.statements[total.name].origin
        edit.replaced[total.name] = [*new[:-1], replace(new[-1], name=total.name, origin=origin)]
    return edit


def _widened(module: Module, table: LinearTable, recipe: Linear) -> Linear:
    """The recipe, with an entry type that holds its entries."""
    if recipe.entry is None:
        return recipe
    low, high = replace(recipe, widths=None).resolve(module.scope).extremes.entries
    if recipe.entry.min <= low and high <= recipe.entry.max:
        return recipe
    return replace(recipe, entry=ENTRIES[-1] if table.is_float else None)
