"""Puts a value on a grid: an add, a shift and a clamp."""

from __future__ import annotations

from typing import Any

import numpy as np

from tablenet_ir.ir import ops, recipes
from tablenet_ir.lowering.emitter import ROOM, Emitter, bits_over_sum
from tablenet_ir.lowering.values import Value, power_of_two
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.arrays import Array, compact

STOCHASTIC_BITS = 4  # of the fraction that stochastic rounding sees
_PERIOD = 7 << STOCHASTIC_BITS  # the odd factor keeps a channel from meeting one threshold only
_FLOAT_GUARD_BITS = 4
_UNCLIPPED_BITS = 12  # from here on, a spare bit costs less than the top twentieth of the range


def requantize(emit: Emitter, value: Value, grid: Grid) -> Value:
    """The value as codes in the grid's range, with the step that shifts can reach."""
    if kept := _as_it_is(emit, value, grid):
        return kept
    value = emit.positive(value)
    right = _right_shifts(value.scale, grid)
    step = _common(value.scale * np.exp2(right))
    if (grid.strict and power_of_two(grid.step / step) is None) or (grid.uniform and step.ndim):
        value = emit.rescaled(value, grid.step)
        right = np.rint(np.log2(grid.step / value.scale)).astype(np.int64)
        step = grid.step
    origin = np.asarray(grid.pivot - step * grid.zero)
    low, high = (np.clip((end - origin) / step, grid.low, grid.high) for end in value.arrays[2:])
    start = (value.offset - origin) / step
    if emit.info(value).is_float:
        name = _from_float(emit, value, right, start)
    else:
        name = _from_integer(emit, value, right, start, max(-grid.low, int(np.max(grid.high))))
    name = emit.clamp(name, low, high, **notes(emit, grid.source, step, origin))
    return Value(name, compact(step), compact(origin))


def notes(emit: Emitter, source: str, step: Array, offset: Array) -> dict[str, Any]:
    """The attributes that tie codes to the model's tensor."""
    if not source:
        return {}
    held = {"step": step, "offset": offset + 0.0}
    found = {"source": source} | {k: emit.numbers(k, x, np.float32) for k, x in held.items()}
    return found | {"kept": emit.const("kept", emit.kept[source])} if source in emit.kept else found


def _common(step: Array) -> Array:
    """One number for steps that differ only by float rounding."""
    return np.asarray(step.max()) if np.ptp(step) <= 1e-6 * step.max() else step


def _as_it_is(emit: Emitter, value: Value, grid: Grid) -> Value | None:
    """The value, if it is already narrow enough and the grid asks for nothing more."""
    info = emit.info(value)
    if info.is_float or value.is_clipped or grid.strict or (grid.uniform and value.scale.ndim):
        return None
    if grid.centred and value.offset.any():
        return None
    if grid.low <= info.min and (info.hi <= grid.high).all():
        return value
    if grid.centred or info.max - info.min > np.min(grid.high) - grid.low:
        return None
    lift = np.asarray(grid.low - info.min)
    return Value(
        emit.add(value.name, lift), value.scale, compact(value.offset - lift * value.scale)
    )


def _right_shifts(scale: Array, grid: Grid) -> Array:
    """With few codes a somewhat smaller step is harmless; with many, clipping soon dominates."""
    must_fit = grid.strict or grid.bits >= _UNCLIPPED_BITS
    smallest = 0.999 if must_fit else np.interp(grid.bits, (3, 8), (0.75, 0.95))
    return np.asarray(np.ceil(np.log2(grid.step * smallest / scale)), np.int64)


def _from_float(emit: Emitter, value: Value, right: Array, start: Array) -> str:
    """`start + value / 2^right`, rounded."""
    guard = np.where(right > 0, np.maximum(right, _FLOAT_GUARD_BITS), 0)
    # Rounding to whole guard bits adds half of one, which the shift's own half leaves out.
    half = np.where(guard > 0, 0.5 - 0.5 / np.exp2(guard), 0)
    value = value.at(emit.add(value.name, (start + half) * np.exp2(right)))
    rounded = emit.op(ops.Round, "int", emit.shift(value, right - guard).name)
    return emit.shift(Value(rounded), guard).name


def _from_integer(emit: Emitter, value: Value, right: Array, start: Array, top: int) -> str:
    """`start + value / 2^right`, rounded; exact wherever that is within `top` of zero."""
    size = emit.reach(value) + (abs(start) + 1) * np.exp2(right)
    early = np.minimum(bits_over_sum(size), np.maximum(right, 0))
    value, right = emit.shift(value, early), right - early
    if (right < 0).any() and (emit.reach(value) * np.exp2(-right)).max() > ROOM:
        return _with_saturating_shifts(emit, value, right, start, top)
    value, right = emit.shift(value, np.minimum(right, 0)), np.maximum(right, 0)
    addend = np.where(right > 0, np.floor((start + 0.5) * np.exp2(right) + 1e-6), np.rint(start))
    return emit.shift(Value(emit.add_saturating(value.name, addend)), right).name


def _with_saturating_shifts(
    emit: Emitter, value: Value, right: Array, start: Array, top: int
) -> str:
    """The same where a shift to the left could overflow.

    The verifier keeps one range for each channel, so it cannot see that a large shift meets only
    small numbers at some positions. The elements that shift right are therefore finished first.
    The others then go up a few bits at a time, and all are clamped to one range in between.
    """
    rises = right < 0
    if not rises.all():
        finished = _from_integer(emit, value, np.maximum(right, 0), np.where(rises, 0, start), top)
        value = Value(finished)
    start = np.where(rises, np.clip(start, -ROOM / 4, ROOM / 4), 0)
    bound = np.asarray(min(top + np.ceil(abs(start).max()) + 1, ROOM - 1))
    name, left = emit.clamp(value.name, -bound, bound), np.clip(-right, 0, 31)
    while left.any():
        now = np.minimum(left, 31 - int(emit.reach(Value(name)).max()).bit_length())
        name, left = emit.clamp(emit.shift(Value(name), -now).name, -bound, bound), left - now
    return emit.add(name, start)


def proved_grid(emit: Emitter, value: Value, coding: Coding) -> Grid:
    """The grid for all that an integer value can be; for use without calibration."""
    info = emit.info(value)
    ends = [
        np.clip(bound * value.scale + value.offset, value.floor, value.ceiling)
        for bound in (info.lo, info.hi)
    ]
    return Grid.spanning(np.minimum(*ends).min(), np.maximum(*ends).max(), coding)


def round_stochastically(emit: Emitter, value: Value, coding: Coding, grid: Grid) -> Value:
    """From codes on `grid.finer(STOCHASTIC_BITS)` to codes on the grid."""
    first, last = grid.low << STOCHASTIC_BITS, int(np.max(grid.high)) << STOCHASTIC_BITS
    table = emit.table(
        recipes.Rounding,
        "round",
        None,
        first=first,
        size=last - first + 1,
        drop=STOCHASTIC_BITS,
        period=_PERIOD,
        sequence=coding.rounding,
        seed=coding.seed,
    )
    return value.at(emit.op(ops.Map, "r", table, value.name), 2.0**STOCHASTIC_BITS)
