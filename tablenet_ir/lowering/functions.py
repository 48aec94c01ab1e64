"""Lowers what is not linear: scalar functions, products and softmax, all as `lut.map` tables."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.ir import limits, ops, recipes
from tablenet_ir.ir.schema import Origin
from tablenet_ir.ir.types import Scalar
from tablenet_ir.lowering.emitter import BINARY16, ROOM, Emitter
from tablenet_ir.lowering.requantize import requantize
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize.calibration import RARELY_ACTIVE, Stats
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.quantize.operands import HEADROOM, PRECISE_RESULT_BITS, RESULT_BITS
from tablenet_ir.support.arrays import Array, Shape, compact

_RESULT_MARGIN = 2  # spans of the results that calibration saw, kept free on either side of them
_SOFTMAX_RANGE = 12.0  # a class this far below the winner has a probability under 1e-5
_FEW_CLASSES = 32


@dataclass(frozen=True, eq=False)
class Columns:
    """A function's real `results`, `[columns, *varying axes]`, for all that `index` can be.

    `codes` is what the index stands for, if it lies on a uniform grid.
    """

    index: str
    results: Array
    codes: Value | None = None


def _varying(emit: Emitter, node: g.Map, x: Value) -> Shape:
    """The trailing axes along which a function's table differs."""
    shape = emit.info(x).shape
    return shape[len(shape) - max(x.scale.ndim, x.offset.ndim, node.per_channel) :]


def period(emit: Emitter, node: g.Map, x: Value) -> int:
    return math.prod(_varying(emit, node, x))


def _arguments(emit: Emitter, node: g.Map, x: Value, numbers: Array) -> Array:
    """What each column stands for: `[columns, *varying axes]`."""
    varying = _varying(emit, node, x)
    real = numbers.reshape(-1, *(1,) * len(varying)) * x.scale + x.offset
    return np.broadcast_to(real, (len(numbers), *varying))


def finite_results(y: Array) -> Array:
    """Columns outside the function's domain take their nearest valid neighbour's result."""
    y = np.asarray(y, np.float64)
    valid = np.isfinite(y)
    places = np.arange(len(y)).reshape(-1, *(1,) * (y.ndim - 1))
    nearest = np.maximum.accumulate(np.where(valid, places, valid.argmax(axis=0)), axis=0)
    return np.where(valid.any(axis=0), np.take_along_axis(y, nearest, axis=0), 0.0)


def _literal(emit: Emitter, label: str, entry: Scalar | None, data: Array, first: int = 0) -> str:
    columns = data.reshape(len(data), -1).T
    held = emit.const("values", columns[0] if len(columns) == 1 else columns)
    origin = Origin(beside="// " + "".join(c if c.isprintable() else " " for c in label[:80]))
    return emit.table(recipes.Values, "", entry, held, first=first, origin=origin)


def code_columns(emit: Emitter, node: g.Map, x: Value) -> Columns:
    """The columns of a function of narrow codes."""
    info = emit.info(x)
    arguments = _arguments(emit, node, x, np.arange(info.min, info.max + 1, dtype=np.float64))
    return Columns(x.name, finite_results(node.evaluate(arguments)), x)


def look_up(emit: Emitter, label: str, index: str, entries: Array) -> str:
    """Emit a table of integers, `[columns, *varying axes]`, and its lookup."""
    return emit.op(ops.Map, "y", _literal(emit, label, None, entries, emit.info(index).min), index)


def map_codes(
    emit: Emitter, node: g.Map, x: Value, stats: Stats | None, want: Grid | None
) -> Value:
    """A function of narrow codes. `stats` are those of its result."""
    return tabulate(emit, node, code_columns(emit, node, x), stats, want)


def tabulate(
    emit: Emitter,
    node: g.Map,
    columns: Columns,
    stats: Stats | None,
    want: Grid | None,
    precise: bool = False,
) -> Value:
    """A function's result, on the grid that is wanted if that is final and the table can give it.

    Otherwise the entries have 16 bits, or many more if they are to be `precise`.
    """
    y = columns.results
    if want is None or not want.final or max(want.step.ndim, want.origin.ndim) >= y.ndim:
        want = _result_grid(y, stats, want, precise)
    entries = want.encode(y).astype(np.int64)
    if table := _named_table(emit, node, columns.codes, entries, want):
        name = emit.op(ops.Map, "y", table, columns.index)
    else:
        name = look_up(emit, node.label, columns.index, entries)
    return Value(name, compact(want.step), compact(want.origin))


def _named_table(
    emit: Emitter, node: g.Map, x: Value | None, entries: Array, grid: Grid
) -> str | None:
    """A `function` recipe, which is shorter than a literal, if one gives exactly these entries."""
    function = recipes.FUNCTIONS.get(node.label)
    if x is None or function is None or entries.ndim > 1:
        return None
    first, scale, zero = emit.info(x).min, 1 / grid.step, 0 - grid.origin / grid.step
    with np.errstate(all="ignore"):
        exact = function(np.arange(first, first + len(entries)) * x.scale + x.offset) * scale + zero
    if not np.array_equal(np.rint(exact), entries):
        return None
    inner = {"first": first, "step": float(x.scale), "offset": float(x.offset) + 0.0}
    outer = {"scale": float(scale), "zero": float(zero), "size": len(entries)}
    return emit.table(recipes.Function, "", None, of=node.label, **inner, **outer)


def _result_grid(y: Array, stats: Stats | None, want: Grid | None, precise: bool) -> Grid:
    """The grid for a table's results, `[columns, *varying axes]`."""
    axes = tuple(range(max(y.ndim - 1, 1)))
    least, most = y.min(axis=axes), y.max(axis=axes)
    if stats is not None:  # a pole or an exponential's tail must not take all the precision
        stats = stats if least.ndim and precise else stats.pooled()
        spans = HEADROOM * stats.overshoot if precise else _RESULT_MARGIN
        margin = spans * (stats.high - stats.low) + 1e-3 * np.abs(stats.high)
        margin = np.where(stats.active < RARELY_ACTIVE, margin.max(), margin)
        ends = (
            compact(end.astype(np.float64)) for end in (stats.low - margin, stats.high + margin)
        )
        least, most = np.clip([least, most], *ends)
    if stats is None or len(stats.low) == 1:
        least, most = least.min(), most.max()
    base = float(want.step.max()) if want is not None else 1.0
    top = 2 ** ((PRECISE_RESULT_BITS if precise else RESULT_BITS) - 1) - 1
    pivot = np.where(np.maximum(least, -most) > 2 * (most - least), np.rint(least), 0.0)
    reach = np.maximum(abs(least - pivot), abs(most - pivot))
    step = base * np.exp2(np.ceil(np.log2(np.where(reach > 0, reach, base) / top / base)))
    return Grid(np.asarray(step), -top, top, 0, pivot)


def map_floats(emit: Emitter, node: g.Map, x: Value, top: float, entry: Scalar) -> Value:
    """A function of any value, through its binary16 code."""
    shape = emit.info(x).shape
    period = shape[-1] if node.per_channel else 1
    spare = (limits.MAX_MAP_ENTRIES // period).bit_length() - 1 - BINARY16.head_bits
    minifloat = replace(BINARY16, mantissa_bits=max(min(spare, BINARY16.mantissa_bits), 0))
    x = emit.encoded(emit.levelled(emit.centred(x), range(1, len(shape) + 1)), minifloat, top)
    numbers = minifloat.decode(np.arange(1 << minifloat.bits))
    y = finite_results(node.evaluate(_arguments(emit, node, x, numbers)))
    data = np.clip(y, entry.min, entry.max).astype(entry.dtype)
    return Value(emit.op(ops.Map, "y", _literal(emit, node.label, entry, data), x.name))


def product_of_codes(emit: Emitter, a: Value, b: Value) -> Value:
    """ab = ((a + b)^2 - (a - b)^2) / 4. Both squares leave the same remainder, so it is exact."""
    pair = emit.op(ops.Add, "plus", a.name, b.name), emit.op(ops.Sub, "minus", a.name, b.name)
    reach = 1 << int(max(emit.reach(Value(name)).max() for name in pair)).bit_length()
    table = emit.table(
        recipes.Function, "", None, of="square", first=-reach, size=2 * reach, scale=0.25
    )
    plus, minus = (emit.op(ops.Map, "sq", table, name) for name in pair)
    return Value(emit.op(ops.Sub, "y", plus, minus), compact(a.scale * b.scale))


def product_of_floats(emit: Emitter, a: Value, b: Value) -> Value:
    """The same identity on binary16 codes; the error is relative to the larger operand's square."""
    a, b = emit.aligned([emit.floated(emit.settled(a)), emit.settled(b)])
    square = g.Map("", (), lambda x: x * x / 4, "square / 4")
    plus, minus = (
        map_floats(emit, square, a.at(emit.op(kind, tag, a.name, b.name)), 0, Scalar("f", 32)).name
        for kind, tag in ((ops.Add, "plus"), (ops.Sub, "minus"))
    )
    return Value(emit.op(ops.Sub, "y", plus, minus))


def softmax_step(bits: int) -> Array:
    """The resolution of logits in a softmax whose tables have `bits` index bits."""
    return np.asarray(_SOFTMAX_RANGE / 2**bits)


def softmax(emit: Emitter, x: Value, log: bool, bits: int) -> Value:
    """exp(x - max - log(sum(exp(x - max)))), where the winner alone gets the highest result."""
    shape = emit.info(x).shape
    axis, classes = len(shape), shape[-1]
    x = emit.within(emit.levelled(emit.settled(x), range(1, axis + 1)), ROOM / 4)
    peak = emit.op(ops.ReduceMax, "max", x.name, axis=axis)
    gap = x.at(emit.op(ops.Sub, "gap", peak, x.name))
    if emit.info(gap).is_float:
        fine = 2.0**-12 * softmax_step(bits) if not log else np.asarray(2.0**-16)
        gap = requantize(emit, gap, Grid(fine, 0, 2**28))
    grid = Grid(softmax_step(bits), 0, (1 << bits) - 1, centred=True)
    coarse = requantize(emit, gap.clipped(0, np.inf), grid)
    # A loser stays at least one step behind, however close it was.
    behind = emit.clamp(gap.name, np.asarray(0), np.asarray(1))
    name, step = emit.op(ops.Max, "gap", coarse.name, behind), float(coarse.scale)
    last = (1 << bits) - 1

    def exp(of: str, one: float) -> str:
        table = emit.table(
            recipes.Function, "exp", None, of="exp", size=last + 1, step=-step, scale=one
        )
        return emit.op(ops.Map, "exp", table, emit.clamp(of, np.asarray(0), np.asarray(last)))

    # A table resolves the log of a sum near 1 well, so many classes take a second, finer round.
    one = 2.0 ** min(15 + (classes > _FEW_CLASSES) * 7, 30 - classes.bit_length())
    mosts = [classes] if classes <= _FEW_CLASSES else [classes, 2 + classes / 2**bits]
    logs = []
    for most in mosts:
        total = Value(
            emit.op(ops.ReduceSum, "total", exp(name, one), axis=axis), np.asarray(1 / one)
        )
        sums = Grid(np.asarray(most / 2**bits), 0, 1 << bits, centred=True)
        total = requantize(emit, total.clipped(0.25, most), sums)
        first, final = max(emit.info(total).min, 1), max(emit.info(total).max, 1)
        columns = {"first": first, "size": final - first + 1, "step": float(total.scale)}
        table = emit.table(recipes.Function, "log", None, of="log", scale=1 / step, **columns)
        index = emit.clamp(total.name, np.asarray(first), np.asarray(final))
        logs.append(emit.op(ops.Map, "log", table, index))
        name = emit.op(ops.Add, "nll", name, logs[-1])
    if log:
        for term in logs:
            gap, lifted = emit.aligned([gap, coarse.at(term)])
            gap = gap.at(emit.op(ops.Add, "nll", gap.name, lifted.name))
        return gap.at(gap.name, -1.0)
    # Enough bits that one step still lowers a winner whose probability is only 1 / classes.
    one = 2.0 ** min(max(15, math.ceil(math.log2(2 * classes / step))), 30)
    return Value(exp(name, one), np.asarray(1 / one))
