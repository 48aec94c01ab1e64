"""Chooses the unit of a table's entries: the real number that an entry of 1 stands for."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.types import Scalar
from tablenet_ir.quantize.usage import Usage
from tablenet_ir.support.arrays import Array

_SHARE_OF_INPUT_NOISE = 1 / 24  # that rounding the entries may add
_CLIP_FRACTIONS = 0.9 ** np.arange(9)


@dataclass(frozen=True, eq=False)
class Weights:
    """Real output per unit of code, as `[groups, taps, channels, inputs]`."""

    data: Array
    _peaks: dict[Partition, Array] = field(default_factory=dict, init=False, repr=False)

    def _by_channel(self, per_tap: Array) -> Array:
        """`[groups, taps, channels, n]` to `[output channels, taps * n]`."""
        return per_tap.swapaxes(1, 2).reshape(self.data.shape[0] * self.data.shape[2], -1)

    @cached_property
    def total(self) -> Array:
        return np.asarray(self._by_channel(np.abs(self.data)).sum(axis=1, dtype=np.float64))

    @cached_property
    def energy(self) -> Array:
        return np.asarray(self._by_channel(np.square(self.data, dtype=np.float64)).sum(axis=1))

    def peaks(self, partition: Partition) -> Array:
        """The largest entry of each chunk, `[output channels, chunks]`.

        The last result is kept, because each partition is tried with several entry types in turn.
        """
        if partition not in self._peaks:
            self._peaks.clear()
            self._peaks[partition] = self._find_peaks(partition)
        return self._peaks[partition]

    def _find_peaks(self, partition: Partition) -> Array:
        least, most = (bound.astype(np.float32) for bound in partition.worth_range())
        up, down = np.zeros((2, *self.data.shape[:3], partition.chunks), np.float32)
        for slot, elements in enumerate(partition.elements.T):
            column = self.data.take(elements, axis=3)
            a, b = column * least[:, slot], column * most[:, slot]
            up += np.maximum(a, b)
            down -= np.minimum(a, b)
        return self._by_channel(np.maximum(up, down))


@dataclass(frozen=True, eq=False)
class Units:
    """Per output channel, the real worth of 1 in an entry.

    Below `finest` entries or sums overflow, or clipping costs more than it gains. Below `enough`,
    precision is wasted, though `i32` entries take all there is. `peak` is the largest real entry,
    and `noise` the variance that entries add to a sum when they are no finer than they need be.
    """

    finest: Array
    enough: Array
    peak: Array
    noise: Array


def choose_units(weights: Weights, usage: Usage, entry: Scalar, reach: float) -> Units:
    """`reach` is what a sum may come to."""
    peaks, taps = weights.peaks(usage.partition), weights.data.shape[1]
    peak, rounding = peaks.max(axis=1).astype(np.float64), usage.lookup_noise * taps
    summable = weights.total * usage.largest / reach
    if entry.is_float:
        finest = np.maximum(peak / 2**14, 0 if usage.partition.format else summable)
        return Units(finest, finest, peak, weights.energy * usage.energy * 2.0**-24)
    enough = np.sqrt(_SHARE_OF_INPUT_NOISE * weights.energy * usage.input_noise / rounding)
    enough = np.maximum(enough, summable)
    finest = peak / (entry.max + 0.49 if entry.bits <= 8 else entry.max - 1)
    noise = np.square(np.maximum(finest, enough)) * rounding
    if entry.bits <= 8 and (finest > enough).any():
        # A clipped entry errs in proportion to its input, which a whole digit has to stand for.
        gain = usage.energy / float(np.abs(usage.partition.worth_range()).max()) ** 2
        unclipped = finest
        for fraction in _CLIP_FRACTIONS[1:]:
            excess = np.maximum(peaks - (fraction * peak).astype(np.float32)[:, None], 0)
            clipping = gain * np.square(excess, dtype=np.float64).sum(axis=1)
            trial = np.square(np.maximum(fraction * unclipped, enough)) * rounding + clipping
            if not (trial < noise).any():
                break
            finest, noise = (
                np.where(trial < noise, fraction * unclipped, finest),
                np.minimum(trial, noise),
            )
    return Units(
        np.maximum(finest, summable), summable if entry.bits == 32 else enough, peak, noise
    )
