"""Single rows of a table, computed without building the rest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tablenet_ir.ir.tables import LinearTable, LiteralTable, MapTable, SumTable
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True)
class Row:
    """The entries that `index` selects in `chunk`, which counts through every group.

    In a table for `lut.map`, `index` is the input, and there is one entry per step of the period.
    """

    chunk: int
    index: int
    entries: Array


def row_count(table: SumTable | MapTable) -> int:
    return table.rows if isinstance(table, SumTable) else int(table.data.shape[1])


def rows(table: SumTable | MapTable, numbers: range) -> Iterator[Row]:
    for number in numbers:
        if isinstance(table, MapTable):
            yield Row(0, table.first + number, table.data[:, number])
            continue
        partition = table.partition
        group, within = divmod(number, int(partition.offsets[-1]))
        chunk = int(np.searchsorted(partition.offsets, within, side="right")) - 1
        index = within - int(partition.offsets[chunk])
        if isinstance(table, LinearTable):
            exact = _linear_row(table, group, chunk, index)
        else:
            assert isinstance(table, LiteralTable)
            exact = table.data[number]
        yield Row(group * partition.chunks + chunk, index, exact.astype(table.entry.dtype))


def _linear_row(table: LinearTable, group: int, chunk: int, index: int) -> Array:
    partition, outputs = table.partition, slice(group * table.width, (group + 1) * table.width)
    total = np.zeros(table.width)
    for slot in np.flatnonzero(partition.bits[chunk]):
        ones = (1 << partition.bits[chunk, slot]) - 1
        worth = (
            partition.worth((index >> partition.shifts[chunk, slot]) & ones)
            - table.symmetric * ones / 2
        )
        weights = (
            table.weights.data[outputs, partition.elements[chunk, slot]] * table.scale[outputs]
        )
        total = total + weights * worth
    if not table.is_float:
        total = np.rint(total)
    return total + table.bias[outputs] if table.bias is not None and chunk == 0 else total
