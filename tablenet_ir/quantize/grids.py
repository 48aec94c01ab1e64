"""Fixed-point grids, and the choice of the one that loses least on calibration data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.quantize.calibration import RARELY_ACTIVE, Calibration, Stats
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.support.arrays import Array, compact

_HEDGED_BITS = 5
_FRACTIONS = 0.88 ** np.arange(28)
_TAIL_STEPS = np.array([0, 0.5, 1.2, 2.5, 5])  # past the extreme that was seen, in tail scales
_TAIL_ODDS = np.array([1, 0.4, 0.1, 0.01, 0.0003])  # that as much data again gets there


@dataclass(frozen=True, eq=False)
class Grid:
    """Codes from `low` to `high` that stand for `pivot + step * (code - zero)`.

    A value reaches a grid by shifts, so its step may end up within a factor of two of `step`. That
    is not allowed if the grid is `strict`, and it has to be one number if the grid is `uniform`.
    A `centred` grid keeps real zero at code 0. A `final` grid is one that the tensor is about to be
    put on; any other is only a wish for a step that can be reached by shifts. `source` names the
    tensor that the codes stand for.
    """

    step: Array
    low: int = 0
    high: int | Array = 0
    zero: Array | int = 0
    pivot: Array | float = 0.0
    strict: bool = False
    uniform: bool = False
    centred: bool = False
    final: bool = True
    source: str = ""

    @classmethod
    def wish(cls, step: Array, strict: bool = False) -> Grid:
        return cls(np.abs(step), strict=strict, final=False)

    @classmethod
    def spanning(cls, low: Array, high: Array, coding: Coding) -> Grid:
        """The grid that covers a range, with real zero on a code."""
        low, high, top = np.minimum(low, 0.0), np.maximum(high, 0.0), (1 << coding.bits) - 1
        flags = {"uniform": coding.uniform, "centred": coding.centred}
        if coding.centred and low.any():
            half = 1 << (coding.bits - 1)
            step = np.maximum(-low / half, high / max(half - 1, 1))
            return cls(_positive(step), -half, half - 1, **flags)  # type: ignore[arg-type]
        step = _positive((high - low) / top)
        return cls(step, 0, top, np.rint(-low / step), **flags)  # type: ignore[arg-type]

    @property
    def bits(self) -> int:
        return (int(np.max(self.high)) - self.low).bit_length()

    @property
    def origin(self) -> Array:
        """What code 0 stands for."""
        return np.asarray(self.pivot - self.step * self.zero)

    def finer(self, bits: int) -> Grid:
        """The same range with more codes."""
        n = 1 << bits
        return replace(
            self, step=self.step / n, low=self.low * n, high=self.high * n, zero=self.zero * n
        )

    def encode(self, x: Array) -> Array:
        scale, start = (1 / self.step).astype(x.dtype), (-self.origin / self.step).astype(x.dtype)
        return np.asarray(np.clip(np.rint(x * scale + start), self.low, self.high))

    def round(self, x: Array) -> Array:
        """The nearest numbers on the grid."""
        return np.asarray(self.encode(x) * self.step.astype(x.dtype) + self.origin.astype(x.dtype))


def _positive(step: Array) -> Array:
    step = np.asarray(step, np.float64)
    return np.where(step > 1e-30, step, step.max() if step.max() > 1e-30 else 1.0)


def choose_grid(
    stats: Stats, coding: Coding, through: Callable[[Array], Array] | None = None
) -> Grid:
    """The grid with the least squared error, in the tensor or in the function `through` of it."""
    if not coding.per_channel or coding.uniform:
        stats = stats.pooled()
        if not coding.centred and (lattice := _lattice(stats, coding)):
            return lattice
    pivot = _pivot(stats, coding)
    rows = stats.rows - pivot.astype(np.float32)
    seen = np.stack([np.minimum(stats.low - pivot, 0), np.maximum(stats.high - pivot, 0)])
    tail = _tail(stats, seen)
    # Rounding errors cancel in the next layer's sum; clipping errors, all of one sign, add up.
    harm = 2 ** (max(coding.bits - 4, 0) / 2)

    def loss(x: Array, grid: Grid) -> Array:
        rounded = grid.round(x)
        error = rounded - x if through is None else through(rounded + pivot) - through(x + pivot)
        squares = np.square(np.nan_to_num(error))
        clipped = np.abs(rounded - x) > grid.step.astype(x.dtype)
        return np.asarray(np.where(clipped, harm * squares, squares))

    def error(bounds: Array) -> Array:
        grid = Grid.spanning(bounds[0], bounds[1], coding)
        beyond = np.tensordot(_TAIL_ODDS, loss(tail, grid).sum(axis=1), 1)
        return np.asarray(loss(rows, grid).mean(axis=0, dtype=np.float64) + beyond / stats.count)

    best = tail[-1]
    with np.errstate(all="ignore"):
        least = error(best)
        both = (slice(0, 2), slice(1, 2), slice(0, 1)) if seen[0].any() else (slice(1, 2),)
        for sides in both:
            start, misses = best, 0
            for fraction in _FRACTIONS[1:]:
                trial = start.copy()
                trial[sides] *= fraction
                found = error(trial)
                misses = 0 if (found < least).any() else misses + 1
                best, least = np.where(found < least, trial, best), np.minimum(found, least)
                if misses == 2:
                    break
    if len(stats.low) > 1 and coding.bits > _HEDGED_BITS:
        # One channel shows few extremes. With bits to spare, lean towards the whole tensor's.
        hedge = seen * (1 + (coding.bits - _HEDGED_BITS) / 6)
        hedge = np.clip(hedge, best[0].min(), best[1].max())
        best = np.where(abs(hedge) > abs(best), hedge, best)
    grid = Grid.spanning(best[0], best[1], coding)
    step = np.maximum(grid.step, np.abs(pivot) / 2**22)  # finer than this, float32 has no data
    zero = compact(np.asarray(grid.zero))
    return replace(grid, step=compact(step), zero=zero, pivot=compact(pivot))


def _pivot(stats: Stats, coding: Coding) -> Array:
    """The number to keep exact: zero, a common background, or the middle of data far from zero."""
    low, high = stats.low.astype(np.float64), stats.high.astype(np.float64)
    if coding.centred:
        return np.zeros_like(low)
    far = (np.maximum(low, -high) > (high - low) / 2) & (high > low) & (stats.count >= 32)
    background = ((stats.rows == stats.low).mean(axis=0) > 0.25) & (high > low) & (low < 0)
    return np.where(background, low, np.where(far, stats.rows.mean(axis=0), 0.0))


def _tail(stats: Stats, seen: Array) -> Array:
    """`[levels, 2, channels]`: the extremes that were seen, then ever less likely ones beyond.

    Tails are taken to be exponential, with the scale that the furthest samples suggest.
    """
    furthest = np.stack([stats.lowest, stats.highest], axis=1).astype(np.float64)
    scale = (furthest[:-1] - furthest[-1]).mean(axis=0) if len(furthest) > 3 else seen / 4
    tail = seen + np.where(seen != 0, scale, 0) * _TAIL_STEPS[:, None, None]
    widest = np.array([[seen[0].min()], [seen[1].max()]])
    rare = (stats.active < RARELY_ACTIVE) & (abs(tail) < abs(widest))
    return np.where(rare, widest, tail)


def _lattice(stats: Stats, coding: Coding) -> Grid | None:
    """An exact grid for data that takes few, evenly spaced values, such as pixels."""
    levels = np.unique(np.r_[stats.rows.ravel(), stats.low, stats.high]).astype(np.float64)
    top = (1 << coding.bits) - 1
    if not 2 <= len(levels) <= min(top + 1, len(stats.rows) // 8):
        return None
    span = levels[-1] - levels[0]
    steps = round(span / np.diff(levels).min())
    places = (levels - levels[0]) * steps / span
    if steps > top or np.abs(places - np.rint(places)).max() > 1e-3:
        return None
    spare = max((top // steps).bit_length() - 2, 0)  # leaves room for twice the range
    step = np.asarray(span / steps / (1 << spare))
    below = (top - (steps << spare)) // 2 if levels[0] else 0
    if levels[0] > 0:
        below = min(below, int(levels[0] / step + 1e-3))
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
