"""How a layer's codes use its table: which indices are zero, and what rounding does to sums."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.sums import Term, plane_terms
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.support.arrays import Array

_CODES = 2**16  # looked at to estimate zero rates
_GUESSED_ROWS = 16
_HINTED_CHUNKS = 8  # the longest chunk that the chooser considers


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
        if partition.format is None and partition.widths is None:
            # A chunk has a bit set in some plane if the bitwise or of its codes has.
            merged = np.zeros((*self._sample.shape[:2], partition.chunks), self._sample.dtype)
            for elements, bits in zip(partition.elements.T, partition.bits.T, strict=True):
                merged |= self._sample.take(elements, axis=2) * (bits > 0)
            return [partition.digits(merged, t.plane, t.planes) != 0 for t in self.terms]
        digits = (
            partition.digits(self._sample, term.plane, term.planes) != 0 for term in self.terms
        )
        return [
            (digit[..., partition.elements] & (partition.bits > 0)).any(axis=-1) for digit in digits
        ]

    @cached_property
    def density(self) -> tuple[float, ...]:
        return tuple(np.count_nonzero(busy) / busy.size for busy in self._busy)

    @cached_property
    def magnitudes(self) -> tuple[float, ...]:
        """Per plane, how often that bit of a code's magnitude is set; empty for unsigned codes."""
        if not self.signed:
            return ()
        sizes = np.abs(self._sample)
        return tuple(float((sizes >> plane & 1).mean()) for plane in range(self.bits))

    def density_hint(self) -> Array:
        """The `density` of a recipe: how often an index would not be zero under any partition.

        Entry `[chunk - 1, plane, planes - 1]` is the share of chunks of that many elements in which
        one of `planes` bits, from `plane` up, is set.
        """
        minifloat, (rows, groups, inputs) = self.partition.format, self._sample.shape
        codes = minifloat.significand(self._sample) if minifloat else self._sample
        places = np.arange(self.bits)
        masks = ((2 << places) - 1) << places[:, None]
        hint = np.empty((_HINTED_CHUNKS, self.bits, self.bits), np.float16)
        for chunk in range(1, _HINTED_CHUNKS + 1):
            padded = np.pad(codes & ((1 << self.bits) - 1), ((0, 0), (0, 0), (0, -inputs % chunk)))
            merged = np.bitwise_or.reduce(padded.reshape(rows * groups, -1, chunk), axis=2)
            patterns, counts = np.unique(merged, return_counts=True)
            hint[chunk - 1] = (masks[..., None] & patterns != 0) @ counts / merged.size
        return hint

    @cached_property
    def lookup_noise(self) -> float:
        """The variance of a sum whose entries were rounded to whole units."""
        # With one bit per index every term reads the same entry, so errors add with their sign.
        is_one_row = self.partition.index_bits.max() == 1
        weights = (term.weight if is_one_row else abs(term.weight) for term in self.terms)
        counted = sum(weight * busy for weight, busy in zip(weights, self._busy, strict=True))
        return max(float(np.square(np.asarray(counted, np.float64)).sum(axis=-1).mean()), 1.0) / 12

    @cached_property
    def input_noise(self) -> float:
        """The variance that rounding gave an average input."""
        minifloat = self.partition.format
        steps = minifloat.unit(self._sample >> minifloat.mantissa_bits) if minifloat else 1.0
        if self.partition.codebook:
            steps = _spacing(np.array(self.partition.codebook))[self._sample]
        busy = np.square(steps * (self._sample != 0))
        return max(float(busy.mean()), 0.02 * float(busy.max())) / 12

    @cached_property
    def energy(self) -> float:
        """The mean square of an input."""
        minifloat = self.partition.format
        numbers = minifloat.decode(self._sample) if minifloat else self._sample.astype(np.float64)
        if self.partition.codebook:
            numbers = self.partition.worth(self._sample)
        return float(np.square(numbers).mean())

    @property
    def largest(self) -> float:
        """A bound on the magnitude of what the terms make of any one input."""
        if self.partition.codebook:
            return max(map(abs, self.partition.codebook))
        return 2 * self.partition.format.largest if self.partition.format else 2.0**self.bits


def _spacing(codebook: Array) -> Array:
    """For each code, the mean distance from its number to the next larger and the next smaller."""
    distinct, places = np.unique(codebook, return_inverse=True)
    return np.asarray(np.gradient(distinct)[places] if len(distinct) > 1 else 0 * codebook)


def guessed_codes(
    coding: Coding | Minifloat, groups: int, inputs: int, zeros: float = 0.5
) -> Array:
    """Codes for a layer that has seen no data: the share `zeros` are zero, most others small."""
    rng, shape = np.random.default_rng(0), (_GUESSED_ROWS, groups, inputs)
    sizes = rng.random(shape) * (rng.random(shape) < 1 - zeros)
    if isinstance(coding, Minifloat):
        return coding.encode(sizes)
    return np.asarray(sizes**2 * 2**coding.bits, np.int32)
