"""How a layer's codes use its table, and the unit that its entries should have."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.sums import Term, plane_terms
from tablenet_ir.ir.types import Scalar
from tablenet_ir.support.arrays import Array

_SHARE_OF_INPUT_NOISE = 1 / 24  # that rounding the entries may add
_CLIP_FRACTIONS = 0.9 ** np.arange(9)
_CODES = 2**16  # looked at to estimate zero rates


@dataclass(frozen=True, eq=False)
class Usage:
    """A partition on sample `codes`, `[rows, groups, inputs]`, of `bits` planes.

    `signed` says that the codes are two's complement.
    """

    partition: Partition
    codes: Array
    bits: int
    signed: bool = False

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return plane_terms(
            "", self.bits, self.partition.planes, self.signed and not self.partition.signed
        )

    @cached_property
    def _sample(self) -> Array:
        return self.codes[: max(_CODES // self.codes[0].size, 16)]

    @cached_property
    def _busy(self) -> list[Array]:
        """Per term, `[rows, groups, chunks]`: whether the index is not zero."""
        partition = self.partition
        digits = (
            partition.digits(self._sample, term.plane, term.planes) != 0 for term in self.terms
        )
        return [
            (digit[..., partition.elements] & (partition.bits > 0)).any(axis=-1) for digit in digits
        ]

    @property
    def density(self) -> tuple[float, ...]:
        return tuple(float(busy.mean()) for busy in self._busy)

    @cached_property
    def lookup_noise(self) -> float:
        """The variance of a sum whose entries were rounded to whole units."""
        counted = sum(abs(t.weight) * b for t, b in zip(self.terms, self._busy, strict=True))
        return max(float(np.square(np.asarray(counted, np.float64)).sum(axis=-1).mean()), 1.0) / 12

    @cached_property
    def input_noise(self) -> float:
        """The variance that rounding gave an average input."""
        minifloat = self.partition.format
        steps = minifloat.unit(self._sample >> minifloat.mantissa_bits) if minifloat else 1.0
        busy = np.square(steps * (self._sample != 0))
        return max(float(busy.mean()), 0.02 * float(busy.max())) / 12

    @cached_property
    def energy(self) -> float:
        """The mean square of an input."""
        minifloat = self.partition.format
        numbers = minifloat.decode(self._sample) if minifloat else self._sample.astype(np.float64)
        return float(np.square(numbers).mean())

    @property
    def largest(self) -> float:
        """A bound on the magnitude of what the terms make of any one input."""
        return 2 * self.partition.format.largest if self.partition.format else 2.0**self.bits


@dataclass(frozen=True, eq=False)
class Weights:
    """Real output per unit of code, as `[groups, taps, channels, inputs]`."""

    data: Array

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
        """The largest entry of each chunk, `[output channels, chunks]`."""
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
