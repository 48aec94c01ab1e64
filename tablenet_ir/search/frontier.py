"""The designs that trade stored bytes, cost and accuracy against each other."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.layer_figures import LayerFigures, layer_figures
from tablenet_ir.search import knapsack
from tablenet_ir.search.fitting import SOLVER_SLACK, Built, Fitter
from tablenet_ir.search.judge import Accuracy, Judge
from tablenet_ir.search.prediction import predicted_cost
from tablenet_ir.search.settings import Settings
from tablenet_ir.search.sizes import Sizes
from tablenet_ir.search.space import COST, DISTORTION, Choice, Space
from tablenet_ir.support.progress import track

_LEVELS_DB = (15, 21, 27, 33, 42)  # predicted fidelity of the scores
_BUDGETS = 4  # per level, from the smallest design that reaches it to the fastest


@dataclass(frozen=True)
class Point:
    """A design that was built and measured. `pins` reproduce it, by layer label."""

    stored_bytes: int
    cost: float
    accuracy: Accuracy
    layers: list[LayerFigures]
    pins: dict[str, Settings]


def frontier(space: Space, limits: Sizes, judge: Judge) -> list[Point]:
    """By size, the designs that no other beats in bytes, cost and measured fidelity at once."""
    fitter = Fitter(space, limits)
    built = map(fitter.build, track(_choices(fitter), "Building designs"))
    points = [_point(space, judge, found) for found in built if not found.sizes.over(limits)]
    terms = np.array([(p.stored_bytes, p.cost, -p.accuracy.db) for p in points]).reshape(-1, 3)
    return [points[at] for at in knapsack.undominated(terms)]


def _choices(fitter: Fitter) -> list[Choice]:
    space, size, choices = fitter.space, fitter.size_column, [fitter.smallest.choice]
    floor = fitter.least_distortion() * SOLVER_SLACK
    for limit in {max(10 ** (-level / 10), floor) for level in _LEVELS_DB}:
        smallest, fastest = fitter.best(size, limit), fitter.best(COST, limit)
        if smallest is not None and fastest is not None:
            ends = [space.total(end, size) + 1 for end in (smallest, fastest)]
            for room in np.geomspace(ends[0], ends[1], _BUDGETS):
                found = space.best(COST, fitter.room | {size: room, DISTORTION: limit})
                choices += [] if found is None else [found]
    return sorted(set(choices))


def _point(space: Space, judge: Judge, built: Built) -> Point:
    module, chosen, problem = built.module, space.chosen(built.choice), space.problem
    groups = zip(problem.topology.ties, chosen, strict=True)
    return Point(
        stored_bytes=figures(module).stored_bytes,
        cost=predicted_cost(problem.target, module),
        accuracy=judge.measure(module),
        layers=layer_figures(module),
        pins={tied[0].label: Settings.pinning(candidate.workload) for tied, candidate in groups},
    )
