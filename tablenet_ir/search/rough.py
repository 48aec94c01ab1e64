"""A smaller sample of the calibration data, on which the search ranks its many candidates."""

from __future__ import annotations

from dataclasses import replace

from tablenet_ir.quantize.calibration import Calibration
from tablenet_ir.search.problem import Problem
from tablenet_ir.support.arrays import Array, thinned

_ELEMENTS = 2**15  # of a tensor; they give a noise to within a few percent
_FEWEST_ROWS = 256  # for each channel's range
_FEWEST_VECTORS = 512  # for the correlations that compensated rounding uses


def roughly_calibrated(problem: Problem) -> Problem:
    """The problem with fewer rows of each tensor. Extremes and tails stay those of all samples."""

    def some(rows: Array, fewest: int) -> Array:
        return thinned(rows, max(_ELEMENTS // rows.shape[1], fewest)).copy()

    stats, vectors = problem.calibration.stats, problem.calibration.vectors
    calibration = Calibration(
        {name: replace(seen, rows=some(seen.rows, _FEWEST_ROWS)) for name, seen in stats.items()},
        {name: some(rows, _FEWEST_VECTORS) for name, rows in vectors.items()},
    )
    return replace(problem, calibration=calibration)
