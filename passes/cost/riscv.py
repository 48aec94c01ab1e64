"""The instructions and flash that a layer takes on RISC-V, through the C backend.

The model follows the backend's choices (`packing.py`, `summing.py` and `tuning.py` there) and
counts what GCC makes of each part. A test holds it to QEMU's count.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from tablenet_ir.passes.cost.design import Design


@dataclass(frozen=True)
class _Core:
    """The backend's tuning for a core, and what its loops cost there."""

    accumulators: int
    inline_accumulators: int
    scan_turn: float  # a scan loop's own instructions, per chunk
    row_turn: float  # per listed row and tile
    straight_terms: int
    call: float  # per call of the function that adds listed rows
    drain: float  # per tile and drain, besides its totals
    is_tight: bool
    finish: float  # per output: start, shift, clamp and store
    element: float


_CORES = {
    "rv32i": _Core(16, 16, 0.5, 4, 3, 40, 6, False, 11, 6),
    "rv32ec": _Core(4, 3, 1.0, 4, 1, 30, 16, True, 13, 9),
}


@dataclass(frozen=True)
class _Row:
    """How a row is stored: `items` loads of `lanes` entries, which drain into `totals` words."""

    items: int
    lanes: int
    totals: int
    limit: float = math.inf  # rows between drains

    @property
    def registers(self) -> int:
        return self.items * (2 if self.lanes > 2 else 1)

    @property
    def instructions(self) -> int:
        return self.items * (5 if self.lanes > 2 else 2)


def _row(design: Design) -> _Row:
    bits, width, chunks = design.entry_bits, design.width, design.chunks
    plain = _Row(width, 1, width)
    if bits == 32 or width < 4 or design.is_float:
        return plain
    # With bell-shaped weights, the chunks' largest entries average about this share of the peak.
    share = min((1.1 if bits == 16 else 0.8) / math.sqrt(math.log(chunks + 1)), 1)
    peak = min(design.peak or math.inf, 2 ** (bits - 1))
    span = chunks * peak * share
    weight = sum(2 ** (term * design.planes) for term in range(len(design.density)))
    paired = span * weight < 2**16 and design.form != "overlap"
    limit = math.inf
    if bits == 4 and chunks > 20:
        limit = 17
    elif bits == 8 and not paired and chunks * 128 + span / 2 >= 2**16:
        limit = 257
    elif bits == 16 and not paired and span >= 2**16:
        limit = 2**15 // (peak * (2 if design.form == "overlap" else 1))
    items, lanes = -(-width * bits // 32), 32 // bits
    return plain if limit < 6 else _Row(items, lanes, items * lanes // (1 + paired), limit)


@dataclass(frozen=True)
class RiscV:
    name: str
    unit: str = "instructions"

    def cost(self, design: Design) -> float:
        core, row = _CORES[self.name], _row(design)
        fits = row.registers <= core.inline_accumulators and row.limit == math.inf
        inline = fits and not design.symmetric
        work = self._scan(design) + (self._inline if inline else self._listed)(design, row)
        # An overlap-add adds each output into memory, and finishes the sums in a pass of its own.
        finish = 6 + 12 / design.taps if design.form == "overlap" else core.finish
        work += design.width * (finish - 3 * (inline and design.groups == 1)) + 5
        return design.positions * design.groups * work

    def stored_bytes(self, design: Design) -> int:
        """Packed rows fill whole words, and entries that are loaded one by one whole bytes."""
        row = _row(design)
        item_bytes = 4 if row.lanes > 1 else -(-design.entry_bits // 8)
        return design.stored_rows * row.items * item_bytes

    def element_cost(self) -> float:
        return _CORES[self.name].element

    def _scan(self, design: Design) -> float:
        """Forming and testing the indices of one vector."""
        core, terms, slots = _CORES[self.name], len(design.density), design.inputs / design.chunks
        if design.digit_bits > design.planes:
            per_chunk = 12 * slots
        elif slots > 1:
            per_chunk = (3 if terms == 1 else 4 if terms <= core.straight_terms else 4.7) * slots
        else:
            per_chunk = (
                2 if terms == 1 else 3 if terms <= core.straight_terms or design.planes == 1 else 4
            )
        turn = core.scan_turn if design.chunks > 12 or core.is_tight else 0
        return terms * design.chunks * (per_chunk + turn)

    def _inline(self, design: Design, row: _Row) -> float:
        """Finding, adding and draining one vector's rows, with no list."""
        rows = design.rows_added / (design.positions * design.groups)
        per_row = _placing(design, row) + (row.lanes > 2) + row.instructions
        return rows * per_row + len(design.density) * (row.registers + row.totals * 1.5)

    def _listed(self, design: Design, row: _Row) -> float:
        core, lists = _CORES[self.name], 2 if design.symmetric else 1
        tiles = -(-row.registers // core.accumulators)
        while core.is_tight and row.items % tiles:
            tiles += 1
        per_drain = (
            tiles * core.drain + 1.5 * row.registers + row.totals * (5 if row.limit < 99 else 4)
        )
        per_row = _placing(design, row) + 2.5 * lists + tiles * core.row_turn + row.instructions
        work = 1.5 * row.totals
        for density in design.density:
            rows = design.chunks * (1 if design.symmetric else density)
            drains = lists * min(rows, max(rows / lists / row.limit + 0.5, 1))
            work += (
                rows * per_row
                + drains * per_drain
                + lists * core.call * min(row.registers / 8 + 0.3, 1)
            )
        return work


def _placing(design: Design, row: _Row) -> float:
    """From an index to its row's address, by shifts and additions."""
    if design.index_bits == 1:
        return 0
    size = row.items * (4 if row.lanes > 1 else -(-design.entry_bits // 8))
    return 2 * size.bit_count() - size % 2
