"""The instructions and flash that a layer takes on RISC-V, through the C backend.

The model follows the backend's choices (`packing.py` and `summing.py` there) and
counts what GCC makes of each part. A test holds it to QEMU's count.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.target import Target
from tablenet_ir.targets.tuning import (
    FEWEST_ROWS_PER_DRAIN,
    MOST_TERMS_TOGETHER,
    NARROWEST_PACKED_ROW,
    Tuning,
    lane_bits,
)


@dataclass(frozen=True)
class _Core:
    """The backend's tuning for a core, then what its loops cost there."""

    tuning: Tuning
    call: float  # of the function that adds listed rows
    drain: float  # per tile and drain, besides its totals
    finish: float  # per output: start, shift, clamp and store
    vector: float  # the loops around one vector


_LUCKS = (0.8, 1.0, 1.25)


@dataclass(frozen=True)
class _Row:
    """How a row is stored: `items` loads of `lanes` entries, which drain into `totals` words."""

    items: int
    bytes: int
    lanes: int
    totals: int
    limit: float = math.inf  # rows between drains

    @property
    def registers(self) -> int:
        return self.items * (2 if self.lanes > 2 else 1)

    @property
    def instructions(self) -> int:
        return self.items * (5 if self.lanes > 2 else 2)


def _row(work: Workload, luck: float = 1.0) -> _Row:
    """The bounds that decide on the lanes are not known yet; `luck` scales their estimate."""
    bits, width, chunks = lane_bits(work.entry_bits), work.width, work.chunks
    plain = _Row(width, width * -(-bits // 8), 1, width)
    if bits == 32 or width < NARROWEST_PACKED_ROW or work.is_float:
        return plain
    peak = min(work.peak or math.inf, 2 ** (bits - 1)) * luck
    if work.form == "overlap":
        peak *= 1.4  # the worst of many more outputs decides
    # The span of one term's sum, for bell-shaped weights. Longer chunks vary less.
    share = (1.2 if bits == 16 else 0.8) * work.chunk**0.28
    span = chunks * peak * share / math.sqrt(math.log(chunks + 2))
    weight = sum(2 ** (term * work.planes) for term in range(len(work.density)))
    paired = span * weight < 2**16 and work.form != "overlap"
    limit = math.inf
    if bits == 4 and chunks > 20:
        limit = 17
    elif bits == 8 and not paired and chunks * 128 + span / 2 >= 2**16:
        limit = 257
    elif bits == 16 and not paired and span >= 2**16:
        limit = 1.1 * 2**15 // peak
    items, lanes = -(-width * bits // 32), 32 // bits
    packed = _Row(items, 4 * items, lanes, items * lanes // (1 + paired), limit)
    return packed if limit >= FEWEST_ROWS_PER_DRAIN else plain


class RiscV:
    unit = "instructions"

    def __init__(self, target: Target) -> None:
        self._core = (
            _Core(target.tuning, call=30, drain=18, finish=13, vector=25)
            if target.tuning.is_tight
            else _Core(target.tuning, call=40, drain=6, finish=11, vector=5)
        )

    def cost(self, work: Workload) -> float:
        """Averaged over the likely layouts, so that a search does not count on a narrow fit."""
        rows = Counter(_row(work, luck) for luck in _LUCKS)
        total = sum(n * _vector(self._core, work, row) for row, n in rows.items())
        return work.positions * work.groups * total / len(_LUCKS)

    def stored_bytes(self, work: Workload) -> int:
        return work.stored_rows * _row(work).bytes

    def element_cost(self) -> float:
        return 6.0 if self._core.tuning.is_tight else 4.0


def _vector(core: _Core, work: Workload, row: _Row) -> float:
    """All the work on one vector."""
    fits = row.registers <= core.tuning.inline_accumulators and row.limit == math.inf
    inline = fits and not work.symmetric
    if work.form == "overlap":
        finish = 6 + 12 / work.taps  # added into memory, and finished in a later pass
    else:
        finish = core.finish - 3 * (inline and work.groups == 1)  # constants are immediates
    return (_inline if inline else _listed)(core, work, row) + work.width * finish + core.vector


def _inline(core: _Core, work: Workload, row: _Row) -> float:
    """Finding, adding and draining one vector's rows, with no list."""
    terms = len(work.density)
    scan = _scan(
        core.tuning, work, together=terms * row.registers <= core.tuning.inline_accumulators
    )
    per_row = _placing(work, row) + (row.lanes > 2) + row.instructions
    rows = work.chunks * sum(work.density)
    return scan + rows * per_row + terms * (row.registers + 1.5 * row.totals)


def _listed(core: _Core, work: Workload, row: _Row) -> float:
    """Listing one vector's rows, then adding and draining them tile by tile."""
    lists, lookups = 1 + work.symmetric, work.chunks * len(work.density)
    tiles = -(-row.registers // core.tuning.accumulators)
    while core.tuning.is_tight and row.items % tiles:
        tiles += 1
    per_row = _placing(work, row) + 2.5 + work.symmetric + 4 * tiles + row.instructions
    per_drain = tiles * core.drain + 1.5 * row.registers + row.totals * (4 + (row.limit < 99))
    total = _scan(core.tuning, work, together=lookups <= core.tuning.listed_together and lists == 1)
    for density in work.density:
        rows = work.chunks * (1 if work.symmetric else density)
        drains = min(rows, lists * max(rows / lists / row.limit + 0.5, 1))
        total += rows * per_row + drains * per_drain
        total += lists * core.call * min(row.registers / 8 + 0.3, 1)
    return total + 1.5 * row.totals


def _scan(tuning: Tuning, work: Workload, together: bool) -> float:
    """Forming and testing one vector's indices: all terms in one pass, or one term per pass."""
    terms, slots = len(work.density), work.inputs / work.chunks
    together = together and 1 < terms <= MOST_TERMS_TOGETHER
    looped = not together and terms > tuning.straight_terms
    is_minifloat = work.digit_bits > work.planes
    digit = 10 if is_minifloat else (terms > 1) + (looped and work.index_bits > 1)
    index = slots * (digit + 2) - 1  # masks, shifts, ors and the test, without the loads
    at_once = terms if together else 1
    straight = work.chunks * at_once <= tuning.straight_lookups
    turn = 0 if straight else 4 / max(tuning.scan_unroll // at_once, 1)
    if not together:
        return terms * (work.chunks * (slots + index + turn) + 4 * looped)
    busy = min(max(work.density) / (1 - 0.5**work.index_bits), 1)
    return work.chunks * (2 * slots + busy * terms * index + turn)


def _placing(work: Workload, row: _Row) -> float:
    """From an index to its row's address, by shifts and additions."""
    return 0 if work.index_bits == 1 else 2 * row.bytes.bit_count() - row.bytes % 2
