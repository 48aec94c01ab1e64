"""Picks a smallest, a fastest and a balanced design from those that are accurate enough."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tablenet_ir.report.wording import ENOUGH_DB, MOST_DROP
from tablenet_ir.search.frontier import Point
from tablenet_ir.search.judge import Accuracy


def is_accurate(accuracy: Accuracy) -> bool:
    """Whether a design may be recommended. Fidelity decides where the drop's interval does not."""
    if accuracy.drop is not None:
        if accuracy.drop + accuracy.margin <= MOST_DROP:
            return True
        if accuracy.drop - accuracy.margin > MOST_DROP:
            return False
    return accuracy.db >= ENOUGH_DB


def recommended(points: Sequence[Point]) -> dict[str, int]:
    """The place of each pick among the points. There is none if no point is accurate enough.

    The balanced one lies nearest to having both the smallest one's size and the fastest one's cost,
    on logarithmic scales on which those two designs are a distance of 1 apart.
    """
    places = [at for at, point in enumerate(points) if is_accurate(point.accuracy)]
    if not places:
        return {}
    smallest = min(places, key=lambda at: (points[at].stored_bytes, points[at].cost))
    fastest = min(places, key=lambda at: (points[at].cost, points[at].stored_bytes))
    logs = np.log1p([(point.stored_bytes, point.cost) for point in points])
    best = np.minimum(logs[smallest], logs[fastest])
    spans = np.maximum(np.abs(logs[smallest] - logs[fastest]), np.finfo(np.float32).eps)
    balanced = min(places, key=lambda at: float(np.square((logs[at] - best) / spans).sum()))
    return {"smallest": smallest, "balanced": balanced, "fastest": fastest}
