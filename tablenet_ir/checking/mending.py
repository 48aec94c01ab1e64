"""Tries remedies on a poor program until one is good enough, or none is left."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from tablenet_ir.checking.remedies import HEADROOMS, Remedy, precision_remedies
from tablenet_ir.checking.trials import CALIBRATION, GENERATED, Attempt, Trials
from tablenet_ir.search.bounded import Bound
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.progress import track

POOR_DB = 25.0  # a program under this draws a warning
AIM_DB = 30.0  # remedies aim higher, because other samples will give other figures
_LEAST_GAIN_DB = 2.0  # a remedy that falls short and gains less is not worth its cost
_SATURATION_DB = 3.0  # losing this much more on unseen samples points to ranges that are too short


@dataclass(frozen=True)
class Goal:
    """What is good enough, and which of two attempts is nearer to it."""

    is_met: Callable[[Attempt], bool]
    score: Callable[[Attempt], float]

    @classmethod
    def of_grade(cls, least: float) -> Goal:
        return cls(lambda attempt: attempt.grade >= least, lambda attempt: attempt.grade)

    @classmethod
    def of_bound(cls, bound: Bound) -> Goal:
        return cls(
            lambda attempt: bound.holds(attempt.worst.accuracy),
            lambda attempt: attempt.worst.accuracy.db,
        )


def mended(trials: Trials, first: Attempt, goal: Goal) -> tuple[Attempt, int]:
    """The first attempt that meets the goal, or else the best; and how many remedies were tried."""
    steps, headrooms = precision_remedies(trials.prepared.problem), list(HEADROOMS)
    best, current, tried = first, first, 0
    for _ in track(range(len(steps) + len(headrooms)), "Trying remedies"):
        if goal.is_met(best):
            break
        if needs_room := bool(headrooms) and _saturates(trials, current):
            remedy = replace(current.remedy, headroom=headrooms.pop(0))
        elif steps:
            remedy = replace(steps.pop(0), headroom=current.remedy.headroom)
        else:
            break
        tried += 1
        if (attempt := tried_remedy(trials, remedy)) is None:
            continue
        if not needs_room or goal.score(attempt) > goal.score(current):
            current = attempt
        if goal.is_met(attempt) or goal.score(attempt) > goal.score(best) + _LEAST_GAIN_DB:
            best = attempt
    return best, tried


def tried_remedy(trials: Trials, remedy: Remedy) -> Attempt | None:
    """The attempt, unless the remedy gives no program, or one that is too large to check."""
    try:
        attempt = trials.attempt(remedy)
    except TableNetError:
        return None
    return attempt if attempt.findings else None


def _saturates(trials: Trials, attempt: Attempt) -> bool:
    """Whether the program is clearly worse on unseen samples than on those that calibrated it."""
    worst = attempt.worst
    if worst.kind in (CALIBRATION, GENERATED):
        return False
    seen = attempt.findings[0]
    if seen.kind != CALIBRATION:
        seen = trials.measure(CALIBRATION, attempt.solution) or worst
    return seen.grade > worst.grade + _SATURATION_DB
