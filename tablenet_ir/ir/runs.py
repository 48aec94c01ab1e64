"""Proves how many rows a narrow accumulator can sum without overflow, whatever the input.

Narrow accumulators are faster, because more of them fit in a register. A kernel therefore adds a
*run* of rows in narrow form, and only then adds the result to its 32-bit total.
"""

from __future__ import annotations

import numpy as np

from tablenet_ir.ir.tables import SumTable
from tablenet_ir.ir.types import Scalar
from tablenet_ir.support.arrays import Array

_I16 = Scalar("i", 16)


def safe_run(low: Array, high: Array, least: int, most: int) -> int:
    """The greatest n for which any n rows of different chunks sum to between `least` and `most`.

    `low` and `high` are `[outputs, chunks]`, the extreme entries that `SumTable.chunk_bounds`
    gives. The worst case takes the chunks with the largest entries first. If the greatest entries
    of three chunks are 100, 20 and 90, and `most` is 200, the answer is 2: 100 + 90 fits, and one
    more does not.
    """
    lowest = np.sort(np.minimum(low, 0), axis=1).cumsum(axis=1).min(axis=0)
    highest = -np.sort(-np.maximum(high, 0), axis=1).cumsum(axis=1).min(axis=0)
    return int(((lowest >= least) & (highest <= most)).sum())


def safe_run_in_i16(table: SumTable) -> int:
    """The most rows of different chunks whose sum surely fits a signed 16-bit number."""
    return safe_run(*table.chunk_bounds(), _I16.min, _I16.max)
