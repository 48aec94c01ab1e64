"""Counts what the column kernel and the product kernel do for one sample.

The counts follow the kernels' plans and hold for any core. A cost model gives each event a price
in its own unit. The parts of a kernel's code are counted in the same way, and priced in bytes.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.plans import ColumnPlan, Frame, Lanes, ProductPlan

Counts = Mapping[str, float]


def priced(counts: Counts, prices: Counts) -> float:
    return sum(count * prices[name] for name, count in counts.items())


def column_events(work: Workload, plan: ColumnPlan, groups: int) -> Counts:
    """`groups` is the number of groups of terms whose sums are kept apart to fit 16 bits."""
    frame, lanes, windows = plan.frame, plan.lanes, work.positions
    (tall, wide), tiles = frame.window.kernel, sum(len(part) // n for part, n in lanes.tiles)
    pieces = wide if plan.piecewise else 1
    columns = windows * _scanned_columns(work, plan)
    chunks = columns * plan.column_chunks
    tested = chunks * (_busy_share(work) if plan.terms > 1 else _inside_share(frame))
    listed = chunks * sum(work.density)
    lists = [work.chunks / pieces * density for density in work.density]
    walks = windows * pieces
    rows = walks * sum(lists)
    runs = walks * sum(blocks(length, lanes.run) for length in lists) * (lanes.run > 1)
    flushes = 0.0
    if lanes.in_assembly:  # its sums leave their registers once per call
        flushes = walks * groups
    elif lanes.bits == 4 or lanes.in_memory:
        flushes = walks * sum(blocks(length, _rows_per_flush(work, lanes)) for length in lists)
    is_bit = work.index_bits == 1
    events = {
        "window": walks,
        "window term": walks * plan.terms,
        "shared window term": windows * plan.terms * (plan.windows > 1),
        "pixel": columns * tall * (frame.window.taps > 1),
        "element": chunks * work.chunk * _inside_share(frame),
        "bit test": tested * plan.terms * is_bit,
        "digit": tested * plan.terms * work.chunk * (not is_bit),
        "listed row": listed,
        "row offset shift": listed * lanes.words.bit_count() * (not is_bit),
        "call": walks * groups * len(lanes.tiles),
        "list walk": walks * plan.terms * tiles,
        "doubled word": walks * plan.terms * lanes.words * lanes.pairs,
        "row visit": rows * tiles,
        "lone word": rows * lanes.words * (lanes.run == 1),
        "first word of a run": runs * lanes.words,
        "later word of a run": (rows - runs) * lanes.words * (lanes.run > 1),
        "flushed word": flushes * lanes.words * lanes.pairs,
        "output": windows * work.width,
        "joined output": windows * work.width * (groups - 1),
    }
    if lanes.in_assembly:
        events["indexed row"] = listed * (not is_bit)
        events["tested element"] = events["element"] * (plan.terms > 1)
        events["nibble word"] = rows * lanes.words * (lanes.bits == 4)
        # The ends of the lists compete for the core's eight low registers.
        events["crowded row"] = listed * max(plan.terms - 2, 0) / plan.terms
    return events


def product_events(work: Workload, plan: ProductPlan) -> Counts:
    frame, window = plan.frame, plan.frame.window
    tiles, (lines, columns) = work.groups * work.width // plan.tile, frame.positions
    copied_lines = -(-lines // plan.band_lines) * plan.band_shape[0]
    copied = tiles * copied_lines * frame.columns * frame.channels
    weights = tiles * work.inputs * plan.words
    stepped = (columns - 1) * min(window.stride[1], window.kernel[1]) + window.kernel[1]
    return {
        "tile": tiles,
        "weight": weights,
        "product": weights * plan.codes,
        "copied line": tiles * copied_lines,
        "copied element": copied,
        "code shift": copied * (plan.row_words.bit_count() - 1),
        "line": tiles * lines,
        "position": tiles * work.positions,
        "loaded code": tiles * lines * stepped * window.kernel[0] * frame.channels,
        "added word": weights * work.positions * _busy_share(work),
        "moved sum": tiles * work.positions * plan.open_windows * plan.words,
        "lone output": tiles * work.positions * (plan.tile == 1),
        "tiled output": tiles * work.positions * plan.tile * (plan.tile > 1),
    }


def column_code(work: Workload, plan: ColumnPlan, groups: int) -> Counts:
    """The parts of the layer's own function."""
    chunks = plan.frame.channels // work.chunk
    turn = plan.unroll
    written = chunks if chunks < 2 * turn else turn + chunks % turn
    return {
        "column kernel": 1,
        "window loops": plan.frame.window.taps > 1,
        "term": plan.terms,
        "shared term": plan.terms * (plan.windows > 1),
        "written test": written * plan.terms,
        "written digit": written * plan.terms * work.chunk * (work.index_bits > 1),
        "written call": groups * len(plan.lanes.tiles),
    }


def adder_code(lanes: Lanes, tile: int) -> Counts:
    """The parts of a function that adds listed rows. Layers with equal lanes share it."""
    return {
        "adder": 1,
        "written row": lanes.run,
        "written row word": lanes.run * tile,
        "written pair": tile * lanes.pairs,
    }


def product_code(work: Workload, plan: ProductPlan) -> Counts:
    (tall, wide), stride = plan.frame.window.kernel, plan.frame.window.stride[1]
    # The columns before a line's first output are written out apart from the loop.
    taps = sum(range(wide, 0, -stride))
    return {
        "product kernel": 1,
        "written code": tall * wide * plan.frame.channels,
        "written add": tall * taps * plan.frame.channels * plan.words,
        "written output": plan.tile,
    }


def border(work: Workload) -> int:
    """The elements of padding that a kernel without a frame stores around its input."""
    window, image = work.placement.window, work.placement.image
    if window is None or not image:
        return 0
    padded = (side + sum(margin) for side, margin in zip(image, window.margins, strict=True))
    channels = work.groups * work.inputs // window.taps
    return (math.prod(padded) - math.prod(image)) * channels


def overlap_sums(work: Workload) -> int:
    """About how many sums an overlap-add convolution adds its rows into; 0 for other layers."""
    scatter = work.placement.scatter
    if scatter is None:
        return 0
    return work.positions * math.prod(scatter.stride) * work.groups * work.width // scatter.taps


def _scanned_columns(work: Workload, plan: ColumnPlan) -> float:
    """Per window. Each time that the lists start afresh, a whole window is scanned."""
    wide, stride = plan.frame.window.kernel[1], plan.frame.window.stride[1]
    if plan.windows == 1:
        return wide
    column = max(plan.column_chunks * max(work.density), 1e-9)
    spare = (plan.capacity - stride * plan.column_chunks) / column - wide
    served = min(max(spare / stride + 1.5, 1), plan.windows)
    fresh_starts = math.ceil(plan.frame.positions[1] / served) / plan.frame.positions[1]
    return stride + fresh_starts * (wide - stride)


def _inside_share(frame: Frame) -> float:
    """The share of the windows' pixels that are not padding."""
    share, window = 1.0, frame.window
    for axis, length in enumerate((frame.lines, frame.columns)):
        before, stride, count = window.pad[axis], window.stride[axis], frame.positions[axis]
        inside = 0
        for tap in range(0, window.span[axis], window.dilation[axis]):
            first, last = -((tap - before) // stride), (length - 1 + before - tap) // stride
            inside += max(min(last, count - 1) - max(first, 0) + 1, 0)
        share *= inside / (count * window.kernel[axis])
    return share


def _busy_share(work: Workload) -> float:
    """The share of chunks that are not all zero, taking their lowest bits to be random."""
    return min(max(work.density) / (1 - 0.5**work.index_bits), 1.0)


def blocks(mean: float, size: float) -> float:
    """How many blocks of `size` rows a list of varying length fills or begins, on average."""
    begun = 1 - math.exp(-mean)
    return max(mean / size + begun * (1 - 1 / size) / 2, begun)


def _rows_per_flush(work: Workload, lanes: Lanes) -> float:
    """The rows after which sums move on to 16-bit lanes, or from registers into memory."""
    if lanes.bits == 4:
        return float(255 // (2**work.entry_bits - 1))
    return lanes.run if lanes.run > 1 else math.inf
