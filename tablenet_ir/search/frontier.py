"""The designs that trade stored bytes, cost and accuracy against each other."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.layer_figures import LayerFigures, layer_figures
from tablenet_ir.search import knapsack
from tablenet_ir.search.judge import Accuracy, Judge
from tablenet_ir.search.prediction import predicted_cost
from tablenet_ir.search.settings import Settings
from tablenet_ir.search.space import BYTES, COST, Choice, Space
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


def frontier(space: Space, judge: Judge) -> list[Point]:
    """By size, the designs that no other beats in bytes, cost and measured fidelity at once."""
    points = [_point(space, judge, c) for c in track(_choices(space), "Building designs")]
    points = [point for point in points if point.stored_bytes <= space.budget]
    terms = np.array([(p.stored_bytes, p.cost, -p.accuracy.db) for p in points]).reshape(-1, 3)
    return [points[at] for at in knapsack.undominated(terms)]


def _choices(space: Space) -> list[Choice]:
    choices, budget = [space.smallest], space.budget
    floor = space.least_distortion(budget) * (1 + 1e-6)
    for limit in {max(10 ** (-level / 10), floor) for level in _LEVELS_DB}:
        smallest, fastest = space.best(BYTES, budget, limit), space.best(COST, budget, limit)
        if smallest is not None and fastest is not None:
            sizes = [space.total(end, BYTES) + space.overhead + 1 for end in (smallest, fastest)]
            between = np.geomspace(sizes[0], sizes[1], _BUDGETS)
            choices += filter(None, (space.best(COST, size, limit) for size in between))
    return sorted(set(choices))


def _point(space: Space, judge: Judge, choice: Choice) -> Point:
    module, chosen, problem = space.build(choice), space.chosen(choice), space.problem
    groups = zip(problem.topology.ties, chosen, strict=True)
    return Point(
        stored_bytes=figures(module).stored_bytes,
        cost=predicted_cost(problem.target, module),
        accuracy=judge.measure(module),
        layers=layer_figures(module),
        pins={tied[0].label: Settings.pinning(candidate.workload) for tied, candidate in groups},
    )
