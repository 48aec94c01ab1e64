"""Tries remedies on a poor program until one is good enough, or none is left."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from tablenet_ir.checking.headroom import has_heavy_tail
from tablenet_ir.checking.remedies import HEADROOMS, HEAVY_TAIL_HEADROOM, Remedy, precision_remedies
from tablenet_ir.checking.trials import CALIBRATION, GENERATED, POOR_DB, REHEARSED, Attempt, Trials
from tablenet_ir.request import Request
from tablenet_ir.search.bounded import Bound
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.progress import track

AIM_DB = 30.0  # remedies aim higher, because other samples will give other figures
_LEAST_GAIN_DB = 2.0  # a remedy that falls short and gains less is not worth its cost
_PRECISION_PINS = ("bits", "entry", "format", "rounding", "scales")
_NO_GAIN_DB = 1.0
_MOST_FOR_LONG_MODELS = 2  # remedies
_SATURATION_DB = 3.0  # losing this much more on unseen samples points to ranges that are too short


@dataclass(frozen=True)
class Goal:
    """What is good enough, and which of two attempts is nearer to it."""

    is_met: Callable[[Attempt], bool]
    score: Callable[[Attempt], float]

    @classmethod
    def of_grade(cls, least: float) -> Goal:
        """A rehearsal, which is harder than real use, only has to stay above `POOR_DB`."""

        def is_met(attempt: Attempt) -> bool:
            return attempt.findings[0].grade >= least and attempt.grade >= POOR_DB

        return cls(is_met, _score)

    @classmethod
    def of_bound(cls, bound: Bound) -> Goal:
        return cls(
            lambda attempt: bound.holds(attempt.worst.accuracy),
            lambda attempt: attempt.worst.accuracy.db,
        )


def _score(attempt: Attempt) -> float:
    """The grade. One that no rehearsal has lowered yet does not beat one that is good in part."""
    return max(attempt.grade, min(attempt.findings[0].grade, POOR_DB))


def pins_precision(request: Request) -> bool:
    """Whether the user has decided how precise the program, or one of its layers, is."""
    given = [request.settings.pinned(), *request.layers.values()]
    return any(pins.get(key) is not None for pins in given for key in _PRECISION_PINS)


def first_attempt(trials: Trials) -> Attempt:
    """The program that a request gets if its check finds nothing wrong.

    Samples with a heavy tail say that louder inputs will come, though no check can show it. Unless
    the user has limited the precision or the size, the ranges leave room for those. That takes
    larger tables, which a chip cannot spare and which add up in a long model.
    """
    request, problem = trials.request, trials.prepared.problem
    is_free = not (request.searches or pins_precision(request) or problem.keeps_own_rounding)
    can_afford = not (problem.target.is_chip or trials.is_long)
    if is_free and can_afford and has_heavy_tail(problem.samples):
        return tried_remedy(trials, Remedy(headroom=HEAVY_TAIL_HEADROOM)) or trials.attempt(
            Remedy()
        )
    return trials.attempt(Remedy())


def mended(trials: Trials, first: Attempt, goal: Goal) -> tuple[Attempt, int]:
    """The first attempt that meets the goal, or else the best; and how many remedies were tried."""
    steps = precision_remedies(trials.prepared.problem)
    steps = steps[1:] if trials.is_long else steps
    headrooms = [gain for gain in HEADROOMS if gain > first.remedy.headroom]
    best, current, tried = first, first, 0
    for _ in track(range(len(steps) + len(headrooms)), "Trying remedies"):
        if goal.is_met(best) or (trials.is_long and tried == _MOST_FOR_LONG_MODELS):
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
        if not needs_room and len(steps) > 1 and abs(attempt.grade - current.grade) < _NO_GAIN_DB:
            steps.pop(0)  # a little more of the same will not help either
        if not needs_room or goal.score(attempt) > goal.score(current) + _NO_GAIN_DB:
            current = attempt
        elif remedy.headroom >= HEAVY_TAIL_HEADROOM:
            headrooms.clear()  # loud inputs are not the cause
        if goal.is_met(attempt) or goal.score(attempt) > goal.score(best) + _LEAST_GAIN_DB:
            best = attempt
    if best.grade < POOR_DB and first.remedy.headroom > 1 and not _saturates(trials, best):
        # The room for louder inputs may have cost more precision than there is.
        tight = tried_remedy(trials, replace(best.remedy, headroom=1))
        enough = min(POOR_DB, best.grade + _LEAST_GAIN_DB)
        return tight if tight and tight.grade >= enough else best, tried + 1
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
    if worst.kind == REHEARSED and worst.grade >= POOR_DB:
        return False
    seen = attempt.findings[0]
    if seen.kind != CALIBRATION:
        seen = trials.measure(CALIBRATION, attempt.solution) or worst
    return seen.grade > worst.grade + _SATURATION_DB
