"""Builds one program for a problem: the default design, or the one that the search finds."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.design.candidate import Candidate
from tablenet_ir.ir.module import Module
from tablenet_ir.request import Prepared, Request
from tablenet_ir.search.bounded import Search
from tablenet_ir.search.defaults import default_design
from tablenet_ir.search.judge import Accuracy
from tablenet_ir.search.problem import Problem
from tablenet_ir.search.realize import realize
from tablenet_ir.search.space import Space


@dataclass(frozen=True)
class Solution:
    """A program with the design of each of its layers.

    A search under a bound has already measured `accuracy` on the held-out samples, and has used
    them to check as many designs as `checks` says.
    """

    problem: Problem
    chosen: list[Candidate]
    module: Module
    accuracy: Accuracy | None = None
    checks: int = 1


def by_default(problem: Problem) -> Solution:
    chosen = default_design(problem)
    return Solution(problem, chosen, realize(problem, chosen))


def by_search(problem: Problem, request: Request, prepared: Prepared) -> Solution:
    """The cheapest program within the request's bound and limits, or a `TableNetError`."""
    search = Search(Space(problem), request.limits)
    if request.bound and prepared.steering and prepared.checking:
        found = search.within(request.bound, prepared.steering, prepared.checking)
    else:
        found = search.near_best()
    chosen = search.space.chosen(found.choice)
    return Solution(problem, chosen, found.module, found.accuracy, max(found.checks, 1))
