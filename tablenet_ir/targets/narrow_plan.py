"""How the narrow kernel, for cores of 8 and 16 bits, stores a layer's rows and adds them.

The C backend writes its code from a `NarrowPlan` and the cost models count from the same plan.
"""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.targets.tuning import Tuning, lane_bits

SHORT_BITS, LONG_BITS = 16, 32  # the two widths that a layer's totals can have
_LONGEST_LIST = 64  # rows; twice as many would save under 5% of the cycles and cost 128 bytes


@dataclass(frozen=True)
class NarrowPlan:
    """A row is `items` unsigned items of `item_bits`, with an entry in every `lane_bits`.

    Totals have `total_bits`. If they all fit in registers the plan is `direct`, and a row is added
    as soon as it is found. Otherwise up to `capacity` rows are listed, and then added `tile` items
    at a time in running sums of `sum_bits`. No `capacity` rows can overflow those sums.
    """

    items: int
    item_bits: int
    lane_bits: int
    total_bits: int
    sum_bits: int
    direct: bool
    tile: int
    capacity: int

    @classmethod
    def of(
        cls, width: int, entry_bits: int, chunks: int, short: bool, tuning: Tuning
    ) -> NarrowPlan:
        """`short` says that the sums of every output span less than 16 bits."""
        lane = lane_bits(entry_bits)
        total_bits = SHORT_BITS if short and lane <= SHORT_BITS else LONG_BITS
        # Two nibbles share a byte even on a core of 16 bits, unless the row fills a word.
        item_bits = tuning.word_bits if lane == 4 and width > 2 else max(lane, 8)
        items = -(-width * lane // item_bits)
        room = tuning.accumulators * tuning.word_bits
        if lane <= 8:  # the sums give each entry a lane of twice its width
            sum_bits, safe_rows = 2 * item_bits, (2 ** (2 * lane) - 1) // (2**entry_bits - 1)
        else:  # the sums may wrap, just as the totals do
            sum_bits, safe_rows = total_bits, _LONGEST_LIST
        tiles = -(-items // max(room // sum_bits, 1))
        return cls(
            items,
            item_bits,
            lane,
            total_bits,
            sum_bits,
            direct=width * total_bits <= tuning.inline_accumulators * tuning.word_bits,
            tile=-(-items // tiles),
            capacity=max(min(chunks, safe_rows, _LONGEST_LIST), 1),
        )

    @property
    def lanes(self) -> int:
        """The entries in one item."""
        return self.item_bits // self.lane_bits

    @property
    def row_bytes(self) -> int:
        return self.items * self.item_bits // 8

    @property
    def tiles(self) -> int:
        return -(-self.items // self.tile)

    @property
    def spare_items(self) -> int:
        """How far the last tile reads past a row. Those sums are never used."""
        return 0 if self.direct else self.tiles * self.tile - self.items

    @property
    def totals(self) -> int:
        """The totals that the adder writes, with those of the spare items."""
        return self.tiles * self.tile * self.lanes
