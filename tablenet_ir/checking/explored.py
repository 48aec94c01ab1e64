"""Checks that the designs that `explore` shows include a good one."""

from __future__ import annotations

from collections.abc import Sequence

from tablenet_ir.checking import wording
from tablenet_ir.checking.mending import AIM_DB, Goal, mended, tried_remedy
from tablenet_ir.checking.outcome import import_fault
from tablenet_ir.checking.remedies import Remedy
from tablenet_ir.checking.trials import POOR_DB, Trials
from tablenet_ir.request import Prepared, Request
from tablenet_ir.search.judge import Accuracy


def exploration_warning(request: Request, prepared: Prepared, found: Sequence[Accuracy]) -> str:
    """What a user must know about designs with these accuracies, or nothing."""
    if obstacle := wording.obstacle_note(prepared.original):
        return obstacle
    best = max((accuracy.worst for accuracy in found), key=lambda x: x.grade, default=None)
    if best is None or best.grade >= POOR_DB:
        return ""
    trials = Trials(request, prepared, searches=False)
    if misread := import_fault(trials, prepared.checking):
        return misread
    warning = f"every design here is far from the float model: in the best, {best}"
    if (first := tried_remedy(trials, Remedy())) is None:
        return warning
    attempt, remedies = mended(trials, first, Goal.of_grade(AIM_DB))
    if attempt.grade < POOR_DB:
        return wording.poor_warning(trials, attempt, remedies, "")
    return (
        f"{warning}. tablenet compile has remedies that are not explored; with no limit on size, "
        f"{attempt.worst}"
    )
