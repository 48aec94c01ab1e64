"""Writes a layer's table and lookups anew, and rescales the sum so that what follows still fits."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.editing.recoding import Recoding
from tablenet_ir.editing.rewrite import Rewrite, half_step
from tablenet_ir.ir import ops
from tablenet_ir.ir.coverage import bits_to_read
from tablenet_ir.ir.errors import RuleError
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.sums import TableSum, Term, sum_ops
from tablenet_ir.ir.tables import NAMED_ENTRIES, LinearTable
from tablenet_ir.ir.types import Scalar
from tablenet_ir.passes.repartition import Planes
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError

_ROOM = 2.0**30  # what a sum may reach, so that another can still be added to it
_ROUNDING = 0.5  # how far an entry is from the product that it stands for, at most
_UNROUNDED = Scalar("f", 32)


@dataclass(frozen=True)
class Changes:
    """What is asked for. None keeps what the layer has."""

    chunk: tuple[int, ...] | None = None
    planes: int | None = None
    entry: Scalar | None = None
    recoding: Recoding | None = None


def rebuilt(module: Module, old: LinearTable, sums: list[TableSum], changes: Changes) -> Module:
    """The module in which the sums read all the bits of their inputs from a changed table."""
    rewrite, recoding = Rewrite(module), changes.recoding or Recoding()
    inputs = [module.scope.values[total.x] for total in sums]
    is_signed = min(x.min for x in inputs) < 0 and not old.partition.format
    bits = max(bits_to_read(module.scope, old, total.x) for total in sums)
    if is_signed:
        bits = Scalar.holding(min(x.min for x in inputs), max(x.max for x in inputs)).bits
    table = _repartitioned(old, changes, bits, is_signed)
    planes = table.partition.planes
    number = Planes(planes if old.partition.codebook else bits, is_signed, 0)
    terms = number.terms(table.name, planes)

    coarser = np.zeros(table.outputs, np.int64)
    if not table.is_float:
        coarser = _doublings_of_unit(old, table, sums, terms, changes)
        table = replace(table, scale=table.scale / np.exp2(coarser))
    recipe = replace(
        table.recipe,
        entry=changes.entry or _entry_that_fits(old, table),
        scale=rewrite.numbers(f"{table.name}.scale", table.scale),
    )
    if recoding.codebook is not None:
        held = rewrite.edit.const(rewrite.names, str(recipe.codebook), recoding.codebook)
        recipe = replace(recipe, codebook=held)
    rewrite.edit.put(recipe)
    for total in sums:
        _write_sum(rewrite, old, table, total, terms, coarser)
    return rewrite.finished()


def _repartitioned(old: LinearTable, changes: Changes, bits: int, is_signed: bool) -> LinearTable:
    """The table with its new partition, whose entries have the old unit."""
    partition, recoding = old.partition, changes.recoding or Recoding()
    if recoding.codebook is not None:
        partition = replace(partition, codebook=tuple(recoding.codebook.tolist()))
    planes = min(changes.planes or partition.planes, bits)
    if partition.codebook:
        planes = len(partition.codebook).bit_length() - 1
        if changes.planes not in (None, planes):
            raise TableNetError(
                f"{old.name} has a codebook, whose codes are read whole; use --bits "
                f"{changes.planes} to give it fewer or more"
            )
    signed = partition.signed if partition.format else is_signed and planes == bits
    chunk = changes.chunk or partition.chunk
    partition = replace(partition, chunk=chunk, planes=planes, signed=signed, widths=None)
    try:
        partition.check()
    except RuleError as error:
        raise TableNetError(f"{old.name}: {error}") from None
    symmetric = old.symmetric and not signed
    recipe = replace(old.recipe, chunk=chunk, planes=planes, signed=signed, symmetric=symmetric)
    density = None if changes.recoding else recipe.density  # it was measured on the old codes
    recipe = replace(recipe, widths=None, bias=None, density=density)
    return LinearTable(recipe, partition, old.weights, old.scale * recoding.step, None, symmetric)


def _doublings_of_unit(
    old: LinearTable,
    table: LinearTable,
    sums: list[TableSum],
    terms: tuple[Term, ...],
    changes: Changes,
) -> Array:
    """How often to double each output's unit, or to halve it where that is negative.

    The unit gets finer to make up for smaller digits and to fill a wider entry type. It gets
    coarser where entries would not fit a type that has to stay, or sums would not fit 32 bits.
    """
    entry, step = changes.entry or old.entry, (changes.recoding or Recoding()).step
    finer = 0
    if (table.scaled_weights() % 1).any() or table.partition.codebook:
        fewer = 0 if old.partition.codebook else old.partition.planes - table.partition.planes
        finer = max(math.ceil(fewer - math.log2(step)), 0) + max(entry.bits - old.entry.bits, 0)
    extremes = replace(table, recipe=replace(table.recipe, entry=_UNROUNDED)).extremes
    slack = _ROUNDING * table.partition.chunks
    reach = (np.abs(extremes.sums).max(axis=0) + slack) * sum(abs(t.weight) for t in terms)
    excess = (reach + np.max([np.abs(total.constant) for total in sums], axis=0)) / _ROOM
    above = extremes.greatest_entries / (entry.max + _ROUNDING)
    below = extremes.least_entries / (entry.min - _ROUNDING)
    with np.errstate(divide="ignore"):
        to_fit = np.floor(np.log2(np.maximum(above, below))) + 1
    if not (changes.entry or changes.recoding):
        to_fit = np.minimum(to_fit, 0)  # the type is widened instead, which loses nothing
    doublings = np.maximum(np.maximum(to_fit, np.ceil(np.log2(excess))), -finer)
    return np.asarray(doublings, np.int64)


def _entry_that_fits(old: LinearTable, table: LinearTable) -> Scalar | None:
    """The type that the table had, or the next that holds its entries. `int` stays `int`."""
    if old.recipe.entry is None:
        return None
    low, high = table.extremes.entries
    wider = (e for e in NAMED_ENTRIES if e.is_float == old.is_float and e.bits >= old.entry.bits)
    return next((entry for entry in wider if entry.min <= low and high <= entry.max), old.entry)


def _write_sum(
    rewrite: Rewrite,
    old: LinearTable,
    table: LinearTable,
    total: TableSum,
    terms: tuple[Term, ...],
    coarser: Array,
) -> None:
    """Replace a sum, and the shift right that follows it if there is one."""
    stem, lowest = table.name[1:], min(total.terms, key=lambda term: term.plane)
    last: Statement = rewrite.scope.statements[total.name]
    right = np.zeros((), np.int64)
    if isinstance(user := rewrite.module.only_users.get(total.name), ops.Shr):
        last, right = user, rewrite.scope.array(user.amount).astype(np.int64)
    doublings = coarser + lowest.shift - lowest.plane
    constant = (total.constant + _in_rows(old, total.terms) - half_step(right)) / np.exp2(doublings)
    right = right - doublings
    constant = constant + half_step(right) - _in_rows(table, terms)
    constant = constant.astype(np.float32) if table.is_float else np.rint(constant).astype(np.int64)

    new: list[Statement] = [
        *sum_ops(rewrite.names, f"%{stem}", total.x, terms, table.partition.planes)
    ]
    if constant.any():
        held = rewrite.numbers(f"{table.name}.b", constant)
        new.append(ops.Add(rewrite.names.fresh(total.name), new[-1].name, held))
    new += rewrite.shifts(new[-1].name, right, stem)
    rewrite.edit.replaced |= {name: [] for name in total.members}
    rewrite.edit.replaced[last.name] = [
        *new[:-1],
        replace(new[-1], name=last.name, origin=last.origin),
    ]


def _in_rows(table: LinearTable, terms: tuple[Term, ...]) -> Array:
    """What the rows add to a sum beyond the product: a bias, or the midpoints of symmetry."""
    each = np.zeros(table.outputs) if table.bias is None else table.bias
    if table.symmetric:
        each = each - table.product_of_midpoints()
    return np.asarray(each * sum(term.weight for term in terms))
