"""Every layer's candidates in common terms: cost, stored bytes and distortion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tablenet_ir.design.candidate import Candidate
from tablenet_ir.frontend import graph as g
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.module import Module
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.search import knapsack
from tablenet_ir.search.candidates import candidates
from tablenet_ir.search.problem import Problem
from tablenet_ir.search.realize import realize
from tablenet_ir.search.sensitivity import Sensitivity
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.progress import track
from tablenet_ir.support.sizes import format_size
from tablenet_ir.targets.chooser import preference

BITS = (2, 3, 4, 5, 6, 8, 10)
_PROBED_BITS = (3, 6)
COST, BYTES, DISTORTION, PREFERENCE, _PADDED = range(5)

Choice = tuple[int, ...]  # a candidate for each group of tied layers


class Space:
    """`terms` has, per group of tied layers, a row per candidate with the columns above.

    Distortions add up, to first order, and predict the share of noise in the model's scores.
    """

    def __init__(self, problem: Problem, budget: float = math.inf) -> None:
        self.problem, self.budget = problem, budget
        self.candidates: list[list[Candidate]] = []
        self.terms: list[Array] = []
        sensitivity = Sensitivity(problem) if problem.samples else None
        for tied in track(problem.topology.ties, "Measuring layers"):
            found = candidates(problem, tied[0], BITS, wide=bool(problem.samples))
            noise = _distortions(sensitivity, tied, found) if sensitivity else np.zeros(len(found))
            rows = [self._row(tied, c, d) for c, d in zip(found, noise, strict=True)]
            self.candidates.append(found)
            self.terms.append(np.array(rows))
        self.smallest = tuple(int(np.lexsort(rows.T[[COST, BYTES]])[0]) for rows in self.terms)
        least = figures(self.build(self.smallest, tuned=False)).stored_bytes
        if budget < least:
            raise TableNetError(
                f"no design fits {format_size(budget)}; the smallest takes {format_size(least)} "
                f"(--budget {least})"
            )
        self.overhead = least - self.total(self.smallest, BYTES)
        # The target's padding counts against the budget, unless nothing would fit then.
        if self.overhead + sum(rows[:, _PADDED].min() for rows in self.terms) <= budget:
            for terms in self.terms:
                terms[:, BYTES] = terms[:, _PADDED]

    def _row(self, tied: Sequence[g.Linear], found: Candidate, noise: float) -> list[float]:
        target, work = self.problem.target, found.workload
        per_output = 5 if work.entry_bits >= 16 else 3  # a start value and a shift
        constants, times = per_output * len(tied[0].bias), len(tied)
        sizes = work.stored_bytes + constants, target.costs.stored_bytes(work) + constants
        return [
            times * target.costs.cost(work),
            sizes[0],
            noise,
            times * preference(target, work),
            sizes[1],
        ]

    def total(self, choice: Choice, column: int) -> float:
        return float(sum(rows[at, column] for rows, at in zip(self.terms, choice, strict=True)))

    def chosen(self, choice: Choice) -> list[Candidate]:
        return [found[at] for found, at in zip(self.candidates, choice, strict=True)]

    def build(self, choice: Choice, tuned: bool = True) -> Module:
        return realize(self.problem, self.chosen(choice), searched=True, tuned=tuned)

    def best(self, goal: int, budget: float, distortion: float = math.inf) -> Choice | None:
        """The choice with the least of column `goal`, within a budget and a distortion."""
        groups = [rows[:, [goal, BYTES, DISTORTION]] for rows in self.terms]
        found = knapsack.solve(groups, (budget - self.overhead, distortion))
        return None if found is None else tuple(found)

    def cheapest(self, budget: float, distortion: float) -> Choice | None:
        """Without a budget, size counts against a design as it does by default."""
        return self.best(COST if math.isfinite(budget) else PREFERENCE, budget, distortion)

    def least_distortion(self, budget: float) -> float:
        return self.total(self.best(DISTORTION, budget) or self.smallest, DISTORTION)


def _distortions(
    sensitivity: Sensitivity, tied: Sequence[g.Linear], found: Sequence[Candidate]
) -> Array:
    """Each candidate's own noise times the gain from this layer to the scores.

    Coarse rounding errs differently from fine rounding, so that gain is measured at two widths.
    """
    entry_gain = sensitivity.entry_gain(tied)
    codings = {c.design.coding: c for c in found if isinstance(c.design.coding, Coding)}
    gains = {}
    for coding in {min(codings, key=lambda c: abs(c.bits - n)) for n in _PROBED_BITS if codings}:
        if (noise := codings[coding].input_noise) > 0:
            nearest = replace(coding, rounding="nearest")
            gains[coding.bits] = sensitivity.of_inputs(dict.fromkeys(tied, nearest)) / noise
    bits, measured = zip(*sorted((gains or {0: entry_gain}).items()), strict=True)
    input_gains = np.interp([c.design.bits for c in found], bits, measured)
    noises = np.array([(c.input_noise, c.entry_noise) for c in found])
    return np.asarray(noises[:, 0] * input_gains + noises[:, 1] * entry_gain)
