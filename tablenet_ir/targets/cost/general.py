"""The instructions and memory that the general kernel of the C backend takes on RV32.

The model follows the kernel's choices (`packing.py` and `summing.py` in the backend). Each number
counts the instructions that GCC 12 makes of one part, as read from its output.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.cost.bounds import is_paired
from tablenet_ir.targets.cost.events import blocks, border
from tablenet_ir.targets.plans import LANE_SPAN
from tablenet_ir.targets.tuning import (
    FEWEST_PLANES_IN_SHORT_LISTS,
    FEWEST_ROWS_PER_DRAIN,
    MOST_TERMS_TOGETHER,
    NARROWEST_PACKED_ROW,
    PLANES_PER_TURN,
    ROWS_PER_TURN,
    SHORT_LIST_ROWS,
    Tuning,
    lane_bits,
)

_BYTES_PER_HALF = 257  # 65535 // 255
_CHUNKS_THAT_OVERFLOW_A_BYTE = 20  # with fewer, a table's own bounds mostly spare the drains
_PEAKS_ARE_RARE = 1.1  # so a lane holds somewhat more rows than the largest entry suggests

_ADD_WORD = 2  # load and add
_ADD_SPLIT_WORD = 5  # load, add, shift, mask and add
_LIST_ROW = 2.5  # store an offset and move on
_VISIT_ROW = 4  # per tile: load the offset, add the table, move on and branch
_CLEAR_OR_READ = 1.5  # per register or word of the totals
_DRAIN_TOTAL = 4  # take a lane out, then load, add and store its total
_JOIN_TERM, _TAKE_LANE, _SPILL_TOTAL = (
    1.75,
    1.5,
    2.5,
)  # shift and add; mask or shift; load and store
_FREE_REGISTERS = 22  # of RV32I's, once a scan has its pointers
_UNSAVED_REGISTERS = 10  # of those; each other one is stored and loaded again
_TABLE_ADDRESS = 2  # to load it
_SCAN_TURN = 4  # move two pointers and branch, at worst with a reload
_MINIFLOAT_DIGIT = 10
_OVERLAP_ADD, _OVERLAP_FINISH = 6, 12  # add into memory; clear and finish it in other passes
_IMMEDIATE_CONSTANTS = 3  # saved per output where start and shift need not be loaded
_PADDING_STORE = 4  # per element of a padded copy's border

# Short lists.
_PASS_ELEMENT, _OPEN_ELEMENT = 5, 2  # load, test and move on; mask one that is not zero
_TEST_PLANES, _APPEND_ROW = 2 * PLANES_PER_TURN + 2, 6
_RESUME_SCAN, _CHECK_LIST = 16, 7  # each time that the scan stops; and then per plane
_OPEN_LIST, _DRAIN_TILE, _DRAIN_WORD = 38, 22, 25
_VISIT_IN_TURN = 2 + 3 / ROWS_PER_TURN
_SHORT_LAYER_BYTES, _SHORT_HELPER_BYTES = 210, 730


@dataclass(frozen=True)
class _Loops:
    """What the kernel's loops take in one shape of code."""

    call: float  # of the function that adds listed rows
    drain: float  # per tile and drain, besides its totals
    finish: float  # per output: start, shift, clamp and store
    vector: float  # the loops around one vector
    instruction_bytes: float


_UNROLLED = _Loops(call=40, drain=6, finish=11, vector=5, instruction_bytes=4)
_COMPACT = _Loops(call=30, drain=18, finish=13, vector=25, instruction_bytes=2.8)


@dataclass(frozen=True)
class _Row:
    """How a row is stored: `items` loads of `lanes` entries, which drain into `totals` words."""

    items: int
    bytes: int
    lanes: int
    totals: int
    limit: float = math.inf  # rows between drains

    @classmethod
    def of(cls, work: Workload) -> _Row:
        bits, width = lane_bits(work.entry_bits), work.width
        plain = cls(width, width * -(-bits // 8), 1, width)
        if bits == 32 or width < NARROWEST_PACKED_ROW or work.is_float:
            return plain
        paired = is_paired(work) and work.form != "overlap"
        limit = math.inf
        if bits == 4 and work.chunks > _CHUNKS_THAT_OVERFLOW_A_BYTE:
            limit = SHORT_LIST_ROWS
        elif bits == 8 and not paired and work.chunks * 2**7 + work.span / 2 >= LANE_SPAN:
            limit = _BYTES_PER_HALF
        elif bits == 16 and not paired and work.span >= LANE_SPAN:
            limit = work.run or _PEAKS_ARE_RARE * LANE_SPAN / 2 // work.peak
        items, lanes = -(-width * bits // 32), 32 // bits
        packed = cls(items, 4 * items, lanes, items * lanes // (1 + paired), limit)
        return packed if limit >= FEWEST_ROWS_PER_DRAIN else plain

    @property
    def registers(self) -> int:
        return self.items * (2 if self.lanes > 2 else 1)

    @property
    def instructions(self) -> int:
        return self.items * (_ADD_SPLIT_WORD if self.lanes > 2 else _ADD_WORD)


class GeneralKernel:
    """One layer on the general kernel. The workload's `peak` and `span` have to be known."""

    def __init__(self, work: Workload, tuning: Tuning) -> None:
        self.work, self.tuning, self.row = work, tuning, _Row.of(work)
        self.loops, self.terms = _COMPACT if tuning.is_tight else _UNROLLED, len(work.density)
        fits = self.row.registers <= tuning.inline_accumulators and self.row.limit == math.inf
        self.is_inline = fits and not work.symmetric
        if self.is_inline:
            together = self.terms * self.row.registers <= tuning.inline_accumulators
        else:
            together = work.chunks * self.terms <= tuning.listed_together and not work.symmetric
        self.is_one_pass = together and 1 < self.terms <= MOST_TERMS_TOGETHER
        self.tiles = -(-self.row.registers // tuning.accumulators)
        while tuning.is_tight and self.row.items % self.tiles:
            self.tiles += 1

    def cost(self) -> float:
        work = self.work
        if work.form == "overlap":
            finish = _OVERLAP_ADD + _OVERLAP_FINISH / work.taps
        else:
            finish = self.loops.finish - _IMMEDIATE_CONSTANTS * (
                self.is_inline and work.groups == 1
            )
        adding = self._inline() if self.is_inline else self._listed()
        vector = self._scan() + adding + work.width * finish + self.loops.vector
        if self.is_inline and work.positions * work.groups == 1:
            vector += self._not_hoisted()
        return work.positions * work.groups * vector + _PADDING_STORE * border(work)

    def stored_bytes(self) -> int:
        return self.work.stored_rows * self.row.bytes

    def code_bytes(self) -> float:
        """From the instructions that are written out. It errs on the large side."""
        work, row, tuning = self.work, self.row, self.tuning
        at_once = self.terms if self.is_one_pass else 1
        passes = 1 if self.is_one_pass or self.terms > tuning.straight_terms else self.terms
        lookups = work.chunks * at_once
        if lookups > tuning.straight_lookups:  # a loop, and what is left over after it
            lookups = 2 * max(tuning.scan_unroll, at_once)
        lookup = work.chunk + self._index() + self._placing()
        if self.is_inline:
            drains = passes * at_once * (row.registers + _DRAIN_TOTAL * row.totals)
            written = passes * lookups * (lookup + row.instructions) + drains
            written += work.width * self.loops.finish
        else:
            adder = self.loops.call + (row.instructions + _DRAIN_TOTAL * row.totals) / self.tiles
            adders = (1 + work.symmetric) * (
                self.terms if self.terms <= tuning.straight_terms else 1
            )
            written = passes * lookups * (lookup + _LIST_ROW) * (1 + work.symmetric)
            written += adders * (adder + self.loops.call) + 2 * tuning.unroll * self.loops.finish
        loops = self.loops.call * (2 + 2 * (work.form != "dense"))
        return self.loops.instruction_bytes * (written + loops)

    def scratch_bytes(self) -> int:
        """Lists and totals, the stored border of the input, and an overlap-add's 32-bit sums."""
        work, scratch = self.work, 4 * self.row.totals
        if not self.is_inline:
            lists = self.terms if self.is_one_pass else 1 + work.symmetric
            offset_bytes = 2 if self.stored_bytes() < 2**16 * work.groups else 4
            scratch += lists * work.chunks * offset_bytes
        if work.form == "overlap":
            scratch += 4 * work.positions * work.groups * work.width // work.taps
        return scratch + border(work) * -(-work.design.bits // 8)

    def _inline(self) -> float:
        """Adding and draining one vector's rows as the scan finds them."""
        row = self.row
        counting = row.lanes > 2  # biased rows are counted
        per_row = self._placing() + counting + row.instructions
        rows = self.work.chunks * sum(self.work.density)
        return rows * per_row + self.terms * (row.registers + self._per_total() * row.totals)

    def _not_hoisted(self) -> float:
        """What an inline scan of one vector pays in full, since no loop shares it out."""
        if self.tuning.is_tight or self.work.chunks > self.tuning.straight_lookups:
            return 0
        held = min(self.row.registers + self.row.totals, _FREE_REGISTERS)
        saving = 2 * max(held - _UNSAVED_REGISTERS, 0)
        return (
            saving + _IMMEDIATE_CONSTANTS * self.work.width + _TABLE_ADDRESS * self.work.rows_added
        )

    def _per_total(self) -> float:
        """What it takes to join one term's sum to a word of the totals, in an inline scan."""
        row = self.row
        if self.terms == 1 or self.tuning.is_tight:
            return _CLEAR_OR_READ
        held = row.registers * (self.terms if self.is_one_pass else 1) + row.totals
        taken_apart, spilled = row.totals > row.registers, held > _FREE_REGISTERS
        return _JOIN_TERM + _TAKE_LANE * taken_apart + _SPILL_TOTAL * spilled

    def _listed(self) -> float:
        """Listing one vector's rows, then adding and draining them tile by tile."""
        work, row, lists = self.work, self.row, 1 + self.work.symmetric
        listing = self._placing() + _LIST_ROW + work.symmetric
        per_row = listing + _VISIT_ROW * self.tiles + row.instructions
        masking = row.limit < _BYTES_PER_HALF / 2  # the lanes that drain this often need a mask
        per_drain = self.tiles * self.loops.drain + _CLEAR_OR_READ * row.registers
        per_drain += row.totals * (_DRAIN_TOTAL + masking)
        # A call costs more the more registers it has to save.
        call = self.loops.call * min(row.registers / 8 + 0.3, 1)
        total = _CLEAR_OR_READ * row.totals
        for density in work.density:
            rows = work.chunks * (1 if work.symmetric else density)
            drains = min(rows, lists * max(rows / lists / row.limit + 0.5, 1))
            total += rows * per_row + drains * per_drain + lists * call
        return total

    def _scan(self) -> float:
        """Forming and testing one vector's indices: all terms in one pass, or a pass per term."""
        work, tuning, slots = self.work, self.tuning, self.work.inputs / self.work.chunks
        at_once = self.terms if self.is_one_pass else 1
        is_straight = work.chunks * at_once <= tuning.straight_lookups
        turn = 0 if is_straight else _SCAN_TURN / max(tuning.scan_unroll // at_once, 1)
        if not self.is_one_pass:
            per_pass = work.chunks * (slots + self._index() + turn)
            return self.terms * (per_pass + _SCAN_TURN * self._loops_over_terms())
        busy = min(max(work.density) / (1 - 0.5**work.index_bits), 1)
        return work.chunks * (2 * slots + busy * self.terms * self._index() + turn)

    def _loops_over_terms(self) -> bool:
        return not self.is_one_pass and self.terms > self.tuning.straight_terms

    def _index(self) -> float:
        """The masks, shifts, ors and the test of one index, without the loads."""
        work = self.work
        digit = (self.terms > 1) + (self._loops_over_terms() and work.index_bits > 1)
        if work.digit_bits > work.planes:
            digit = _MINIFLOAT_DIGIT
        return work.inputs / work.chunks * (digit + 2) - 1

    def _placing(self) -> float:
        """From an index to its row's address: a shift and an addition per bit of the row's size."""
        size = self.row.bytes
        return 0 if self.work.index_bits == 1 else 2 * size.bit_count() - size % 2


class ShortListKernel(GeneralKernel):
    """A layer of the general kernel that lists a few rows at a time."""

    @property
    def applies(self) -> bool:
        work = self.work
        return (
            self.tuning.short_lists
            and self.row.limit == SHORT_LIST_ROWS
            and FEWEST_PLANES_IN_SHORT_LISTS <= self.terms <= MOST_TERMS_TOGETHER
            and work.form != "overlap"
            and work.index_bits == work.taps == 1
            and not (work.symmetric or work.magnitudes)
            and work.chunks * self.row.bytes <= 2**16
        )

    def code_bytes(self) -> float:
        """As if the layer shared its two functions with no other."""
        return _SHORT_LAYER_BYTES + _SHORT_HELPER_BYTES

    def scratch_bytes(self) -> int:
        return 4 * (self.row.totals + 1) + 2 * self.terms * (SHORT_LIST_ROWS + 1)

    def _scan(self) -> float:
        work = self.work
        busy = min(2 * max(work.density), 1)
        turns = busy + min(sum(work.density[PLANES_PER_TURN:]), busy)
        rows = work.chunks * sum(work.density)
        stops = sum(work.chunks * share // SHORT_LIST_ROWS for share in work.density) + 1
        elements = work.chunks * (_PASS_ELEMENT + busy * _OPEN_ELEMENT + turns * _TEST_PLANES)
        return elements + rows * _APPEND_ROW + stops * (_RESUME_SCAN + self.terms * _CHECK_LIST)

    def _listed(self) -> float:
        row, lengths = self.row, [self.work.chunks * share for share in self.work.density]
        lists = sum(blocks(length, SHORT_LIST_ROWS) for length in lengths)
        per_list = _OPEN_LIST + self.tiles * _DRAIN_TILE + row.items * _DRAIN_WORD
        per_row = self.tiles * _VISIT_IN_TURN + row.instructions
        return sum(lengths) * per_row + lists * per_list + _CLEAR_OR_READ * row.totals
