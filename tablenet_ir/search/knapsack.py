"""The multiple-choice knapsack: one item from each group, solved exactly."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tablenet_ir.support.arrays import Array
from tablenet_ir.support.native_output import without_lines

_STRAY_LINES = b"HighsMipSolverData::"  # SciPy 1.17's HiGHS prints these whatever its options say


def undominated(items: Array) -> Array:
    """The rows that no other row matches or beats in every column; the first of equals."""
    left = np.lexsort(items.T[::-1])
    kept: list[int] = []
    while len(left):  # in this order, no row is beaten by a later one
        kept.append(int(left[0]))
        left = left[1:][~(items[left[0]] <= items[left[1:]]).all(axis=1)]
    return np.array(kept, np.int64)


def solve(groups: Sequence[Array], limits: Sequence[float]) -> list[int] | None:
    """The row to take from each group, or None if no choice keeps to the limits.

    A row is a cost and then one weight per limit; a limit may be infinite. The total cost is the
    least there is, to the solver's relative tolerance of 1e-9.
    """
    from scipy.optimize import LinearConstraint, milp

    if not groups:
        return [] if min(limits, default=0) >= 0 else None
    columns = [0, *(1 + at for at, limit in enumerate(limits) if np.isfinite(limit))]
    floors = np.sum([group[:, columns].min(axis=0) for group in groups], axis=0)
    room = np.array([limits[column - 1] for column in columns[1:]]) - floors[1:]
    if (room < 0).any():
        return None
    # Measured from each group's least, and without what could never fit, the numbers scale well.
    rows, parts = [], []
    for group in groups:
        extra = group[:, columns] - group[:, columns].min(axis=0)
        fitting = np.flatnonzero((extra[:, 1:] <= room).all(axis=1))
        if not len(fitting):
            return None
        rows.append(fitting[undominated(extra[fitting])])
        parts.append(extra[rows[-1]])
    items = np.concatenate(parts)
    owner = np.repeat(np.arange(len(groups)), [len(part) for part in parts])
    costs = items[:, 0] * (1e6 / (items[:, 0].max() or 1))
    shares = (items[:, 1:] / np.where(room > 0, room, 1)).T
    constraints = [LinearConstraint(owner == np.arange(len(groups))[:, None], 1, 1)]
    if len(room):
        constraints.append(LinearConstraint(shares * 1e3, ub=1e3))
    while True:
        options = {"mip_rel_gap": 1e-9}
        with without_lines(_STRAY_LINES):
            found = milp(
                costs, constraints=constraints, integrality=1, bounds=(0, 1), options=options
            )
        if found.x is None:
            return None
        taken = found.x > 0.5
        if (items[taken, 1:].sum(axis=0) <= room).all():
            return [int(row) for row in np.concatenate(rows)[taken]]
        # The solver let a limit slip within its tolerance: rule that choice out.
        constraints.append(LinearConstraint(taken[None], ub=len(groups) - 1))
