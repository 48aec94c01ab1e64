"""Builds the program for a request, with or without a remedy, and measures it."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tablenet_ir.checking.generated_inputs import generated_inputs
from tablenet_ir.checking.headroom import with_headroom
from tablenet_ir.checking.remedies import Remedy
from tablenet_ir.checking.solution import Solution, by_default, by_search
from tablenet_ir.checking.unseen import risky_half
from tablenet_ir.design.candidate import Candidate
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.limits import table_bytes_limit
from tablenet_ir.ir.module import Module
from tablenet_ir.quantize.calibration import batch_size
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.request import Prepared, Request
from tablenet_ir.search.defaults import default_design
from tablenet_ir.search.judge import Accuracy, Judge
from tablenet_ir.search.observe import interpreter_work
from tablenet_ir.search.original import float_outputs
from tablenet_ir.search.problem import Problem
from tablenet_ir.support.arrays import Array, thinned
from tablenet_ir.support.errors import TableNetError

POOR_DB = 25.0  # a program under this draws a warning

# What the samples of a finding are, as reports call them.
CALIBRATION = "calibration samples"
HELD_OUT = "held-out samples"
REHEARSED = "samples left out of a trial calibration"
GENERATED = "generated inputs"

_MOST_WORK = 2 * 10**9  # of the interpreter, which is about a second
_MOST_TABLE_BYTES = 2**27
_MOST_SAMPLES = 256
_MOST_GENERATED = 64
_MOST_FOR_IMPORT = 32
_LONG_MODEL = 500  # nodes; past this, each further program takes tens of seconds to build


@dataclass(frozen=True)
class Finding:
    """What some samples, of the sort that `kind` names, showed about a solution's program."""

    kind: str
    judge: Judge
    solution: Solution
    accuracy: Accuracy

    @property
    def grade(self) -> float:
        return self.accuracy.worst.grade

    def __str__(self) -> str:
        return f"{self.accuracy.worst} on {self.accuracy.count:,} {self.kind}"


@dataclass(frozen=True)
class Attempt:
    """A program and its findings, of which it has none if it could not be run."""

    remedy: Remedy
    solution: Solution
    findings: tuple[Finding, ...]

    @property
    def worst(self) -> Finding:
        return min(self.findings, key=lambda finding: finding.grade)

    @property
    def grade(self) -> float:
        return self.worst.grade if self.findings else -math.inf


class Trials:
    """Keeps what attempts on one request share: calibrations, default bits and judges.

    Without `searches`, attempts take the default design whatever limits and bound were asked for.
    """

    def __init__(
        self, request: Request, prepared: Prepared | None = None, searches: bool = True
    ) -> None:
        self._searches = searches and request.searches
        self.request, self.prepared = request, prepared or request.prepare()
        self.original = self.prepared.original
        self.is_long = len(self.original.graph.nodes) > _LONG_MODEL
        self._problems = {(False, 1): self.prepared.problem}
        self._defaults: dict[Problem, list[Candidate]] = {}
        self._judges: dict[tuple[str, int], Judge | None] = {}

    def attempt(self, remedy: Remedy) -> Attempt:
        solution = self._solve(remedy, rehearsing=False)
        if checking := self.prepared.checking:
            accuracy = solution.accuracy or checking.measure(solution.module)
            return Attempt(remedy, solution, (Finding(HELD_OUT, checking, solution, accuracy),))
        kind = CALIBRATION if self.prepared.problem.samples else GENERATED
        findings = [self.measure(kind, solution)]
        # A program that fails on its own samples needs no rehearsal to show that it is poor.
        if findings[0] and findings[0].grade >= POOR_DB and self._left_out is not None:
            with contextlib.suppress(TableNetError):  # on other ranges, no design may fit
                findings.append(self.measure(REHEARSED, self._solve(remedy, rehearsing=True)))
        return Attempt(remedy, solution, tuple(filter(None, findings)))

    def measure(self, kind: str, solution: Solution) -> Finding | None:
        """The program on as many samples as take about a second, if it is small enough to run."""
        count = _affordable_samples(solution.module)
        if not count or (judge := self._judge(kind, count)) is None:
            return None
        accuracy = judge.measure(solution.module)
        if not accuracy.labelled:  # the model may not be a classifier
            accuracy = replace(accuracy, drop=None)
        return Finding(kind, judge, solution, accuracy)

    def check_import(self, judge: Judge | None = None) -> tuple[Judge, Accuracy] | None:
        """The imported graph against ONNX Runtime, by default on a few samples of any kind."""
        kind = CALIBRATION if self.prepared.problem.samples else GENERATED
        graph = self.original.graph
        judge = judge or self._judge(kind, min(max(batch_size(graph), 2), _MOST_FOR_IMPORT))
        if judge is None or self.original.obstacle:
            return None
        return judge, judge.score(float_outputs(graph, judge.samples))

    def _solve(self, remedy: Remedy, rehearsing: bool) -> Solution:
        problem = self._problem(rehearsing, remedy.headroom)
        if remedy != Remedy(headroom=remedy.headroom):
            problem = remedy.applied(problem, self._default_bits(problem))
        if self._searches:
            return by_search(problem, self.request, self.prepared)
        solution = by_default(problem)
        self._defaults[problem] = solution.chosen
        return solution

    def _problem(self, rehearsing: bool, headroom: int) -> Problem:
        if (rehearsing, headroom) not in self._problems:
            if headroom > 1:
                problem = with_headroom(self._problem(rehearsing, 1), headroom)
            else:
                assert self._left_out is not None
                kept = [np.delete(x, self._left_out, axis=0) for x in self.prepared.problem.samples]
                problem = self.prepared.calibrated_on(kept)
            self._problems[rehearsing, headroom] = problem
        return self._problems[rehearsing, headroom]

    def _default_bits(self, problem: Problem) -> dict[str, int]:
        if problem not in self._defaults:
            self._defaults[problem] = default_design(problem)
        return {
            node.name: choice.design.bits
            for tied, choice in zip(problem.topology.ties, self._defaults[problem], strict=True)
            for node in tied
            if isinstance(choice.design.coding, Coding)
        }

    @cached_property
    def _left_out(self) -> Array | None:
        """The positions of the samples that a rehearsal is checked on, if one is needed."""
        problem = self.prepared.problem
        if not problem.samples or problem.keeps_own_rounding or problem.common.is_minifloat:
            return None
        return None if self.is_long else risky_half(problem.topology, problem.samples)

    def _judge(self, kind: str, count: int) -> Judge | None:
        if kind == GENERATED:
            count = min(count, _MOST_GENERATED, max(batch_size(self.original.graph), 2))
        if (kind, count) not in self._judges:
            samples, labels = list(self.prepared.problem.samples), self.prepared.labels
            if kind == GENERATED:
                samples = generated_inputs(self.original, count)
            else:
                rows = self._left_out if kind == REHEARSED else None
                rows = thinned(np.arange(len(samples[0])) if rows is None else rows, count)
                samples = [x[rows] for x in samples]
                labels = None if labels is None else labels[rows]
            self._judges[kind, count] = Judge(self.original, samples, labels) if samples else None
        return self._judges[kind, count]


def _affordable_samples(module: Module) -> int:
    size = figures(module)
    if size.table_bytes > min(_MOST_TABLE_BYTES, table_bytes_limit()):
        return 0
    return min(_MOST_WORK // interpreter_work(size), _MOST_SAMPLES)
