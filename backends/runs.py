"""How many rows can be summed in a narrow accumulator, whatever the input."""

from __future__ import annotations

import numpy as np

from tablenet_ir.support.arrays import Array


def safe_run(low: Array, high: Array, least: int, most: int) -> int:
    """How many rows of different chunks always have a sum from `least` to `most`.

    `low` and `high` bound the entries, as `SumTable.chunk_bounds` gives them.
    """
    lowest = np.sort(np.minimum(low, 0), axis=1).cumsum(axis=1).min(axis=0)
    highest = -np.sort(-np.maximum(high, 0), axis=1).cumsum(axis=1).min(axis=0)
    return int(((lowest >= least) & (highest <= most)).sum())
