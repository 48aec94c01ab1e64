"""Gives the huge constants of a graph's masks sizes that one 32-bit number can tell apart."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tablenet_ir.frontend.selection import FLOAT32_MAX, HUGE, INFINITE
from tablenet_ir.support.arrays import Array

_LARGEST_FIRST = 2.0**30  # the smallest mask keeps its size up to here, which includes 1e9
_WIDEST_GAP = 16.0  # between two sizes; no sum of a few of the smaller reaches the larger
_NARROW_GAP = 1.5  # up to this, a gap is kept as it is, as that between 2e9 and 3e9 has to be
# Added to this, a score of ordinary size is lost in float32, whose steps are 8 apart there.
_ABSORBING = 2.0**26


class Sizes:
    """Maps each constant to a stand-in.

    Only the order of masks and of their sums decides which places win, and stand-ins keep it. Wide
    gaps become powers of two, so that a program adds masks without rounding them.
    """

    def __init__(self, constants: Sequence[Array]) -> None:
        sizes = np.unique(np.concatenate([np.ravel(constant) for constant in constants]))
        if sizes[-1] > FLOAT32_MAX / 2:  # two of these add up to infinity
            sizes = np.unique(np.append(sizes, INFINITE))
        gaps = sizes[1:] / sizes[:-1]
        gaps = np.where(gaps > _NARROW_GAP, np.exp2(np.rint(np.log2(gaps))), gaps)
        first = min(sizes[0], _LARGEST_FIRST)
        self._sizes = sizes
        self._stand_ins = first * np.cumprod(np.append(1.0, np.minimum(gaps, _WIDEST_GAP)))

    @property
    def largest(self) -> float:
        return float(self._sizes[-1])

    def stand_in(self, constant: Array | float) -> Array:
        """The constant with its huge numbers replaced."""
        sizes = np.abs(np.asarray(constant, np.float64))
        replaced = np.sign(constant) * np.interp(sizes, self._sizes, self._stand_ins)
        return np.where(sizes >= HUGE, replaced, constant)

    def original(self, stand_in: Array) -> Array:
        """The numbers that stand-ins stand for, as far as float32 holds them."""
        sizes = np.abs(stand_in.astype(np.float64))
        beyond = np.maximum(sizes / self._stand_ins[-1], 1)
        found = np.interp(sizes, np.append(0, self._stand_ins), np.append(0, self._sizes)) * beyond
        return np.asarray(np.sign(stand_in) * np.minimum(found, FLOAT32_MAX))

    @property
    def absorbing(self) -> float:
        """A mask beyond this size leaves nothing of the score that it is added to."""
        return self._just_below(_ABSORBING)

    @property
    def infinite(self) -> float:
        """A mask beyond this size is infinite."""
        return self._just_below(INFINITE)

    def _just_below(self, size: float) -> float:
        """A number between the stand-ins of the sizes below this one and those of the others."""
        first = int(np.searchsorted(self._sizes, size))
        if first == len(self._sizes):
            return math.inf
        if first == 0:
            return float(self._stand_ins[0] / _WIDEST_GAP**2)
        return math.sqrt(self._stand_ins[first - 1] * self._stand_ins[first])
