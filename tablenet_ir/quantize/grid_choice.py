"""The choice of the fixed-point grid that loses least on calibration data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.quantize.calibration import RARELY_ACTIVE, Calibration, Stats
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.arrays import Array, compact

_FLOAT32_BITS = 22  # below a number's leading bit that still hold data, with room for an offset
_FRACTIONS = 0.88 ** np.arange(1, 28)  # of the widest range; the clip levels that are tried
_MOST_MISSES = 2  # clip levels in a row that gain nothing, after which the search stops
# An exponential tail is sampled at these distances past the extreme that was seen, in units of its
# scale. Each has a weight: roughly the chance that as many samples again hold one that far out.
_TAIL_STEPS = np.array([0, 0.5, 1.2, 2.5, 5])
_TAIL_ODDS = np.array([1, 0.4, 0.1, 0.01, 0.0003])
_FEWEST_EXTREMES = 4  # to fit a tail to; with fewer, its scale is taken to be a share of the range
_GUESSED_TAIL_SHARE = 1 / 4
_CLIP_NEUTRAL_BITS = 4  # up to this width, a clipping error counts no more than a rounding error
_HEDGED_BITS = 5  # each bit past these widens a channel's range by the share below
_HEDGE_PER_BIT = 1 / 6
_AMPLE_BITS = 12  # the share below of each bit past these goes to range, for louder samples
_HEADROOM_PER_BIT = 1 / 4
_FEWEST_FOR_MEAN = 32  # rows, for their mean to be trusted as the middle of the data
_BACKGROUND_SHARE = 0.25  # of the data has to lie on the lowest value to make that a background
_REPEATS_PER_LEVEL = 8  # that show data to take only a few values
_WHOLE = 1e-3  # a number of steps this close to an integer counts as one


def choose_grid(
    stats: Stats, coding: Coding, through: Callable[[Array], Array] | None = None
) -> Grid:
    """The grid with the least squared error, in the tensor or in the function `through` of it.

    The search starts from a range that covers even the unlikely part of the tails. It then pulls
    in both ends together, the upper one, and the lower one, for as long as the error falls.
    """
    if not coding.per_channel or coding.uniform:
        stats = stats.pooled()
        if not coding.centred and (lattice := _lattice(stats, coding)):
            return lattice
    pivot = _pivot(stats, coding)
    # Ranges are `[2, channels]`: the lower and the upper end, counted from the pivot.
    seen = np.stack([np.minimum(stats.low - pivot, 0), np.maximum(stats.high - pivot, 0)])
    possible = -stats.limit - pivot, stats.limit - pivot
    tail = np.clip(_tail(stats, seen, pivot), *possible)
    with np.errstate(all="ignore"):
        best = _least_error(_range_error(stats, coding, pivot, tail, through), tail[-1])
    if len(stats.low) > 1 and coding.bits > _HEDGED_BITS:
        # One channel shows few extremes. With bits to spare, lean towards the whole tensor's.
        hedge = seen * (1 + (coding.bits - _HEDGED_BITS) * _HEDGE_PER_BIT)
        hedge = np.clip(hedge, best[0].min(), best[1].max())
        best = np.where(abs(hedge) > abs(best), hedge, best)
    best = best * 2 ** (max(coding.bits - _AMPLE_BITS, 0) * _HEADROOM_PER_BIT)
    best = np.clip(best, *possible)
    grid = Grid.spanning(best[0], best[1], coding)
    step = np.maximum(grid.step, np.abs(pivot) / 2**_FLOAT32_BITS)
    zero = compact(np.asarray(grid.zero))
    return replace(grid, step=compact(step), zero=zero, pivot=compact(pivot))


def _range_error(
    stats: Stats,
    coding: Coding,
    pivot: Array,
    tail: Array,
    through: Callable[[Array], Array] | None,
) -> Callable[[Array], Array]:
    """A function from a range to each channel's mean squared error, on the rows and the tails."""
    rows = stats.rows - pivot.astype(np.float32)
    # Rounding errors cancel in the next layer's sum; clipping errors, all of one sign, add up.
    clipping_weight = 2 ** (max(coding.bits - _CLIP_NEUTRAL_BITS, 0) / 2)
    # Errors are scaled by a power of two, so that their squares stay within float32.
    size = stats.peak if through is None else np.abs(np.nan_to_num(through(stats.rows))).max()
    exponent = -int(np.frexp(size)[1])

    def loss(x: Array, grid: Grid) -> Array:
        rounded = grid.round(x)
        error = rounded - x if through is None else through(rounded + pivot) - through(x + pivot)
        squares = np.square(np.ldexp(np.nan_to_num(error), exponent))
        clipped = np.abs(rounded - x) > grid.step.astype(x.dtype)
        return np.asarray(np.where(clipped, clipping_weight * squares, squares))

    def error(ends: Array) -> Array:
        grid = Grid.spanning(ends[0], ends[1], coding)
        beyond = np.tensordot(_TAIL_ODDS, loss(tail, grid).sum(axis=1), 1)
        return np.asarray(loss(rows, grid).mean(axis=0, dtype=np.float64) + beyond / stats.count)

    return error


def _least_error(error: Callable[[Array], Array], widest: Array) -> Array:
    """The best range within the widest, for each channel."""
    best, least = widest, error(widest)
    lower, upper, both = slice(0, 1), slice(1, 2), slice(0, 2)
    for ends in (both, upper, lower) if widest[0].any() else (upper,):
        start, misses = best, 0
        for fraction in _FRACTIONS:
            trial = start.copy()
            trial[ends] *= fraction
            found = error(trial)
            misses = 0 if (found < least).any() else misses + 1
            best, least = np.where(found < least, trial, best), np.minimum(found, least)
            if misses == _MOST_MISSES:
                break
    return best


def _pivot(stats: Stats, coding: Coding) -> Array:
    """The number that each channel's grid holds exactly.

    That is zero, unless much of the data lies on one negative value, as the background of a
    normalized image does, or the data is far from zero, in which case it is the mean.
    """
    low, high = stats.low.astype(np.float64), stats.high.astype(np.float64)
    if coding.centred:
        return np.zeros_like(low)
    varies = high > low
    far = (np.maximum(low, -high) > (high - low) / 2) & varies & (stats.count >= _FEWEST_FOR_MEAN)
    background = ((stats.rows == stats.low).mean(axis=0) > _BACKGROUND_SHARE) & varies & (low < 0)
    return np.where(background, low, np.where(far, stats.rows.mean(axis=0), 0.0))


def _tail(stats: Stats, seen: Array, pivot: Array) -> Array:
    """`[levels, 2, channels]`: the extremes that were seen, then ever less likely ones beyond.

    Tails are taken to be exponential, with the scale that the furthest samples suggest. A channel
    that was rarely active gets the range of the whole tensor. One that stayed on one side of zero
    may cross it, if other channels did.
    """
    furthest = np.stack([stats.lowest, stats.highest], axis=1).astype(np.float64)
    scale = seen * _GUESSED_TAIL_SHARE
    if len(furthest) >= _FEWEST_EXTREMES:
        scale = (furthest[:-1] - furthest[-1]).mean(axis=0)
    tail = seen + np.where(seen != 0, scale, 0) * _TAIL_STEPS[:, None, None]
    ends, signs = furthest[0] - pivot, np.array([[-1], [1]])
    crosses = (seen == 0) & (ends != 0) & seen.any(axis=1, keepdims=True)
    beyond = np.maximum(signs * (ends + scale * _TAIL_STEPS[:, None, None]), 0) * signs
    tail = np.where(crosses, beyond, tail)
    widest = np.array([[seen[0].min()], [seen[1].max()]])
    rare = (stats.active < RARELY_ACTIVE) & (abs(tail) < abs(widest))
    return np.where(rare, widest, tail)


def _lattice(stats: Stats, coding: Coding) -> Grid | None:
    """An exact grid for data that takes few, evenly spaced values, such as pixels."""
    levels = np.unique(np.r_[stats.rows.ravel(), stats.low, stats.high]).astype(np.float64)
    top = (1 << coding.bits) - 1
    if not 2 <= len(levels) <= min(top + 1, len(stats.rows) // _REPEATS_PER_LEVEL):
        return None
    span = levels[-1] - levels[0]
    steps = round(span / np.diff(levels).min())
    places = (levels - levels[0]) * steps / span
    if steps > top or np.abs(places - np.rint(places)).max() > _WHOLE:
        return None
    # Spare bits go between the levels, except for one that leaves room for twice the range.
    spare = max((top // steps).bit_length() - 2, 0)
    step = np.asarray(span / steps / (1 << spare))
    # Half of the unused codes lie below the data, but none below zero if the data is positive.
    below = (top - (steps << spare)) // 2 if levels[0] else 0
    if levels[0] > 0:
        below = min(below, int(levels[0] / step + _WHOLE))
    return Grid(step, 0, top, below, levels[0], uniform=coding.uniform)


def calibrated_grid(calibration: Calibration, name: str, coding: Coding) -> Grid:
    """A tensor's best grid. Searches ask for the same ones again and again, so they are kept."""
    stats = calibration.stats[name]
    if coding not in stats.grids:
        stats.grids[coding] = choose_grid(stats, coding)
    grid: Grid = stats.grids[coding]
    return replace(grid, source=name)


def own_grid(node: g.Quantize) -> Grid:
    """The codes of a quantized model's own rounding, from 0 up."""
    step, zero = (compact(np.asarray(a, np.float64)) for a in (node.scale, node.zero))
    return Grid(step, 0, node.high - node.low, zero - node.low, strict=True, source=node.name)
