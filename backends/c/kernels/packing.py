"""How a table's rows are stored, and how several entries are added with one addition.

Two 16-bit entries share a word as `low + (high << 16)`. Sums of such words have the same form, so
one addition serves both while each sum fits 16 bits.

4-bit and 8-bit entries are stored plus `bias`, so that none is negative. Their word is added twice:
whole, to `all`, and with only its odd entries moved down, to `odd`. The odd entries thus get lanes
of twice their width, and `all - (odd << bits)` gives the even ones the same.

No `limit` rows can overflow a lane, whatever the input. After that many, the lanes are drained into
the totals. Those are sums modulo 2^32, from which the bias is taken at the end.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.backends.c.code.syntax import UINT32, DType, bare, shifted, word
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.row_sum import RowSum
from tablenet_ir.ir.runs import safe_run_in_i16
from tablenet_ir.ir.tables import SumTable
from tablenet_ir.ir.types import Scalar
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets.tuning import FEWEST_ROWS_PER_DRAIN, NARROWEST_PACKED_ROW, lane_bits

_HALF = 2**15  # the midpoint of a 16-bit lane


@dataclass(frozen=True)
class Packing:
    """How the general kernel stores a table's rows.

    A row is `items` items of `dtype`, and an item holds `lanes` entries of `bits` bits each.
    """

    dtype: DType
    items: int
    bits: int
    lanes: int = 1
    bias: int = 0
    limit: int | None = None  # None if the lanes hold a whole term
    floor: int | None = None  # if two outputs share a word of the totals, each counts from this

    @classmethod
    def of(cls, layer: RowSum, paired: bool) -> Packing:
        """The packing of a layer's table.

        With `paired`, two outputs share a word of the totals if every sum of the layer fits 16
        bits.
        """
        table = layer.table
        bits, width = lane_bits(table.entry.bits), table.width
        plain = cls(table.entry.dtype, width, bits)
        if bits == 32 or width < NARROWEST_PACKED_ROW:
            return plain
        low, high = layer.term_bounds()
        floor = low if paired and high - low < 2**16 else None
        bias, lanes = 0 if bits == 16 else 1 << (bits - 1), 32 // bits
        # Lanes as wide as those of the totals are never taken apart, so they may overflow.
        limit = None if floor is not None and bits > 4 else _limit(table, bias)
        if limit is not None and limit < FEWEST_ROWS_PER_DRAIN:
            return plain
        return cls(UINT32, -(-width // lanes), bits, lanes, bias, limit, floor)

    @property
    def total_lanes(self) -> int:
        """Outputs in one word of the totals."""
        return 1 if self.floor is None else 2

    @property
    def registers(self) -> int:
        """How many running sums one item needs."""
        return 2 if self.lanes > 2 else 1

    @property
    def lane_bits(self) -> int:
        return 32 * self.registers // self.lanes

    @property
    def totals(self) -> int:
        """How many words of the totals one item is added to."""
        return self.lanes // self.total_lanes

    def pack(self, rows: Array) -> Array:
        """Pack entries of shape `[rows, width]` into `[rows, items]`.

        The entries of an item are placed so that its lanes, once widened, are in the order of the
        outputs.
        """
        if self.lanes == 1:
            return rows.astype(self.dtype)
        packed = np.zeros((len(rows), self.items), UINT32)
        for output in range(self.lanes):
            total, lane = divmod(output, self.total_lanes)
            entries = np.full(packed.shape, self.bias, np.int32)
            column = rows[:, output :: self.lanes]
            entries[:, : column.shape[1]] += column
            packed += entries.astype(UINT32) << (total * self.bits + lane * 16)
        return packed


def _limit(table: SumTable, bias: int) -> int | None:
    """How many rows can be added before a lane might overflow; None if a whole term fits."""
    chunks, bits = table.partition.chunks, lane_bits(table.entry.bits)
    if bias:
        room = 1 << 2 * bits
        fits = table.extremes.greatest_sums.max() + chunks * bias < room
        return None if fits else (room - 1) // (2 * bias - 1)
    limit = safe_run_in_i16(table)
    return limit if limit < chunks else None


def entry_bias(table: SumTable) -> int:
    """The least power of two that makes every entry lie from 0 to just under twice itself."""
    least, greatest = map(int, table.extremes.entries)
    return 1 << (Scalar.holding(min(least, -1), greatest).bits - 1)


def stored_rows(table: SumTable) -> list[range]:
    """The indices of each chunk whose rows are kept."""
    counts = (1 << table.partition.index_bits).tolist()
    if table.is_symmetric:
        return [range(count // 2) for count in counts]
    skipped = np.asarray(table.zero_first_rows.all(axis=0)).tolist()
    return [range(skip, count) for skip, count in zip(skipped, counts, strict=True)]


def pack_table(table: SumTable, packing: Packing) -> Array:
    """Every stored row, chunk after chunk, as an array of shape `[groups, items]`."""
    kept = np.zeros(table.partition.offsets[-1], bool)
    for first, rows in zip(table.partition.offsets.tolist(), stored_rows(table), strict=False):
        kept[first + rows.start : first + rows.stop] = True
    packed = packing.pack(table.expand()[:, kept].reshape(-1, table.width))
    return packed.reshape(table.partition.groups, -1)


class Accumulators:
    """Declares the variables that sum `items` items of each row, and writes the code on them."""

    def __init__(self, code: Code, packing: Packing, items: int) -> None:
        self._code, self._packing = code, packing
        stems = ("all", "odd")[: packing.registers]
        self._names = [[code.fresh(stem) for stem in stems] for _ in range(items)]
        # A low lane that starts at its midpoint never borrows from the high one.
        self._signed = packing.lanes == 2 and packing.floor is None
        start = word(_HALF) if self._signed else "0"
        flat = [f"{name} = {start}" for names in self._names for name in names]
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
                self._code.line(f"TN_STEP({names[0]}, {cast}{item});")

    def drain(self, totals: Cursor, sign: int, shift: int | str) -> None:
        """Add the lanes to the totals, with a term's sign and shift."""
        packing = self._packing
        for number, names in enumerate(self._names):
            if len(names) == 2:
                keep_even_lanes(self._code, names[0], names[1], packing.bits)
            for total in range(packing.totals):
                lane, register = divmod(total, len(names))
                value = bare(self._code.summand(self._lane(names[register], lane), shift, sign))
                place = totals.moved(number * packing.totals + total).item
                self._code.line(f"{place} {operator(sign)} {value};")

    def _lane(self, register: str, lane: int) -> str:
        """An expression for the part of a register that belongs to one word of the totals."""
        if self._signed:
            low = f"(({register} & 0xffffu) - {word(_HALF)})"
            return f"(uint32_t)((int32_t){register} >> 16)" if lane else low
        lane_bits, total_bits = self._packing.lane_bits, 32 // self._packing.total_lanes
        value = shifted(register, -lane * lane_bits)
        if lane_bits == total_bits or (lane + 1) * lane_bits == 32:
            return value
        return f"({value} & {_repeated(lane_bits, total_bits)})"


def keep_even_lanes(code: Code, whole: str, odd: str, bits: int) -> None:
    """Take the odd lanes out of `whole`. In one statement, Clang would multiply by a negative."""
    moved = code.let("uint32_t", "moved", f"{odd} << {bits}")
    code.line(f"TN_KEEP({moved}); {whole} -= {moved};")


def operator(sign: int) -> str:
    return "+=" if sign > 0 else "-="


def _repeated(ones: int, period: int) -> str:
    """A mask with the low `ones` bits of every `period` set."""
    return word(sum(((1 << ones) - 1) << at for at in range(0, 32, period)))
