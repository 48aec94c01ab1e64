"""How a table's rows are stored, and how several entries are added with one addition.

A packed entry is stored plus `bias`, so it is never negative and no lane borrows from the next.
A word is added in two steps: whole, to `all`, and with only its odd entries moved down, to `odd`.
The odd entries thus get lanes of twice their width, and `all - (odd << bits)` gives the even ones
the same. Up to `limit` rows cannot fill a lane, whatever the input; then the lanes are drained
into totals. Those are sums modulo 2^32, from which the bias is taken at the end.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.backends.c.layer import Layer
from tablenet_ir.backends.c.syntax import UINT32, DType, bare, shifted, word
from tablenet_ir.backends.c.writer import Code, Cursor
from tablenet_ir.ir.geometry import Array
from tablenet_ir.ir.lookup import SumTable

_NARROWEST_PACKED_ROW = 4
_FEWEST_ROWS_PER_DRAIN = 12  # below this, 16-bit entries are cheaper to load one by one


@dataclass(frozen=True)
class Packing:
    """A row is `items` items of `dtype`, each with `lanes` entries of `bits` bits."""

    dtype: DType
    items: int
    bits: int
    lanes: int = 1
    bias: int = 0
    limit: int | None = None
    total_lanes: int = 1  # outputs in one word of the totals

    @classmethod
    def of(cls, layer: Layer, paired: bool) -> Packing:
        table = layer.table
        bits, width = table.entry.bits, table.width
        bias, largest = 1 << (bits - 1), (1 << bits) - 1
        if bits >= 16:
            bias = 1 << max(-int(table.summary[0]) - 1, 0).bit_length()
            largest = max(int(table.summary[1]), 0) + bias
        limit = ((1 << min(2 * bits, 16)) - 1) // largest
        if bits == 32 or width < _NARROWEST_PACKED_ROW or limit < _FEWEST_ROWS_PER_DRAIN:
            return cls(table.entry.dtype, width, bits)
        low, high = layer.term_bounds()
        lanes, total_lanes = 32 // bits, 2 if paired and high - low < 2**16 else 1
        return cls(UINT32, -(-width // lanes), bits, lanes, bias, limit, total_lanes)

    @property
    def registers(self) -> int:
        """Accumulators per item."""
        return 2 if self.lanes > 2 else 1

    @property
    def lane_bits(self) -> int:
        return 32 * self.registers // self.lanes

    @property
    def totals(self) -> int:
        """Words of the totals per item."""
        return self.lanes // self.total_lanes

    def holds_all_rows(self, table: SumTable) -> bool:
        """Whether the lanes hold one row of every chunk, by the table's own bounds."""
        most = table.summary[3].max() + table.partition.chunks * self.bias
        return self.limit is None or bool(most < 1 << self.lane_bits)

    def pack(self, rows: Array) -> Array:
        """`[rows, width]` entries to `[rows, items]`, so that the totals come out in order."""
        if self.lanes == 1:
            return rows.astype(self.dtype)
        packed = np.zeros((len(rows), self.items), UINT32)
        for output in range(self.lanes):
            total, lane = divmod(output, self.total_lanes)
            entries = np.full(packed.shape, self.bias, np.int32)
            column = rows[:, output :: self.lanes]
            entries[:, : column.shape[1]] += column
            packed |= entries.astype(UINT32) << (total * self.bits + lane * 16)
        return packed


def stored_rows(table: SumTable) -> list[range]:
    """The indices of each chunk whose rows are kept."""
    counts = (1 << table.partition.index_bits).tolist()
    if table.is_symmetric:
        return [range(count // 2) for count in counts]
    skipped = table.zero_first_rows.all(axis=0).tolist()
    return [range(skip, count) for skip, count in zip(skipped, counts, strict=True)]


def pack_table(table: SumTable, packing: Packing) -> Array:
    """`[groups, items]`: every stored row, chunk after chunk."""
    kept = np.zeros(table.partition.offsets[-1], bool)
    for first, rows in zip(table.partition.offsets.tolist(), stored_rows(table), strict=False):
        kept[first + rows.start : first + rows.stop] = True
    packed = packing.pack(table.expand()[:, kept].reshape(-1, table.width))
    return packed.reshape(table.partition.groups, -1)


class Accumulators:
    """The variables that sum `items` items of each row."""

    def __init__(self, code: Code, packing: Packing, items: int) -> None:
        self._code, self._packing = code, packing
        stems = ("all", "odd")[: packing.registers]
        self._names = [[code.fresh(stem) for stem in stems] for _ in range(items)]
        flat = [f"{name} = 0" for names in self._names for name in names]
        for first in range(0, len(flat), 6):
            code.line(f"uint32_t {', '.join(flat[first : first + 6])};")

    def add(self, row: Cursor) -> None:
        packing = self._packing
        for number, names in enumerate(self._names):
            item = row.moved(number).item
            if len(names) == 2:
                mask = _repeated(packing.bits, packing.lane_bits)
                self._code.line(f"TN_ADD({', '.join(names)}, {item}, {packing.bits}, {mask});")
            else:
                cast = "" if packing.dtype == UINT32 else "(uint32_t)"
                self._code.line(f"{names[0]} += {cast}{item};")

    def drain(self, totals: Cursor, operator: str, shift: int | str) -> None:
        """Move the lanes into the totals with `=`, `+=` or `-=`."""
        packing, total_bits = self._packing, 32 // self._packing.total_lanes
        for number, names in enumerate(self._names):
            if len(names) == 2:
                self._code.line(f"{names[0]} -= {names[1]} << {packing.bits};")
            for total in range(packing.totals):
                lane, register = divmod(total, len(names))
                value = shifted(names[register], -lane * packing.lane_bits)
                is_top = packing.total_lanes == 1 and (lane + 1) * packing.lane_bits == 32
                if packing.lane_bits < total_bits and not is_top:
                    value = f"({value} & {_repeated(packing.lane_bits, total_bits)})"
                place = totals.moved(number * packing.totals + total).item
                self._code.line(f"{place} {operator} {bare(shifted(value, shift))};")


def _repeated(ones: int, period: int) -> str:
    """A mask with the low `ones` bits of every `period` set."""
    return word(sum(((1 << ones) - 1) << at for at in range(0, 32, period)))
