"""Gives a request its program, checked, and mended where the check finds it poor."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

from tablenet_ir.checking import advice, wording
from tablenet_ir.checking.drift import drift_report
from tablenet_ir.checking.mending import (
    AIM_DB,
    Goal,
    first_attempt,
    mended,
    pins_precision,
    tried_remedy,
)
from tablenet_ir.checking.remedies import Remedy
from tablenet_ir.checking.solution import Solution
from tablenet_ir.checking.trials import GENERATED, POOR_DB, Attempt, Trials
from tablenet_ir.request import Request
from tablenet_ir.search.judge import Judge
from tablenet_ir.search.sizes import sizes_of
from tablenet_ir.support.errors import TableNetError


@dataclass(frozen=True)
class Outcome:
    """`notes` say what was checked. `warning` is empty unless the program cannot be trusted."""

    solution: Solution
    notes: list[str]
    warning: str = ""


def checked_solution(request: Request) -> Outcome:
    trials = Trials(request)
    outcome = _checked(trials)
    note, warning = drift_report(trials.original, outcome.solution.module, request.min_db)
    if not note:
        return outcome
    if request.max_drop is not None and request.min_db is None:
        warning = ""  # the user has said how much may be lost, and that was checked
    return Outcome(outcome.solution, [*outcome.notes, note], outcome.warning or warning)


def _checked(trials: Trials) -> Outcome:
    request = trials.request
    try:
        first = first_attempt(trials)
    except TableNetError as refusal:
        if not request.searches:
            raise
        return _despite(trials, refusal)
    if not first.findings:
        return _without_running(trials, first.solution)
    best, remedies = first, 0
    aim = _aim(request, first)
    if first.findings[0].grade < aim or first.grade < min(aim, POOR_DB):
        if misread := import_fault(trials, first.worst.judge):
            return Outcome(first.solution, _notes(trials, first, 0), misread)
        if request.limits.limited and not request.bound:
            found, remedies = _within_limits(trials, Goal.of_grade(AIM_DB))
            best = found if found and found.grade > first.grade else first
        elif not (request.bound or pins_precision(request)):
            best, remedies = mended(trials, first, Goal.of_grade(AIM_DB))
    notes = _notes(trials, best, remedies)
    if best is not first:
        notes.insert(0, wording.remedy_note(first, best.remedy))
    return Outcome(best.solution, notes, _warning(trials, best, remedies))


def import_fault(trials: Trials, judge: Judge | None) -> str:
    """What is wrong, if the imported graph is itself far from what ONNX Runtime gives."""
    checked = trials.check_import(judge)
    if checked is None or checked[1].worst.grade >= POOR_DB:
        return ""
    return wording.misread(trials.original, *checked)


def _aim(request: Request, attempt: Attempt) -> float:
    """The grade under which a program is looked into. A user's own limits lower it."""
    if request.bound and (request.min_db or 0) < POOR_DB:
        return -math.inf  # the user has said how much may be lost, and that was checked
    is_constrained = request.searches or pins_precision(request)
    return POOR_DB if is_constrained or attempt.worst.kind == GENERATED else AIM_DB


def _warning(trials: Trials, attempt: Attempt, remedies: int) -> str:
    request = trials.request
    if attempt.grade >= min(_aim(request, attempt), POOR_DB):
        return ""
    if request.bound and attempt.worst.accuracy.worst.db >= POOR_DB > attempt.grade:
        worst = attempt.worst.accuracy.worst
        if worst.grade == worst.db - worst.margin:
            return ""  # the bound holds, and the report gives the interval
    return wording.poor_warning(trials, attempt, remedies, advice.working_flags(trials, attempt))


def _notes(trials: Trials, attempt: Attempt, remedies: int) -> list[str]:
    notes = wording.findings_notes(trials.original, attempt, attempt.solution.checks + remedies)
    notes.append(wording.heavy_tail_note(attempt))
    notes.append(advice.softmax_note(trials, attempt.solution.module))
    return [note for note in notes if note]


def _without_running(trials: Trials, solution: Solution) -> Outcome:
    """For a program that could not be run. Its imported graph may still be checked."""
    checked = trials.check_import()
    if checked is None:
        return Outcome(solution, [], wording.unchecked_warning(trials.original))
    judge, accuracy = checked
    note = wording.unrun_note(accuracy, generated=not solution.problem.samples)
    return Outcome(solution, [note], import_fault(trials, judge))


def _within_limits(trials: Trials, goal: Goal) -> tuple[Attempt | None, int]:
    """The best that remedies give a request that searches, and how many were tried.

    A search takes long, so remedies are tried on the default design. If the result is too large,
    one more search is made with the remedy that it needed.
    """
    limits, free = trials.request.limits, Trials(trials.request, trials.prepared, searches=False)
    if (first := tried_remedy(free, Remedy())) is None:
        return None, 0
    best, remedies = mended(free, first, goal)
    with contextlib.suppress(TableNetError):  # the chip's compiler may refuse so large a program
        if not sizes_of(best.solution.module, best.solution.problem.target, limits).over(limits):
            return best, remedies
    if best.remedy == Remedy() or not goal.is_met(best):
        return None, remedies
    return tried_remedy(trials, best.remedy), remedies


def _despite(trials: Trials, refusal: TableNetError) -> Outcome:
    """For a request that the search refused: a remedy that meets it, or a better refusal."""
    request = trials.request
    if request.bound:
        if misread := import_fault(trials, trials.prepared.checking):
            raise TableNetError(f"no design keeps to {request.bound}: {misread}") from None
        goal = Goal.of_bound(request.bound)
        best, remedies = _within_limits(trials, goal)
        if best and goal.is_met(best):
            notes = [wording.remedy_note(None, best.remedy), *_notes(trials, best, remedies + 1)]
            return Outcome(best.solution, notes, _warning(trials, best, 0))
        if best and not request.limits.limited:
            raise TableNetError(wording.unreachable(trials, best)) from None
    if logits := advice.logits_advice(trials):
        raise TableNetError(f"{refusal}. {logits}") from None
    raise refusal
