"""Leaves room in a program's ranges for inputs that go beyond the calibration samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from tablenet_ir.quantize.calibration import calibrate
from tablenet_ir.search.problem import Problem
from tablenet_ir.support.arrays import Array, thinned

_MOST_SAMPLES = 1024
_LOUDEST_SAMPLES = 8
_SPIKED_SAMPLES = 32  # for each direction
_FEWEST_VALUES = 16  # an element that leaves its usual value less often shows no spread
_SPREAD_QUANTILE = 0.9
_MOST_TESTED_ELEMENTS = 1024
# Hill's index is 1 / k for a tail that falls as the kth power. These limits lie above what normal
# data, images and the sensor data of the shared models give, and below Student's t with k = 2.5.
_HEAVY_PEAKS_INDEX, _PEAKS_IN_TAIL = 0.25, 32
_HEAVY_ELEMENT_INDEX, _VALUES_IN_TAIL = 0.33, 16
_FAR_OUT = 3.0  # spreads; normal data stays within about 2.5


class _Input:
    """The samples of one input, as distances from each element's usual value."""

    def __init__(self, x: Array) -> None:
        self.x, self.rows = x, x.reshape(len(x), -1).astype(np.float64)
        self.usual = np.median(self.rows, axis=0)
        self.distance = np.abs(self.rows - self.usual)
        # Integers and masks have to keep their values.
        self.is_measured = x.dtype.kind == "f" and bool(((x != x.min()) & (x != x.max())).any())

    @cached_property
    def spread(self) -> Array:
        """For each element, the distance that it seldom passes when it moves, or 0 if unknown."""
        moves = np.count_nonzero(self.distance, axis=0)
        places = len(self.rows) - 1 - ((1 - _SPREAD_QUANTILE) * moves).astype(np.int64)
        spread = np.take_along_axis(np.sort(self.distance, axis=0), places[None], axis=0)[0]
        return np.where(moves >= _FEWEST_VALUES, spread, 0)

    @cached_property
    def furthest(self) -> Array:
        """The greatest of the samples' peak distances, in spreads, and greatest first."""
        peaks = (self.distance / np.where(self.spread > 0, self.spread, np.inf)).max(axis=1)
        return np.sort(peaks[peaks > 0])[::-1][: min(_PEAKS_IN_TAIL, len(peaks) // 4) + 1]

    @cached_property
    def has_heavy_tail(self) -> bool:
        """Whether the samples' peaks and a typical element both fall off slowly.

        The peaks alone would also point to images, in which a few pixels are seldom lit.
        """
        if not self.is_measured or len(self.furthest) < 2 or self.furthest[0] < _FAR_OUT:
            return False
        count = min(_VALUES_IN_TAIL, len(self.rows) // 8)
        tails = np.sort(self.distance, axis=0)[::-1][: count + 1]
        tails = tails[:, tails[-1] > 0]
        return bool(
            _hill_index(self.furthest) > _HEAVY_PEAKS_INDEX
            and np.median(_hill_index(tails)) > _HEAVY_ELEMENT_INDEX
        )

    def louder(self, rows: Array, gain: float) -> Array:
        """Some samples, `gain` times as far from the usual values."""
        if not self.is_measured:
            return np.asarray(self.x[rows])
        return self._as_samples(self.usual + gain * (self.rows[rows] - self.usual))

    def spiked(self, gain: float) -> Array:
        """Samples among which every element goes `gain` times as far as any did, both ways.

        A heavy tail shows in few elements, but the next outlier may come in any of them.
        """
        rows = np.arange(2 * _SPIKED_SAMPLES) % len(self.x)
        if not self.has_heavy_tail:
            return np.asarray(self.x[rows])
        spiked, size = self.rows[rows], self.rows.shape[1]
        elements, spike = np.arange(size), gain * self.furthest[0] * self.spread
        spiked[elements % _SPIKED_SAMPLES, elements] += spike
        spiked[elements % _SPIKED_SAMPLES + _SPIKED_SAMPLES, elements] -= spike
        return self._as_samples(spiked)

    def _as_samples(self, rows: Array) -> Array:
        """Data that was never negative may have to be positive, so it stops at zero or above."""
        if (lowest := self.rows.min()) >= 0:
            rows = np.maximum(rows, lowest / 2)
        return rows.reshape(-1, *self.x.shape[1:]).astype(self.x.dtype)


def _hill_index(tail: Array) -> Array:
    """Hill's estimate of how heavy a tail is, from its values along axis 0, greatest first."""
    return np.asarray(np.log(tail[:-1] / tail[-1]).mean(axis=0))


def has_heavy_tail(samples: Sequence[Array]) -> bool:
    """Whether new inputs are likely to go far beyond these samples."""
    rows = (thinned(x, _MOST_SAMPLES) for x in samples)
    parts = (thinned(x.reshape(len(x), -1).T, _MOST_TESTED_ELEMENTS).T for x in rows)
    return any(_Input(x).has_heavy_tail for x in parts)


def with_headroom(problem: Problem, gain: float) -> Problem:
    """The problem with ranges that also hold inputs `gain` times as loud as its samples.

    Louder copies of the samples widen the ranges, and nothing else. Precision is still chosen on
    the real samples, so it rises to make up for the wider ranges.
    """
    wider = _widened(problem, gain)
    balanced = wider.balanced()  # a layer that could hold the old ranges may not hold these
    return wider if balanced is wider else _widened(balanced, gain)


def _widened(problem: Problem, gain: float) -> Problem:
    inputs = [_Input(thinned(x, _MOST_SAMPLES)) for x in problem.samples]
    loudness = np.zeros(len(inputs[0].x))
    for peaks in (each.distance.max(axis=1) for each in inputs if each.is_measured):
        loudness += peaks / (peaks.max() or 1)
    loudest = np.argsort(-loudness, kind="stable")[:_LOUDEST_SAMPLES]
    parts = [[each.x, each.louder(loudest, gain)] for each in inputs]
    if any(each.has_heavy_tail for each in inputs):
        parts = [[*part, each.spiked(gain)] for part, each in zip(parts, inputs, strict=True)]
    before = problem.calibration
    wider = calibrate(problem.topology, [np.concatenate(part) for part in parts], before.normalised)
    roomy = {id(stats): replace(stats, room=gain) for stats in wider.stats.values()}
    by_name = {name: roomy[id(stats)] for name, stats in wider.stats.items()}  # ties stay shared
    return replace(problem, calibration=replace(before, stats=by_name))
