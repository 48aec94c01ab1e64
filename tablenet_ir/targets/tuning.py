"""The choices of the C backend that its cost model has to know as well."""

from __future__ import annotations

from dataclasses import dataclass, replace

MOST_TERMS_TOGETHER = 8
NARROWEST_PACKED_ROW = 4
FEWEST_ROWS_PER_DRAIN = 6  # below this, 16-bit entries are cheaper to load one by one
SHORT_LIST_ROWS = 17  # the nibbles whose sum a byte holds
FEWEST_PLANES_IN_SHORT_LISTS = 3  # with fewer, a pass over the vector for each is as quick
PLANES_PER_TURN = ROWS_PER_TURN = 4  # of the loops that fill short lists, and that add them


def lane_bits(entry_bits: int) -> int:
    """The bits that an entry takes in a packed row: a nibble, a byte, half a word or a word."""
    return max(1 << (entry_bits - 1).bit_length(), 4)


@dataclass(frozen=True)
class Tuning:
    """Every tuning gives portable C with the same results."""

    accumulators: int  # registers that hold running sums
    inline_accumulators: int  # the most for which a scan adds rows itself, with no list
    listed_together: int  # the most list entries with which all terms are listed in one pass
    scan_unroll: int  # lookups per turn of a scan's loop
    straight_lookups: int  # the most that are scanned with no loop at all
    straight_terms: int  # the most passes that are written out; more become a loop
    unroll: int  # elements per turn of other loops
    is_tight: bool  # whether registers and flash are scarce
    short_lists: bool = False  # whether dense layers of nibbles list a few rows at a time
    # The column kernel, which `plans/` describes. With no room for lists it is never used.
    most_list_entries: int = 0  # in the lists of all terms, where a window needs that many
    ample_list_entries: int = 0  # what the lists keep to where there is a choice
    shared_windows: int = 1  # the most windows that one filling of the lists serves
    lane_accumulators: int = 4  # registers that hold running sums while listed rows are added
    column_unroll: int = 1  # chunks per turn of the loop that lists a pixel
    # The product kernel. With no room for products it is never used.
    product_bytes: int = 0  # the largest table of products that is built in RAM
    band_bytes: int = 0  # what the copy of a band of input lines keeps to, if one window fits
    # The core. One with registers under 32 bits runs every layer on the narrow kernel.
    word_bits: int = 32
    separate_flash: bool = False  # whether constants are read from an address space of their own
    is_thumb: bool = False  # whether listed rows are added by assembly for the Cortex-M0

    @property
    def is_narrow(self) -> bool:
        return self.word_bits < 32


FAST = Tuning(
    accumulators=16,
    inline_accumulators=16,
    listed_together=2560,
    scan_unroll=8,
    straight_lookups=27,
    straight_terms=3,
    unroll=4,
    is_tight=False,
    most_list_entries=6144,
    ample_list_entries=2048,
    shared_windows=16,
    lane_accumulators=24,
    column_unroll=4,
    product_bytes=16 * 1024,
    band_bytes=2048,
)
SMALL = Tuning(
    accumulators=4,
    inline_accumulators=3,
    listed_together=0,
    scan_unroll=4,
    straight_lookups=4,
    straight_terms=1,
    unroll=1,
    is_tight=True,
    short_lists=True,
    most_list_entries=768,
    ample_list_entries=256,
    shared_windows=6,
    lane_accumulators=4,
    column_unroll=2,
    product_bytes=2304,
    band_bytes=512,
)
# Only the assembly keeps eight sums in registers. Four are what compilers manage in a scan, which
# is written out for a 3x3 window. The products of a depthwise layer may have codes of 7 bits.
CORTEX_M0 = replace(
    SMALL,
    inline_accumulators=4,
    straight_lookups=9,
    short_lists=False,
    ample_list_entries=384,
    lane_accumulators=8,
    column_unroll=1,
    product_bytes=4608,
    is_thumb=True,
)
# Half of an AVR's 32 registers hold sums. An MSP430 has 12, of which its loops need six.
AVR = Tuning(
    accumulators=16,
    inline_accumulators=16,
    listed_together=0,
    scan_unroll=4,
    straight_lookups=9,
    straight_terms=1,
    unroll=1,
    is_tight=True,
    word_bits=8,
    separate_flash=True,
)
MSP430 = replace(AVR, accumulators=6, inline_accumulators=4, word_bits=16, separate_flash=False)
