"""Lowers a lookup in a constant, such as an embedding: one table entry for each of its numbers."""

from __future__ import annotations

import numpy as np

from tablenet_ir.ir import limits, ops, recipes
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.integers import circuits
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.arrays import Array, compact

_ENTRY_REACH = 2**15 - 1
_NARROW_SHARE = 1 / 8  # of the largest number; a column with less would lose three bits


def tabulated(emit: Emitter, rows: Array, x: str, first: int = 0) -> str:
    """`rows[x - first, channel]`, for integer `rows` with one column or one for each channel."""
    held = emit.const("rows", np.ascontiguousarray(rows.T if rows.shape[1] > 1 else rows[:, 0]))
    return emit.op(ops.Map, "y", emit.table(recipes.Values, "", None, held, first=first), x)


def rows_at(emit: Emitter, rows: Array, index: str) -> str:
    """Rows of integers. `index` has a last axis of length 1. A negative one counts back."""
    count, axis = len(rows), len(emit.info(index).shape)
    index = circuits.clamped(emit, index, -count, count - 1)
    if emit.info(index).min < 0:
        turn = circuits.up(emit, circuits.is_negative(emit, index), count.bit_length())
        index = circuits.add(emit, index, circuits.clamped(emit, turn, 0, count))
        index = circuits.clamped(emit, index, 0, count - 1)
    rows, parts = circuits.whole_numbers(rows), []
    width = max(limits.MAX_MAP_ENTRIES // count, 1)
    for first in range(0, rows.shape[1], width):
        columns = rows[:, first : first + width]
        repeats = emit.const("positions", np.zeros(columns.shape[1], np.int64))
        spread = (
            emit.op(ops.Take, "index", index, repeats, axis=axis) if columns.shape[1] > 1 else index
        )
        parts.append(tabulated(emit, columns, spread))
    return emit.op(ops.Concat, "cat", tuple(parts), axis=axis) if len(parts) > 1 else parts[0]


def embedding(emit: Emitter, rows: Array, index: str, want: Grid | None) -> Value:
    """Rows of floats: as the codes that their reader takes, or else with 16 bits.

    Those cover every row, and not only the ones that calibration happened to fetch.
    """
    rows = rows.astype(np.float64)
    if want is None or not want.final or max(want.step.ndim, want.origin.ndim) > 1:
        peaks = np.abs(rows).max(axis=0)
        is_uneven = (peaks[peaks > 0] < _NARROW_SHARE * peaks.max()).any()
        peaks = np.where(peaks > 0, peaks, peaks.max()) if is_uneven else peaks.max() or 1.0
        base = float(want.step.max()) if want is not None else 1.0
        step = base * np.exp2(np.ceil(np.log2(peaks / _ENTRY_REACH / base)))
        want = Grid(np.asarray(step), -_ENTRY_REACH, _ENTRY_REACH)
    return Value(rows_at(emit, want.encode(rows), index), compact(want.step), compact(want.origin))
