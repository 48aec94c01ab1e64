"""Which kernel of the C backend runs a layer, and the sizes of its loops and scratch buffers.

The backend writes its code from these plans and the cost models count from them, so the two
cannot drift apart. A plan depends on a workload's shape and types, never on its densities.

- The *product kernel* serves depthwise layers and first layers with few channels.
- The *column kernel* serves the other layers whose entries have 8 bits or fewer.
- A layer that has neither plan runs on the general kernel, which takes any table.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from tablenet_ir.design.workload import Workload
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.support.arrays import Shape
from tablenet_ir.targets.tuning import (
    NARROWEST_PACKED_ROW,
    Tuning,
    lane_bits,
)

LONGEST_RUN = 8  # rows that are added as whole words; each is written out in the code
WORD_BYTES = 4
LANE_SPAN = 2**16  # the values that half a word holds
_FEWEST_TERMS_IN_FULL_LANES = 3  # with fewer, the general kernel's scan is as quick
_SHORTEST_TIGHT_RUN = 4  # shorter runs do not repay a trip to sums that are kept in memory
_MOST_LISTS = 10  # the end of each is held in a register
_FEWEST_POSITIONS_TO_MIRROR = 8  # a layer that runs less often is not worth twice the flash
_FEW_CHANNELS = 4
_MOST_PRODUCT_ADDS = 128  # per position and tile; each is written out in the code
_MOST_OPEN_WINDOWS = 16


@dataclass(frozen=True)
class Frame:
    """A layer's input as an image of `lines` by `columns` pixels, under a two-dimensional window.

    A pixel has `channels` elements in each group. A dense layer is one line under a 1x1 window.
    """

    lines: int
    columns: int
    channels: int
    window: Geometry

    @classmethod
    def of(cls, work: Workload) -> Frame | None:
        """None for the layers that do not fit the description, such as those of three axes."""
        if work.form == "dense":
            return cls(1, work.positions, work.inputs, Geometry.of((1, 1)))
        window, image = work.placement.window, work.placement.image
        if work.form != "sliding" or window is None or len(image) not in (1, 2):
            return None
        if window.rank == 1:
            pad = (0, window.pad[0], 0, window.pad[1])
            window = Geometry((1, *window.kernel), (1, *window.stride), (1, *window.dilation), pad)
        lines, columns = (1, *image)[-2:]
        return cls(lines, columns, work.inputs // window.taps, window)

    @property
    def positions(self) -> Shape:
        """The lines and columns of the output."""
        return self.window.positions((self.lines, self.columns))

    def transposed(self) -> Frame:
        window, (top, left, bottom, right) = self.window, self.window.pad
        pad = (left, top, right, bottom)
        turned = Geometry(window.kernel[::-1], window.stride[::-1], window.dilation[::-1], pad)
        return Frame(self.columns, self.lines, self.channels, turned)


@dataclass(frozen=True)
class Lanes:
    """How listed rows are added. A row is `words` words, with an entry in every `bits` bits.

    `run` rows are added as whole words before their lanes are widened. Where `in_memory` is set,
    registers are too few for the 16-bit sums, which then stay in RAM. Lanes `in_assembly` are those
    of the Cortex-M0's adder, which has no runs and widens every row at once.
    """

    bits: int
    words: int
    run: int
    in_memory: bool
    accumulators: int
    in_assembly: bool = False

    @classmethod
    def of(cls, work: Workload, tuning: Tuning, safe_run: int | None = None) -> Lanes:
        """`safe_run` is how many rows a lane holds. By default, entries fill their type."""
        bits = lane_bits(work.entry_bits)
        words = -(-work.width * bits // 32)
        if tuning.is_thumb:
            return cls(bits, words, 1, False, tuning.lane_accumulators, in_assembly=True)
        if safe_run is None:
            safe_run = (2**bits - 1) // (2**work.entry_bits - 1)
        # Runs are powers of two, so that more layers can share the function that adds them.
        run = 1 << (min(safe_run, LONGEST_RUN).bit_length() - 1)
        if tuning.is_tight and (bits == 4 or run < _SHORTEST_TIGHT_RUN):
            run = 1
        return cls(bits, words, run, tuning.is_tight, tuning.lane_accumulators)

    @property
    def registers(self) -> int:
        """The running sums that one word of a row needs."""
        if self.in_assembly:
            return self.pairs
        if self.in_memory:
            return 1 if self.run > 1 else 2
        return 3 if self.bits == 8 else 6

    @property
    def pairs(self) -> int:
        """The words of 16-bit sums that one word of a row gives."""
        return 16 // self.bits

    @property
    def tiles(self) -> list[tuple[range, int]]:
        """A row's words as at most two stretches, each with the size of its equal tiles."""
        most = max(self.accumulators // self.registers, 1)
        count = -(-self.words // most)
        tile = -(-self.words // count)
        whole = self.words // tile * tile
        stretches = [(range(whole), tile), (range(whole, self.words), self.words - whole)]
        return [(words, size) for words, size in stretches if words]


@dataclass(frozen=True)
class ColumnPlan:
    """The column kernel lists the rows that a column of the window selects, one list per term.

    One filling of the lists serves up to `windows` neighbouring windows. A window that is too long
    for the lists is `piecewise`: its rows are added after every column. `frame` makes the pieces of
    a long dense vector look like such columns. A list has room for `capacity` rows.

    A `mirrored` table also stores each row's negative, and signed codes are then read as a sign and
    a magnitude. A small negative code has nearly all bits set, but few in its magnitude.
    """

    frame: Frame
    lanes: Lanes
    terms: int
    column_chunks: int
    chunk_bytes: int  # of the stored rows of one chunk
    windows: int
    piecewise: bool
    capacity: int
    mirrored: bool

    @property
    def listed_columns(self) -> int:
        """The most columns that the lists hold at once."""
        if self.piecewise:
            return 1
        return self.frame.window.kernel[1] + (self.windows - 1) * self.frame.window.stride[1]

    @property
    def marks(self) -> int:
        """How many starts and ends of lists are remembered."""
        return self.terms * (self.listed_columns + 1 if self.windows > 1 else 1)

    @property
    def offset_bytes(self) -> int:
        """The size of an entry of a list, which is a row's offset in bytes."""
        reach = self.listed_columns * self.column_chunks * self.chunk_bytes
        return 2 if reach + WORD_BYTES < 2**16 else 4

    @property
    def list_bytes(self) -> int:
        """Each list ends with a zero."""
        return self.terms * (self.capacity + 1) * self.offset_bytes


def column_plan(work: Workload, tuning: Tuning, safe_run: int | None = None) -> ColumnPlan | None:
    """The plan of the column kernel, if it can run the layer and is the best for it."""
    frame, terms = Frame.of(work), len(work.density)
    if frame is None or not _is_plain(work) or work.groups > 1 or work.entry_bits > 8:
        return None
    if work.width < NARROWEST_PACKED_ROW or terms > _MOST_LISTS:
        return None
    has_headroom = work.entry_bits < lane_bits(work.entry_bits)
    repays = has_headroom or terms >= _FEWEST_TERMS_IN_FULL_LANES
    if tuning.is_tight and work.form == "dense" and work.entry_bits <= 4:
        repays = False  # the general kernel is as quick here, with less code and shorter lists
    if tuning.is_thumb and work.width > 2 * tuning.inline_accumulators:
        repays = True  # the general kernel would list these rows too, and add them more slowly
    if frame.channels % work.chunk or not repays:
        return None
    ample = tuning.ample_list_entries // terms
    if work.form == "dense":
        frame = _in_pieces(frame, work.chunk, ample)
    (tall, wide), stride = frame.window.kernel, frame.window.stride[1]
    column = tall * frame.channels // work.chunk
    most = tuning.most_list_entries // terms
    if column > most:
        return None
    piecewise = wide > 1 and (work.form == "dense" or wide * column > most)
    overlaps = stride < wide and frame.window.dilation[1] == 1 and not piecewise
    windows = min(tuning.shared_windows, frame.positions[1]) if overlaps else 1
    capacity = column if piecewise else wide * column
    if windows > 1:  # spare room makes the lists start afresh less often
        capacity = max(capacity, min(2 * capacity, ample))
    lanes = Lanes.of(work, tuning, safe_run)
    # Without headroom, the negative of the lowest entry would not fit its lane.
    can_mirror = bool(work.magnitudes) and work.index_bits == 1 and has_headroom
    mirrored = can_mirror and work.positions >= _FEWEST_POSITIONS_TO_MIRROR
    size = (2**work.index_bits - 1 + mirrored) * lanes.words * WORD_BYTES
    return ColumnPlan(frame, lanes, terms, column, size, windows, piecewise, capacity, mirrored)


def _in_pieces(frame: Frame, chunk: int, most_chunks: int) -> Frame:
    """A dense layer's vectors in the fewest equal pieces of at most `most_chunks` chunks.

    If only very short pieces would divide a vector, it stays whole.
    """
    chunks = frame.channels // chunk
    sizes = (size for size in range(most_chunks, most_chunks // 4, -1) if chunks % size == 0)
    pieces = 1 if chunks <= most_chunks else chunks // next(sizes, chunks)
    window = Geometry.of((1, pieces), (1, pieces))
    return Frame(1, frame.columns * pieces, frame.channels // pieces, window)


@dataclass(frozen=True)
class ProductPlan:
    """The product kernel builds, in RAM, every weight's product with each of `codes` inputs.

    It does so for `tile` outputs at a time, `lanes` of them to a word. A code's products are a row
    of `row_words` words. The input is copied with its padding, a band at a time, and a band serves
    `band_lines` lines of output. `frame` is `transposed` where that gives longer lines.
    """

    frame: Frame
    codes: int
    tile: int
    lanes: int
    row_words: int
    band_lines: int
    transposed: bool = False

    @property
    def words(self) -> int:
        return self.tile // self.lanes

    @property
    def open_windows(self) -> int:
        """How many windows of a line cover one column."""
        return -(-self.frame.window.span[1] // self.frame.window.stride[1])

    @property
    def band_shape(self) -> Shape:
        window, positions = self.frame.window, (self.band_lines, self.frame.positions[1])
        axes = zip(positions, window.stride, window.span, strict=True)
        return (*((count - 1) * stride + span for count, stride, span in axes), self.frame.channels)

    @property
    def table_bytes(self) -> int:
        return self.codes * self.row_words * WORD_BYTES

    @property
    def band_bytes(self) -> int:
        return 2 * math.prod(self.band_shape)


def product_plan(
    work: Workload, tuning: Tuning, paired: bool, may_transpose: bool = True
) -> ProductPlan | None:
    """The plan of the product kernel, if there are enough positions to repay its tables.

    `paired` says that every sum fits 16 bits, so that two outputs can share a word.
    """
    frame, terms = Frame.of(work), len(work.density)
    if frame is None or work.form != "sliding" or not _is_plain(work) or work.index_bits > 1:
        return None
    codes = 2**terms
    if work.groups > 1:  # the general kernel would test every bit under every tap
        repays, least_tile = terms > 1 and 2 * terms * work.positions >= codes, 1
    else:  # the column kernel is the rival, and it is quick unless bits are many
        repays = frame.channels <= _FEW_CHANNELS and terms > 3 and work.positions >= 4 * codes
        least_tile = min(work.width, NARROWEST_PACKED_ROW)
    if not repays:
        return None
    for tile in range(min(work.width, 2 * tuning.accumulators), least_tile - 1, -1):
        lanes = 2 if paired and tile % 2 == 0 else 1
        plan = ProductPlan(frame, codes, tile, lanes, work.inputs * tile // lanes, band_lines=1)
        if work.width % tile == 0 and _fits(plan, tuning):
            return _with_bands(_with_padded_rows(plan, tuning), tuning, may_transpose)
    return None


def _fits(plan: ProductPlan, tuning: Tuning) -> bool:
    registers = _MOST_OPEN_WINDOWS if plan.words == 1 else tuning.accumulators
    return (
        plan.table_bytes <= tuning.product_bytes
        and plan.row_words <= _MOST_PRODUCT_ADDS
        and plan.open_windows * plan.words <= registers
    )


def _with_padded_rows(plan: ProductPlan, tuning: Tuning) -> ProductPlan:
    """A small table gets rows of a power of two, so that one shift finds a code's row."""
    padded = replace(plan, row_words=1 << (plan.row_words - 1).bit_length())
    return padded if padded.table_bytes <= tuning.product_bytes // 4 else plan


def _with_bands(plan: ProductPlan, tuning: Tuning, may_transpose: bool) -> ProductPlan:
    """The fewest bands that keep to the tuning, all of about one height."""
    lines, columns = plan.frame.positions
    fitting = 1
    while fitting < lines and replace(plan, band_lines=fitting + 1).band_bytes <= tuning.band_bytes:
        fitting += 1
    if may_transpose and fitting == lines > columns:
        turned = replace(plan, frame=plan.frame.transposed(), band_lines=columns, transposed=True)
        if _fits(turned, tuning):
            return turned
    bands = -(-lines // fitting)
    return replace(plan, band_lines=-(-lines // bands))


def _is_plain(work: Workload) -> bool:
    """Whether the table has integer entries, fixed-point digits and all of its rows."""
    return not (work.is_float or work.symmetric or work.digit_bits > work.planes)
