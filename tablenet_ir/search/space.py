"""Every layer's candidates in common terms: cost, sizes and distortion."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tablenet_ir.design.candidate import Candidate
from tablenet_ir.frontend import graph as g
from tablenet_ir.ir.module import Module
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.search import knapsack
from tablenet_ir.search.candidates import candidates
from tablenet_ir.search.memory import RamEstimate
from tablenet_ir.search.problem import Problem
from tablenet_ir.search.realize import realize
from tablenet_ir.search.rough import roughly_calibrated
from tablenet_ir.search.sensitivity import Sensitivity
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.progress import track
from tablenet_ir.targets import Target
from tablenet_ir.targets.chooser import bytes_with_encoder, cost_with_encoder, preference
from tablenet_ir.targets.reach import largest_array

BITS = (2, 3, 4, 5, 6, 7, 8, 10)
_PROBED_BITS = (3, 6)
# The columns of `Space.terms`. BYTES counts tables and constants as `--budget` does, PADDED as the
# target stores them, and FLASH adds the code. RAM is all that is in use while a layer runs, and
# SCRATCH the layer's own part of that. Those two are peaks, and every other column adds up.
COST, BYTES, DISTORTION, PREFERENCE, PADDED, FLASH, RAM, SCRATCH = range(8)
_PEAKS = (RAM, SCRATCH)
# Each output has a start value and a shift. Sums of narrow entries need a narrower start value.
_WIDE_OUTPUT_BYTES, _NARROW_OUTPUT_BYTES = 5, 3

Choice = tuple[int, ...]  # a candidate for each group of tied layers


class Space:
    """`terms` has, per group of tied layers, a row per candidate with the columns above.

    Distortions add up, to first order, and predict the share of noise in the model's scores.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.candidates: list[list[Candidate]] = []
        self.terms: list[Array] = []
        rough = roughly_calibrated(problem)
        sensitivity = Sensitivity(rough) if problem.samples else None
        self.ram = RamEstimate(problem.topology, problem.target)
        for tied in track(problem.topology.ties, "Measuring layers"):
            found = candidates(rough, tied[0], BITS, wide=bool(problem.samples))
            found = _within_reach(problem.target, found) or found
            terms = np.array([self._row(tied, candidate) for candidate in found])
            if sensitivity:
                terms[:, DISTORTION] = _distortions(sensitivity, tied, found)
            if problem.target.is_chip:
                terms[:, RAM] = self.ram.of_layer(tied, [candidate.workload for candidate in found])
            self.candidates.append(found)
            self.terms.append(terms)

    def _row(self, tied: Sequence[g.Linear], found: Candidate) -> Array:
        target, work, times = self.problem.target, found.workload, len(tied)
        per_output = _WIDE_OUTPUT_BYTES if work.entry_bits >= 16 else _NARROW_OUTPUT_BYTES
        constants, row = per_output * len(tied[0].bias), np.zeros(SCRATCH + 1)
        turns = sum(self.problem.graph.turns(node.name) for node in tied)
        row[COST] = turns * cost_with_encoder(target, work)
        row[PREFERENCE] = turns * preference(target, work)
        row[BYTES] = work.stored_bytes + work.encoder_bytes + constants
        row[PADDED] = bytes_with_encoder(target, work) + constants
        if target.is_chip:
            row[FLASH] = row[PADDED] + times * target.costs.code_bytes(work)
            row[SCRATCH] = target.costs.scratch_bytes(work)
        return row

    def total(self, choice: Choice, column: int) -> float:
        """What a choice comes to in one column."""
        values = [rows[at, column] for rows, at in zip(self.terms, choice, strict=True)]
        return float(max(values, default=0) if column in _PEAKS else sum(values))

    def least(self, *columns: int) -> Choice:
        """For each layer, the candidate with the least in the first column; others break ties."""
        return tuple(int(np.lexsort(rows.T[list(columns[::-1])])[0]) for rows in self.terms)

    def chosen(self, choice: Choice) -> list[Candidate]:
        return [found[at] for found, at in zip(self.candidates, choice, strict=True)]

    def build(self, choice: Choice, tuned: bool = True) -> Module:
        return realize(self.problem, self.chosen(choice), searched=True, tuned=tuned)

    def best(self, goal: int, limits: Mapping[int, float]) -> Choice | None:
        """The choice with the least total in column `goal`, within a limit on other columns.

        A layer that cannot keep to the limit on RAM takes as little as it can.
        """
        summed = [column for column in limits if column not in _PEAKS]
        peak = SCRATCH if SCRATCH in limits else RAM
        most_ram = limits.get(peak, math.inf)
        allowed = [
            np.flatnonzero(rows[:, peak] <= max(most_ram, rows[:, peak].min()))
            for rows in self.terms
        ]
        pairs = zip(self.terms, allowed, strict=True)
        groups = [rows[some][:, [goal, *summed]] for rows, some in pairs]
        found = knapsack.solve(groups, [limits[column] for column in summed])
        if found is None:
            return None
        return tuple(int(some[at]) for some, at in zip(allowed, found, strict=True))


def _within_reach(target: Target, found: Sequence[Candidate]) -> list[Candidate]:
    """The candidates whose tables the target can address."""
    most = largest_array(target.tuning)
    return [c for c in found if most == math.inf or target.costs.stored_bytes(c.workload) <= most]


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
