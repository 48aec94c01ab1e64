"""Which layers the column kernel runs, and the sizes of its lists."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.design.workload import Workload
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.targets.plans.frame import Frame, is_plain
from tablenet_ir.targets.plans.lanes import WORD_BYTES, Lanes
from tablenet_ir.targets.tuning import NARROWEST_PACKED_ROW, Tuning, lane_bits

_FEWEST_TERMS_IN_FULL_LANES = 3  # with fewer, the general kernel's scan is as quick
_MOST_LISTS = 10  # the end of each is held in a register
_FEWEST_POSITIONS_TO_MIRROR = 8  # a layer that runs less often is not worth twice the flash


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
    unroll: int  # chunks per turn of the loop that scans a pixel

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
    if frame is None or not is_plain(work) or work.groups > 1 or work.entry_bits > 8:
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
    # Where flash is scarce, a layer that runs once does not repay the longer code.
    unroll = 1 if tuning.is_tight and work.positions == 1 else tuning.column_unroll
    return ColumnPlan(
        frame, lanes, terms, column, size, windows, piecewise, capacity, mirrored, unroll
    )


def _in_pieces(frame: Frame, chunk: int, most_chunks: int) -> Frame:
    """A dense layer's vectors in the fewest equal pieces of at most `most_chunks` chunks.

    If only very short pieces would divide a vector, it stays whole.
    """
    chunks = frame.channels // chunk
    sizes = (size for size in range(most_chunks, most_chunks // 4, -1) if chunks % size == 0)
    pieces = 1 if chunks <= most_chunks else chunks // next(sizes, chunks)
    window = Geometry.of((1, pieces), (1, pieces))
    return Frame(1, frame.columns * pieces, frame.channels // pieces, window)
