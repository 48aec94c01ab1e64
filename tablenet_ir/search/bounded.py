"""Finds the cheapest design within a budget and an accuracy bound.

The knapsack turns a limit on distortion into a design. The limit is then moved until the real
program just keeps the bound on the steering samples. Last, the other samples check the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tablenet_ir.ir.module import Module
from tablenet_ir.search.fitting import Fitter
from tablenet_ir.search.judge import Accuracy, Judge
from tablenet_ir.search.sizes import Sizes
from tablenet_ir.search.space import DISTORTION, Choice, Space
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.progress import track

_ROUNDS = 5
_TIGHTER_BY = 2.5  # in distortion, from one try to the next, when no design within the limits does
_AIM = 0.6  # of a drop; the rest is for what unseen data will do
_AIM_UNLABELLED = 0.8
_ESTIMATES_MAY_MISS = 4  # by this factor in distortion, which is 6 dB
_SPARE_DB = 0.5
_ROUNDING = 1e-9  # in points; lets a drop equal its bound
_AMPLE = 10 ** (-38 / 10)  # about the distortion that good int8 quantization leaves
_NEAR_BEST = 1.5  # times the least distortion that fits; closer to that, cost climbs steeply
_SPARE_COST = 0.01  # the share of its cost that a design short of ample may spend on accuracy


@dataclass(frozen=True)
class Bound:
    max_drop: float | None = None
    min_db: float | None = None

    def __str__(self) -> str:
        asked = [] if self.max_drop is None else [f"a drop of {self.max_drop:g} points"]
        return " and ".join(asked + ([] if self.min_db is None else [f"{self.min_db:g} dB"]))

    def flags_met_by(self, found: Accuracy) -> str:
        """The flags for the tightest bound of this kind that an accuracy keeps."""
        flags = []
        if self.max_drop is not None:
            flags.append(f"--max-drop {max(math.ceil(100 * (found.drop or 0)), 0) / 100:g}")
        if self.min_db is not None:
            flags.append(f"--min-db {math.floor(10 * min(max(found.db, 0), 200)) / 10:g}")
        return " ".join(flags)

    def holds(self, found: Accuracy) -> bool:
        return (self.max_drop is None or (found.drop or 0) <= self.max_drop + _ROUNDING) and (
            self.min_db is None or found.db >= self.min_db
        )

    def holds_overall(self, *parts: Accuracy) -> bool:
        """Whether the drop keeps the bound on several sets of samples taken together."""
        lost = sum((part.drop or 0) * part.count for part in parts)
        count = sum(part.count for part in parts)
        return self.max_drop is None or lost / count <= self.max_drop + _ROUNDING

    def strain(self, found: Accuracy) -> float:
        """The noise over what is aimed at; a design passes up to 1."""
        strains = [0.0 if self.holds(found) else 1.2]
        if self.max_drop is not None:
            strains.append(self._drop_strain(found.expected_drop, found.labelled))
        if self.min_db is not None:
            strains.append(10 ** (min(self.min_db + _SPARE_DB - found.db, 100) / 10))
        return max(strains)

    def _drop_strain(self, drop: float, labelled: bool) -> float:
        """A drop grows with the noise's variance, a share of changed predictions with its root."""
        aim = (self.max_drop or 1e-9) * (_AIM if labelled else _AIM_UNLABELLED)
        return drop / aim if labelled else (drop / aim) ** 2

    def first_guess(self, judge: Judge) -> float:
        """The distortion at which white noise on the float scores would just pass."""
        guess = 0.1 if self.min_db is None else 10 ** (-(self.min_db + _SPARE_DB) / 10)
        if self.max_drop is not None and judge.scores.shape[1] > 1:
            noise = np.random.default_rng(0).standard_normal(judge.logits.shape)
            noise *= math.sqrt(np.square(judge.logits).mean())
            while guess > 1e-7:
                drop = judge.expected_drop((judge.logits + noise * math.sqrt(guess)).argmax(axis=1))
                if self._drop_strain(drop, judge.labels is not None) <= 1:
                    break
                guess /= 1.25
        return guess


@dataclass(frozen=True)
class Found:
    """`checks` counts the designs that the checking samples saw; more than one steers a little."""

    choice: Choice
    module: Module
    accuracy: Accuracy | None = None
    checks: int = 0


class Search:
    def __init__(self, space: Space, limits: Sizes) -> None:
        self.space, self.limits = space, limits
        self._enough = 0.0  # a distortion that surely keeps the bound, once there is one
        self._seen: dict[tuple[Choice, Judge], Accuracy] = {}

    @cached_property
    def _fitter(self) -> Fitter:
        return Fitter(self.space, self.limits, self._enough)

    @property
    def floor(self) -> float:
        """The least distortion of any design that fits."""
        return self._fitter.least_distortion()

    def at(self, distortion: float) -> Found:
        """The cheapest design within a distortion; if that is out of reach, the most accurate."""
        built = self._fitter.at(distortion)
        return Found(built.choice, built.module)

    def near_best(self) -> Found:
        """The cheapest design that is amply accurate, or nearly the most accurate that fits."""
        if (limit := _NEAR_BEST * self.floor) <= _AMPLE:
            return self.at(_AMPLE)
        built = self._fitter.at(limit, _SPARE_COST)
        return Found(built.choice, built.module)

    def within(self, bound: Bound, steering: Judge, checking: Judge) -> Found:
        """The cheapest design found that keeps the bound on the checking samples.

        A drop is a count of few samples, so those can pass a design by luck. If the steering
        samples speak against it, more accurate designs are tried, for as long as there are any.
        """
        self._enough = bound.first_guess(steering) / _ESTIMATES_MAY_MISS
        best, passed = self._steered(bound, steering), None
        for checks in track(range(1, _ROUNDS + 1), "Checking"):
            accuracy = self._measure(best, checking)
            if bound.holds(accuracy):
                passed = Found(best.choice, best.module, accuracy)
                if bound.holds_overall(accuracy, self._measure(best, steering)):
                    break
            limit = (self.floor + self._distortion(best)) / 2
            tighter = self.at(limit if checks < _ROUNDS - 1 else 0)
            if tighter.choice == best.choice and (tighter := self.at(0)).choice == best.choice:
                break
            best = tighter
        if passed is None:
            raise TableNetError(self._nearest(bound, accuracy, checking))
        return replace(passed, checks=checks)

    def _steered(self, bound: Bound, judge: Judge) -> Found:
        """The loosest design that passes; failing that, the tightest that was tried."""
        limit, passed, failed = bound.first_guess(judge), list[Found](), list[Found]()
        for _ in track(range(_ROUNDS), "Searching"):
            found = self.at(max(limit, _NEAR_BEST * self.floor))
            if any(found.choice == other.choice for other in passed + failed):
                break
            strain = bound.strain(self._measure(found, judge))
            (passed if strain <= 1 else failed).append(found)
            if 0.8 <= strain <= 1:
                break
            scaled = min(max(0.9 / max(strain, 1e-9), 0.1), 3)
            limit = (limit if strain <= 1 else self._distortion(found)) * scaled
            if passed and failed:
                low = max(map(self._distortion, passed))
                high = min(map(self._distortion, failed))
                limit = limit if low < limit < high else math.sqrt(low * high)
        return max(passed, key=self._distortion) if passed else min(failed, key=self._distortion)

    def _distortion(self, found: Found) -> float:
        return self.space.total(found.choice, DISTORTION)

    def _measure(self, found: Found, judge: Judge) -> Accuracy:
        if (found.choice, judge) not in self._seen:
            self._seen[found.choice, judge] = judge.measure(found.module)
        return self._seen[found.choice, judge]

    def _nearest(self, bound: Bound, best: Accuracy, judge: Judge) -> str:
        """What could be asked for instead."""
        limited = self.limits.limited
        within = f" in {self.limits.in_words(limited)}" if limited else ""
        message = (
            f"no design{within} keeps to {bound}; the most accurate has {best} on "
            f"{best.count:,} samples. Ask for {bound.flags_met_by(best)}"
        )
        sizes = self._sizes_for(bound.holds, judge) if limited else None
        if sizes and (over := sizes.over(self.limits)):
            message += f", or for {sizes.as_flags(over)} ({sizes.in_words(over)})"
        return message

    def _sizes_for(self, holds: Callable[[Accuracy], bool], judge: Judge) -> Sizes | None:
        """The sizes of the smallest design that was found to keep the bound."""
        space, limit, fitter = self.space, self.floor, self._fitter
        for _ in track(range(2 * _ROUNDS), "Looking for a size that would do"):
            limit /= _TIGHTER_BY
            if (choice := space.best(fitter.size_column, {DISTORTION: limit})) is None:
                return None
            if holds(judge.measure(fitter.build(choice).module)):
                return fitter.limits_for(choice)
        return None
