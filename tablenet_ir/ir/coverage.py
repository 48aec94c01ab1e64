"""Whether the lookups of each layer read every bit of their input exactly once.

A program that leaves a plane out, reads one twice or gives one the wrong shift is valid, and
computes something other than the product of its weights and its input.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.moves import path_to
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.sums import TableSum, find_sums, plane_worths
from tablenet_ir.ir.tables import LinearTable


@dataclass(frozen=True)
class Misreading:
    """`fault` finishes a sentence that starts "the lookups in `table`"."""

    table: LinearTable
    fault: str


def misreadings(module: Module) -> list[Misreading]:
    """At most one for each table."""
    scope = module.scope
    readers: dict[tuple[str, int], dict[str, list[TableSum]]] = {}
    for total in find_sums(module).values():
        table = scope.sum_table(total.tables[0])
        # A symmetric table gives a product only with the constant that makes up for its midpoints.
        if isinstance(table, LinearTable) and (total.constant.any() or not table.symmetric):
            by_weights = readers.setdefault((total.x, table.outputs), {})
            by_weights.setdefault(table.recipe.weights, []).append(total)
    found = {}
    for (x, _), by_weights in readers.items():
        together = _reads(total for sums in by_weights.values() for total in sums)
        for sums in by_weights.values():
            table = scope.sum_table(sums[0].tables[0])
            assert isinstance(table, LinearTable)
            planes = range(bits_to_read(scope, table, x))
            if len(by_weights) > 1 and all(together[plane] == 1 for plane in planes):
                continue  # one layer, which has weights of its own for each plane
            if fault := next(_faults(scope, table, sums), None):
                found[table.name] = Misreading(table, fault)
    return list(found.values())


def _reads(sums: Iterable[TableSum]) -> Counter[int]:
    """How often each plane is read. A table for each plane gives a sum for each plane."""
    terms = (term for total in sums for term in total.terms)
    return Counter(term.plane + bit for term in terms for bit in range(term.planes))


def bits_to_read(scope: Scope, table: LinearTable, x: str) -> int:
    """The planes that the value `x` has, as the table's partition sees it."""
    minifloat = table.partition.format
    return minifloat.planes if minifloat else scope.values[x].scalar.bits


def _faults(scope: Scope, table: LinearTable, sums: list[TableSum]) -> Iterator[str]:
    x, partition = sums[0].x, table.partition
    info, bits = scope.values[x], bits_to_read(scope, table, x)
    if not (info.min or info.max):
        return
    reads = _reads(sums)
    if missed := [plane for plane in range(bits) if not reads[plane]]:
        yield f"leave out {_planes(missed)} of {x}, which has {bits} bits"
    # Two whole readings of one value are two uses of a layer, and are right.
    fewest = min(reads[plane] for plane in range(bits))
    if repeated := [plane for plane in range(bits) if reads[plane] > fewest]:
        yield f"read {_planes(repeated)} of {x} more than once"
    if partition.widths:
        highest = np.broadcast_to(info.hi, info.shape[-1]).reshape(partition.groups, -1).max(axis=0)
        widths = np.array(partition.widths)
        if (highest >> widths)[widths < partition.planes].any():
            yield f"leave out the bits of {x} that lie above its widths"
    if len(sums) == 1:
        yield from _wrong_worths(scope, table, sums[0], bits)
    if (made := _bits_of_old_clamp(scope, x)) and made < len(reads) and not partition.format:
        yield f"read {len(reads)} bits of {x}, whose clamp leaves only {made}"


def _wrong_worths(scope: Scope, table: LinearTable, total: TableSum, bits: int) -> Iterator[str]:
    """Each plane must count twice the one below it, and a sign plane must be subtracted."""
    worths = plane_worths(table.partition, total.terms)
    top, is_signed = max(worths), scope.values[total.x].min < 0
    expected = {plane: worths[0] << plane for plane in range(top + 1 if is_signed else bits)}
    if is_signed or (worths[top] < 0 < worths[0] and top >= bits):
        expected[top] = -(worths[0] << top)
    if wrong := [plane for plane, worth in expected.items() if worths.get(plane) != worth]:
        yield f"give {_planes(wrong)} of {total.x} the wrong shift or sign"


def _bits_of_old_clamp(scope: Scope, x: str) -> int:
    """The bits that a compiled clamp leaves, if it has no `span` note to check it by; or else 0."""
    op, _ = path_to(scope, x)
    if not isinstance(op, ops.Clamp | ops.Quantize) or not op.source or op.span:
        return 0
    low, high = int(scope.array(op.min).min()), int(scope.array(op.max).max())
    return max(high - min(low, 0), 1).bit_length()


def _planes(planes: Iterable[int]) -> str:
    *others, last = map(str, planes)
    return f"planes {', '.join(others)} and {last}" if others else f"plane {last}"
