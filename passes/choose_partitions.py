"""The choose-partitions pass."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from tablenet_ir.design.workload import Workload
from tablenet_ir.ir import ops
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.recipes import Linear
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.sums import TableSum, Term, plane_terms, sum_ops
from tablenet_ir.ir.tables import ENTRIES, LinearTable
from tablenet_ir.passes.base import Edit, Observer, Pass, edited, edited_where_valid, layers, namer
from tablenet_ir.passes.share_tables import ShareTables
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import find_target
from tablenet_ir.targets.chooser import partitions, preference


@dataclass(frozen=True)
class Cut:
    """A partition. With `trim`, each element gets only the index bits that its range needs."""

    chunk: tuple[int, ...]
    planes: int
    order: str = "contiguous"
    trim: bool = False


@dataclass(frozen=True)
class _Planes:
    """What a sum computes: the number in the low `bits` planes of its input, shifted."""

    bits: int
    signed: bool
    shift: int

    def terms(self, table: str, planes: int) -> tuple[Term, ...]:
        terms = plane_terms(table, self.bits, planes, self.signed and planes < self.bits)
        return tuple(replace(term, shift=term.shift + self.shift) for term in terms)


@dataclass(frozen=True)
class ChoosePartitions(Pass):
    """Give each layer the chunk and planes that the target's cost model prefers.

    `chunk` and `planes` pin a choice, and `table` limits the pass to one table. An entry type that
    becomes too narrow is widened. Entries are rounded once each, so a sum moves by at most half a
    unit per lookup, old and new, times that lookup's shift. Where the scaled weights are whole
    numbers, results stay the same bit for bit.
    """

    name = "choose-partitions"
    target: str = "host"
    chunk: int = 0
    planes: int = 0
    table: str = ""
    cuts: Mapping[str, Cut] = field(default_factory=dict)  # decisions already taken, by table

    def apply(self, module: Module, observe: Observer | None = None) -> Module:
        if min(self.chunk, self.planes) < 0:
            raise TableNetError("chunk and planes must be at least 1")
        only = "@" + self.table.lstrip("@") if self.table else None
        if only and only not in module.scope.tables:
            raise TableNetError(f"there is no table {only}")
        module = ShareTables().apply(module)  # a table per plane becomes one table to cut
        names, edits = namer(module), []
        for table, sums in layers(module):
            meanings = [_meaning(table, total) for total in sums]
            known = [meaning for meaning in meanings if meaning is not None]
            alike = len(known) == len(sums) and len({(m.bits, m.signed) for m in known}) == 1
            if alike and only in (None, table.name) and (not self.cuts or table.name in self.cuts):
                cut = self.cuts.get(table.name) or self._best(module, table, sums[0], known[0])
                edits.append(_recut(module, names, table, list(zip(sums, known, strict=True)), cut))
        made = [edit for edit in edits if edit]
        pinned = self.chunk or self.planes or self.cuts
        return edited(module, made) if pinned else edited_where_valid(module, made)

    def _best(self, module: Module, table: LinearTable, total: TableSum, number: _Planes) -> Cut:
        cut, target = table.partition, find_target(self.target)
        head = cut.format.head_bits if cut.format else 0
        choices = partitions(cut.inputs, number.bits, head, self.chunk, self.planes)
        designs = [design_of(module, table, total, number.terms("", n), m) for m, n in choices]
        best = min(designs, key=lambda design: preference(target, design))
        return Cut((best.chunk,), best.planes, cut.order, trim=cut.widths is not None)


def design_of(
    module: Module, table: LinearTable, total: TableSum, terms: tuple[Term, ...], chunk: int
) -> Workload:
    """A layer under another partition, with zero rates from the table's `zeros` hint."""
    cut, planes = table.partition, max(term.planes for term in terms)
    form: Literal["dense", "sliding", "overlap"] = "dense"
    taps = 1
    if isinstance(window := module.scope.statements[total.x], ops.Window):
        form, taps = "sliding", window.geometry.taps
    if isinstance(scatter := module.only_users.get(total.name), ops.OverlapAdd):
        form, taps = "overlap", scatter.geometry.taps
    growth = math.sqrt(chunk / cut.sizes.max()) * (2**planes - 1) / (2**cut.planes - 1)
    peak = growth * table.extremes.peak
    fitting = [entry.bits for entry in ENTRIES if peak <= entry.max and not entry.is_float]
    declared = table.recipe.entry.bits if table.recipe.entry else 0
    busy = ((1 - table.recipe.zeros) * (1 - 0.5**term.planes) for term in terms)
    return Workload(
        form=form,
        positions=module.scope.values[total.name].size // table.outputs,
        groups=cut.groups,
        inputs=cut.inputs,
        width=table.width,
        taps=taps,
        chunk=chunk,
        planes=planes,
        digit_bits=replace(cut, planes=planes).digit_bits,
        entry_bits=declared if table.is_float else max(min(fitting, default=32), declared),
        density=tuple(1 - (1 - share) ** chunk for share in busy),
        is_float=table.is_float,
        peak=peak,
    )


def _meaning(table: LinearTable, total: TableSum) -> _Planes | None:
    """The number that a sum's terms read, if they cover its planes once each."""
    if table.bias is not None or table.symmetric:
        return None
    cut = table.partition
    worth: dict[int, int] = {}
    for term in total.terms:
        for bit in range(term.planes):
            negative = cut.signed and not cut.format and bit == cut.planes - 1
            weight = (-term.weight if negative else term.weight) << bit
            worth[term.plane + bit] = worth.get(term.plane + bit, 0) + weight
    bits, lowest = len(worth), worth.get(0, 0)
    signed = worth.get(bits - 1, 0) < 0
    expected = {at: (-lowest if signed and at == bits - 1 else lowest) << at for at in range(bits)}
    if worth != expected or lowest < 1 or lowest.bit_count() != 1:
        return None
    if cut.format and (signed or bits != cut.format.planes):
        return None
    return _Planes(bits, signed, lowest.bit_length() - 1)


def _recut(
    module: Module,
    names: Builder,
    table: LinearTable,
    sums: list[tuple[TableSum, _Planes]],
    cut: Cut,
) -> Edit | None:
    edit, number, old = Edit(), sums[0][1], table.partition
    planes = min(cut.planes, number.bits)
    signed = old.signed if old.format else number.signed and planes == number.bits
    recipe = replace(table.recipe, chunk=cut.chunk, planes=planes, order=cut.order, signed=signed)
    inputs = [module.scope.values[total.x] for total, _ in sums]
    highest = np.max([np.broadcast_to(x.hi, x.shape[-1]) for x in inputs], axis=0)
    needed = np.frexp(highest.reshape(old.groups, -1).max(axis=0))[1]
    if old.widths and (needed > old.widths)[np.less(old.widths, old.planes)].any():
        return None  # the widths cut bits off, which other planes could not repeat
    recipe = replace(recipe, widths=None)
    if cut.trim and not old.format and min(x.min for x in inputs) >= 0 and not number.signed:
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
