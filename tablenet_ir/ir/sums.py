"""Finds the sums of shifted lookups that make up a layer. Passes and backends share it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.recipes import Linear, Recipe
from tablenet_ir.ir.scope import Scope
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True)
class Term:
    """`sign * (gather(table, index(x, plane, planes)) << shift)`."""

    table: str
    plane: int
    planes: int
    shift: int
    sign: int = 1

    @property
    def weight(self) -> int:
        return self.sign << self.shift


@dataclass(frozen=True, eq=False)
class TableSum:
    """The value `name`: terms on the input `x` over tables that are alike, plus `constant`.

    `constant` has one number per output. `members` are the ops from the gathers to `name`; nothing
    else uses their results.
    """

    name: str
    x: str
    terms: tuple[Term, ...]
    constant: Array
    members: tuple[str, ...]

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.table for term in self.terms))

    def scaled(self, shift: int, sign: int) -> TableSum:
        terms = (replace(t, shift=t.shift + shift, sign=t.sign * sign) for t in self.terms)
        return replace(self, terms=tuple(terms), constant=self.constant * (sign << shift))


def find_sums(module: Module) -> dict[str, TableSum]:
    """The largest sums in a module, by result."""
    scope = module.scope
    sums: dict[str, TableSum] = {}

    def private(name: object) -> TableSum | None:
        return sums.get(name) if isinstance(name, str) and module.use_counts[name] == 1 else None

    for op in module.ops:
        found = None
        if isinstance(op, ops.Gather):
            found = _single(scope, op)
        elif isinstance(op, ops.Shl) and isinstance(op.amount, int) and (x := private(op.x)):
            if max(term.shift for term in x.terms) + op.amount <= 31:
                found = x.scaled(op.amount, 1)
        elif isinstance(op, ops.Add | ops.Sub) and (x := private(op.x)):
            found = _joined(scope, op, x, private(op.y))
        if found:
            for name in op.uses:
                if name in found.members:
                    del sums[name]
            sums[op.name] = replace(found, name=op.name, members=(*found.members, op.name))
    return sums


def _single(scope: Scope, gather: ops.Gather) -> TableSum | None:
    index, table = scope.statements[gather.index], scope.sum_table(gather.table)
    if not isinstance(index, ops.Index):
        return None
    term = Term(gather.table, index.plane, index.planes or table.partition.planes, 0)
    start = np.broadcast_to(scope.array(gather.start or 0), table.outputs)
    constant = start.astype(np.float64 if table.is_float else np.int64)
    return TableSum(gather.name, index.x, (term,), constant, ())


def _joined(scope: Scope, op: ops.Elementwise, x: TableSum, y: TableSum | None) -> TableSum | None:
    sign = -1 if isinstance(op, ops.Sub) else 1
    if y is not None:
        if x.x != y.x or _essence(scope, x) != _essence(scope, y):
            return None
        y = y.scaled(0, sign)
        return TableSum(
            op.name, x.x, x.terms + y.terms, x.constant + y.constant, x.members + y.members
        )
    if op.y in scope.values:
        return None
    addend = scope.array(op.y)
    if any(length != 1 for length in addend.shape[:-1]):
        return None
    return replace(x, constant=x.constant + sign * addend.ravel().astype(x.constant.dtype))


def _essence(scope: Scope, found: TableSum) -> Recipe:
    """The recipe of a sum's tables, without what may differ between its terms."""
    recipe = replace(scope.sum_table(found.terms[0].table).recipe, name="").without_hints()
    return replace(recipe, bias=None) if isinstance(recipe, Linear) else recipe


def plane_terms(table: str, bits: int, planes: int, signed: bool = False) -> tuple[Term, ...]:
    """The terms that cover `bits` planes. A sign plane stands alone and is subtracted."""
    plain = bits - signed
    terms = [Term(table, at, min(planes, plain - at), at) for at in range(0, plain, planes)]
    return (*terms, Term(table, plain, 1, plain, -1)) if signed else tuple(terms)


def plane_worths(partition: Partition, terms: Iterable[Term]) -> dict[int, int]:
    """How many times each plane of the input counts in a sum of these terms."""
    worths: dict[int, int] = {}
    for term in terms:
        for bit in range(term.planes):
            negative = partition.signed and not partition.format and bit == partition.planes - 1
            weight = (-term.weight if negative else term.weight) << bit
            worths[term.plane + bit] = worths.get(term.plane + bit, 0) + weight
    return worths


def sum_ops(
    names: Builder, stem: str, x: str, terms: tuple[Term, ...], planes: int
) -> Iterator[ops.Op]:
    """The ops of a sum whose first term is positive, on tables of `planes`. The last is the sum."""
    total = ""
    for term in terms:
        tag = str(term.plane) if len(terms) > 1 else ""
        index, value = names.fresh(f"{stem}.i{tag}"), names.fresh(f"{stem}.p{tag}")
        fewer = None if term.planes == planes else term.planes
        yield ops.Index(index, term.table, x, plane=term.plane, planes=fewer)
        yield ops.Gather(value, term.table, index)
        if term.shift:
            yield (shifted := ops.Shl(names.fresh(f"{stem}.s{tag}"), value, term.shift))
            value = shifted.name
        if total:
            join = ops.Add if term.sign > 0 else ops.Sub
            yield (joined := join(names.fresh(f"{stem}.a{tag}"), total, value))
            value = joined.name
        total = value


def emit_sum(
    builder: Builder, stem: str, x: str, terms: tuple[Term, ...], start: str | None = None
) -> str:
    """Add the ops of a sum, with names from `stem`. The first gather takes `start`."""
    planes = builder.scope.sum_table(terms[0].table).partition.planes
    for op in sum_ops(builder, stem, x, terms, planes):
        if start and isinstance(op, ops.Gather):
            op, start = replace(op, start=start), None
        builder.add(op)
    return op.name
