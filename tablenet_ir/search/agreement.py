"""How well one output agrees with the original model's, in ways that do not flatter.

Fidelity over all samples is dominated by whatever is largest. A few loud samples, or a large
constant offset, can therefore hide an output that is useless, so each has a figure of its own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tablenet_ir.search.metrics import decibels
from tablenet_ir.support.arrays import Array

Z_95 = 1.96  # standard errors in a 95% interval

# How far under the overall fidelity those two may be before they count as worse than it. Even in
# normally distributed numbers, the quieter half has 8.5 dB less energy than the average.
_ALLOWANCE_DB = 10.0

_FEWEST_TO_DIVIDE = 8  # samples; fewer show neither a quiet half nor an offset
_FLOAT_NOISE = 1e-5  # variation below this share of a value may be float32's own rounding
_NEGLIGIBLE_CHANCE = 2.0**-10  # a probability that is off by less is right, however small it is
_MASK_GAP = 1e4  # a lowest value this many times as large as all others stands for "masked"
_FEWEST_RARE_VALUES = 32  # keeps one wrong value among very rare ones from looking like a fault


@dataclass(frozen=True)
class Agreement:
    """The figures of the output called `output`.

    `db` is the fidelity, and `margin` half a 95% interval for it. `quiet_db` is the fidelity of the
    quieter half of the samples, and `varying_db` that of the output less its mean. An output whose
    values are either right or wrong, such as a class, also has the percentage that are `equal`, and
    `exact_db`, which puts that percentage on the scale of the others.
    """

    output: str
    db: float
    margin: float = 0.0
    quiet_db: float = math.inf
    varying_db: float = math.inf
    equal: float | None = None
    exact_db: float = math.inf

    @property
    def grade(self) -> float:
        """The worst of the figures, as the fidelity of an ordinary output that is as good."""
        return min(self._graded())[0]

    def __str__(self) -> str:
        return f"output {self.output!r} {min(self._graded())[1]}"

    def _graded(self) -> list[tuple[float, str]]:
        if self.equal is not None:
            return [(self.exact_db, f"is right in {self.equal:.1f}% of its values")]
        overall = f"has {self.db:.1f} ± {self.margin:.1f} dB"
        quiet = f"{overall}, but {self.quiet_db:.1f} dB in the quieter half of the samples"
        varying = f"{overall}, but {self.varying_db:.1f} dB without its constant offset"
        return [
            (self.db - self.margin, overall),
            (self.quiet_db + _ALLOWANCE_DB, quiet),
            (self.varying_db + _ALLOWANCE_DB, varying),
        ]


def agreement(output: str, found: Array, expected: Array, exact: bool = False) -> Agreement:
    """Compare two arrays with the samples on axis 0. `exact` values are either right or wrong."""
    right = expected.reshape(len(expected), -1).astype(np.float64)
    found, right = _made_finite(found.reshape(right.shape).astype(np.float64), right)
    signal, error = _energies(right), _energies(found - right)
    db, margin = decibels(signal.sum(), error.sum()), _margin(signal, error)
    if exact:
        wrong = found != right
        equal = 100 * (1 - float(wrong.mean()))
        return Agreement(output, db, margin, equal=equal, exact_db=_exact_db(wrong, right))
    are_chances = right.min() >= 0 and right.max() <= 1
    if len(right) < _FEWEST_TO_DIVIDE or (
        are_chances and np.abs(found - right).max() < _NEGLIGIBLE_CHANCE
    ):
        return Agreement(output, db, margin)
    masked = _masked(right)
    found, right = np.where(masked, 0, found), np.where(masked, 0, right)
    quiet_db = math.inf if are_chances else _quiet_db(found, right)
    return Agreement(output, db, margin, quiet_db, _varying_db(found, right))


def _energies(rows: Array) -> Array:
    return np.asarray(np.square(rows).sum(axis=1))


def _made_finite(found: Array, right: Array) -> tuple[Array, Array]:
    """Both arrays in finite numbers.

    Any value may stand for the model's NaN, and for its infinity any that lies beyond the finite
    values of that sample. Other infinities and NaNs become errors larger than any right value.
    """
    finite = np.isfinite(right)
    if finite.all() and np.isfinite(found).all():
        return found, right
    lowest = right.min(axis=1, where=finite, initial=np.inf, keepdims=True)
    highest = right.max(axis=1, where=finite, initial=-np.inf, keepdims=True)
    beyond = np.where(right < 0, found < lowest, found > highest)
    excused = np.isnan(right) | (~finite & beyond)
    failed = ~excused & ~(finite & np.isfinite(found))
    right = np.where(finite, right, 0)
    far_off = 2 * np.abs(right).max() + 1
    return np.select([excused, failed], [0, far_off], found), right


def _margin(signal: Array, error: Array) -> float:
    if not (signal.any() and error.any()):
        return 0.0
    spread = float(np.std(signal / signal.mean() - error / error.mean())) / math.sqrt(len(signal))
    return Z_95 * spread * 10 / math.log(10)


def _masked(right: Array) -> Array:
    """The places that hold a value such as -1e9, which would drown every other."""
    lowest = right <= right.min() / 2
    others = np.abs(right[~lowest]).max(initial=0)
    return np.asarray(lowest & (0 < _MASK_GAP * others < -right.min()))


def _quiet_db(found: Array, right: Array) -> float:
    """The fidelity of the quieter half of the samples that are not all zero."""
    signal, error = _energies(right), _energies(found - right)
    if not signal.any():
        return math.inf
    quiet = (signal > 0) & (signal <= np.median(signal[signal > 0]))
    return decibels(signal[quiet].sum(), error[quiet].sum())


def _varying_db(found: Array, right: Array) -> float:
    """The fidelity of what differs from one sample to the next."""
    varying = _energies(right - right.mean(axis=0)).sum()
    if varying <= _FLOAT_NOISE**2 * _energies(right).sum():
        return math.inf
    return decibels(varying, _energies(found - right).sum())


def _exact_db(wrong: Array, right: Array) -> float:
    """Wrong classes grow with the root of the noise, so 10% of them count as 20 dB and 1% as 40.

    Where one value is far more common than the rest, always giving it would score well. The wrong
    values are then a share of twice the rare ones, and not of all. Their number is taken about
    one standard error higher than it was seen, since other samples will give another.
    """
    rare = right.size - int(np.unique(right, return_counts=True)[1].max())
    among = min(2 * max(rare, _FEWEST_RARE_VALUES), right.size)
    count = int(wrong.sum())
    return decibels(among**2, (count + math.sqrt(max(count - 1, 0))) ** 2)
