"""Estimates the range of a layer's sums, which decides how narrow their lanes can be."""

from __future__ import annotations

import math
from dataclasses import replace

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.plans import LANE_SPAN

# Before a table exists its bounds are a guess. A cost is averaged over guesses that are off by
# these factors, so that a search does not count on a narrow fit.
_GUESSES = (0.8, 1.0, 1.25)
# The three numbers below were fitted to the compiled layers of the benchmarks' models. The mean
# entry is a larger share of the peak in 16-bit tables, which are never clipped, and in long chunks.
_WIDE_SHARE, _NARROW_SHARE = 1.2, 0.8
_GROWTH_WITH_CHUNK = 0.28  # an exponent
_WORST_OF_MANY = 1.4  # an overlap-add row has many more outputs, and the worst of them decides


def likely_bounds(work: Workload) -> list[Workload]:
    """The workload with its `peak` and `span` filled in, once for each equally likely case."""
    peak = min(work.peak or math.inf, 2 ** (work.entry_bits - 1))
    if work.form == "overlap":
        peak *= _WORST_OF_MANY
    if work.span:
        return [replace(work, peak=peak)]
    share = (
        _WIDE_SHARE if work.entry_bits == 16 else _NARROW_SHARE
    ) * work.chunk**_GROWTH_WITH_CHUNK
    # The largest of n bell-shaped weights grows with the root of log n.
    span = work.chunks * peak * share / math.sqrt(math.log(work.chunks + 2))
    return [replace(work, peak=peak * guess, span=span * guess) for guess in _GUESSES]


def terms_per_lane(work: Workload) -> int:
    """How many neighbouring terms can be summed in 16 bits. The workload's span has to be known."""
    count = worth = 0
    while count < len(work.density):
        worth += 2 ** (count * work.planes)
        if work.span * worth >= LANE_SPAN:
            break
        count += 1
    return count


def is_paired(work: Workload) -> bool:
    """Whether the whole sum fits 16 bits, so that two outputs can share a word."""
    return terms_per_lane(work) == len(work.density)
