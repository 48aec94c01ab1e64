"""Codebooks: few codes, placed where the data is, for tensors with long tails.

A tensor is first put on a fine uniform grid, which shifts can reach. An encoder then maps each fine
code to the nearest number of the codebook, and the next layer's table holds the products of those
numbers. All numbers here are in steps of the fine grid.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.quantize.calibration import Calibration, Stats
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.grid_choice import calibrated_grid
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.arrays import Array

_LLOYD_STEPS = 20
_MOST_ELEMENTS = 2**17  # of a tensor's kept rows that are counted
# Unseen samples may reach any fine code. They are counted as this share of the data that is not
# zero, and this many elements more, spread evenly over the grid.
_UNSEEN_SHARE, _UNSEEN_ELEMENTS = 3e-4, 4
_SMOOTHING = 1 / 64  # of the grid; counts are averaged over this width to place the first levels
_PRECISION = 16  # numbers are rounded to this part of a step, so that they read well as text


@dataclass(frozen=True, eq=False)
class Codebook:
    """Code `c` stands for `numbers[c]`, and the fine code `v` is encoded as `encoder[v - first]`.

    Code 0 stands for zero. Positive numbers follow in rising order, and then any negative ones.
    """

    numbers: Array
    encoder: Array
    first: int

    def encode(self, x: Array) -> Array:
        """The codes of numbers that are given in fine steps."""
        places = np.clip(np.rint(x) - self.first, 0, len(self.encoder) - 1)
        return np.asarray(self.encoder[places.astype(np.intp)])

    def round(self, x: Array) -> Array:
        """The numbers that the codes of `x` stand for."""
        return np.asarray(self.numbers[self.encode(x)])


def fit_codebook(stats: Stats, step: Array, low: int, high: int, bits: int) -> Codebook:
    """The codebook that loses least on a tensor whose fine codes run from `low` to `high`.

    Levels start as dense as the cube root of the data's density, which is best for many levels.
    Lloyd's algorithm then moves each to the mean of the data that it stands for.
    """
    low, high = min(low, 0), max(high, 1)
    places = np.arange(low, high + 1, dtype=np.float64)
    counts = _counts(stats, step, low, high)
    levels = _spread_levels(places, counts, (1 << bits) - 1)
    for _ in range(_LLOYD_STEPS):
        nearest = _nearest(levels, places)
        weight, moment = (np.bincount(nearest, x, len(levels)) for x in (counts, counts * places))
        moves = (weight > 0) & (levels != 0)
        levels = np.where(moves, moment / np.where(moves, weight, 1), levels)
    return _from_levels(levels, places, bits)


def resized_codebook(numbers: Array, places: Array, bits: int) -> Codebook:
    """A codebook of `bits` for the fine codes `places`, with levels spread as `numbers` are."""
    old, wanted = np.unique(numbers), (1 << bits) - 1
    negative, positive = -old[old < 0][::-1], old[old > 0]
    below = round(wanted * len(negative) / max(len(old) - 1, 1))
    down, up = _resampled(negative, below), _resampled(positive, wanted - below)
    return _from_levels(np.concatenate([-down[::-1], [0.0], up]), places, bits)


def _resampled(levels: Array, count: int) -> Array:
    """`count` positive levels along the same curve. The last has half a share beyond it."""
    ranks = np.arange(1, count + 1) * (len(levels) + 0.5) / (count + 0.5)
    return np.asarray(np.interp(ranks, np.arange(len(levels) + 1), np.r_[0, levels]))


def _from_levels(levels: Array, places: Array, bits: int) -> Codebook:
    """`levels` rise, and include zero."""
    levels = np.rint(levels * _PRECISION) / _PRECISION
    negative, codes = int((levels < 0).sum()), 1 << bits
    numbers = np.roll(np.pad(levels, (0, codes - len(levels)), "edge"), -negative)
    encoder = (_nearest(levels, places) - negative) % codes
    return Codebook(numbers.astype(np.float32), encoder.astype(np.uint8), int(places[0]))


def _counts(stats: Stats, step: Array, low: int, high: int) -> Array:
    """How often each fine code but zero occurs, with an allowance for unseen samples."""
    rows = stats.rows[:: max(stats.rows.size // _MOST_ELEMENTS, 1)]
    fine = np.clip(np.rint(rows / step), low, high).astype(np.intp)
    counts = np.bincount(fine.ravel() - low, minlength=high - low + 1).astype(np.float64)
    counts[-low] = 0
    return np.asarray(counts + (_UNSEEN_SHARE * counts.sum() + _UNSEEN_ELEMENTS) / len(counts))


def _spread_levels(places: Array, counts: Array, wanted: int) -> Array:
    """Zero and `wanted` other levels in rising order, or all the places if they are no more."""
    if len(places) <= wanted + 1:
        return places
    window = np.ones(2 * int(_SMOOTHING * len(places) / 2) + 1)
    density = np.cbrt(np.convolve(counts, window, "same")) * (places != 0)
    # A fine code has no use for more than one level, so what it cannot take goes to the others.
    for _ in range(_LLOYD_STEPS):
        density = np.minimum(density * wanted / density.sum(), 1)
    below = round(wanted * float(density[places < 0].sum() / density.sum()))
    down = _along(density[places < 0][::-1], below)
    return np.concatenate([-down[::-1], [0.0], _along(density[places > 0], wanted - below)])


def _along(density: Array, count: int) -> Array:
    """Distances from zero for `count` levels. `density` is that of the fine codes 1, 2 and on."""
    passed = np.r_[0, np.cumsum(density)]
    # The last level has half a share beyond it, and every other a whole share up to the next.
    shares = np.arange(1, count + 1) / (count + 0.5) * (passed[-1] + density[-1:].sum() / 2)
    return np.asarray(np.interp(shares, passed, np.arange(len(passed))))


def _nearest(levels: Array, places: Array) -> Array:
    return np.asarray(np.searchsorted((levels[:-1] + levels[1:]) / 2, places))


def calibrated_codebook(
    calibration: Calibration, name: str, coding: Coding
) -> tuple[Grid, Codebook]:
    """A tensor's best fine grid, and the codebook on it. Like grids, codebooks are kept."""
    stats, grid = calibration.stats[name], calibrated_grid(calibration, name, coding.fine)
    if coding not in stats.grids:
        high = int(np.max(grid.high))
        stats.grids[coding] = fit_codebook(stats, grid.step, grid.low, high, coding.bits)
    return grid, stats.grids[coding]


def rounded(calibration: Calibration, name: str, coding: Coding, x: Array) -> Array:
    """Values of the tensor `name` as a layer reads them in any fixed-point coding."""
    if not coding.codebook:
        return calibrated_grid(calibration, name, coding).round(x)
    grid, codebook = calibrated_codebook(calibration, name, coding)
    step = grid.step.astype(x.dtype)
    return np.asarray(codebook.round(x / step) * step)
