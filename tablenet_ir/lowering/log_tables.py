"""Function tables that are indexed by a logarithm, and those whose entries are logarithms."""

from __future__ import annotations

import math

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.ir import ops
from tablenet_ir.lowering.functions import Columns, finite_results, look_up
from tablenet_ir.lowering.logarithms import ZERO_OCTAVES, Logarithms, LogValue
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize import operands
from tablenet_ir.quantize.calibration import Stats
from tablenet_ir.support.arrays import Array

_MOST_OCTAVES = 100  # that a table covers
_RESULT_OCTAVES = (-120, 24)  # the results that it tells apart, counted from the peak that was seen
# For new samples that are quieter than any that calibration saw. Tables as coarse as a chip's
# have to be small, and get fewer.
_OCTAVES_BELOW, _OCTAVES_BELOW_IF_COARSE, _COARSE_BITS = 16, 6, 7
_OCTAVES_ABOVE = 6  # and for louder ones: three in an amplitude are six in its square
_FLAT = 2.0**-16  # a relative change too small to be worth more columns


def log_columns(
    logarithms: Logarithms, node: g.Map, x: LogValue, stats: Stats, scale: float, offset: float
) -> Columns:
    """The columns of `node(scale * x + offset)`, where `stats` are those of `x`.

    The first column stands for zero. The columns of a signed `x` alternate in sign.
    """
    emit, channels = logarithms.emit, len(stats.low) if node.per_channel else 1
    signs = np.array([1.0, -1.0] if x.negative else [1.0])

    def results(sizes: Array) -> Array:
        """`[sizes, signs]`, and then the channels if the function differs among them."""
        arguments = sizes[:, None] * signs * scale + offset
        if node.per_channel:
            arguments = np.repeat(arguments[..., None], channels, axis=-1)
        return np.asarray(node.evaluate(arguments), np.float64)

    sizes = np.abs(stats.rows[stats.rows != 0])
    highest = math.ceil(math.log2(stats.peak or 1)) + _OCTAVES_ABOVE
    least = math.log2(sizes.min()) if sizes.size else highest
    below = _OCTAVES_BELOW if logarithms.bits > _COARSE_BITS else _OCTAVES_BELOW_IF_COARSE
    lowest = max(math.floor(least) - below, highest - _MOST_OCTAVES)
    # Where the function has settled to its value at zero, as `log(2 + x)` does, the table can end.
    at_zero, bits = results(np.zeros(1)), logarithms.bits
    while lowest < highest - 1 and np.allclose(
        results(np.exp2(lowest + np.linspace(0, 1, 16))), at_zero, rtol=_FLAT, atol=0
    ):
        lowest += 1
    while bits and not operands.fits_table(channels, len(signs) * (highest - lowest) << bits):
        bits -= 1

    count = (highest - lowest) << bits
    y = results(np.exp2(lowest + np.arange(count) / 2**bits))
    y[0] = np.where(np.isfinite(at_zero[0]), at_zero[0], y[0])
    index = logarithms.columns(x.size, lowest, count, bits).name
    if x.negative:
        index = emit.op(ops.Add, "column", emit.op(ops.Shl, "column", index, 1), x.negative)
    info, y = emit.info(index), finite_results(y).reshape(-1, *y.shape[2:])
    return Columns(index, y[info.min : info.max + 1])


def tabulate_logarithm(
    logarithms: Logarithms, node: g.Map, columns: Columns, stats: Stats
) -> LogValue:
    """A function's result as a logarithm. `stats` are those of the result."""
    emit, y, signed = logarithms.emit, columns.results, stats.is_signed
    sizes = np.abs(y) if signed else np.maximum(y, 0)
    logs = np.log2(np.where(sizes > 0, sizes, sizes.max() or 1.0))
    least, most = (math.log2(stats.peak or 1) + end for end in _RESULT_OCTAVES)
    logs = np.clip(logs, least, most)
    floor = logs.min() - (0 if sizes.all() else ZERO_OCTAVES)
    logs = np.where(sizes > 0, logs, floor)
    entries = np.rint((logs - floor) / logarithms.unit).astype(np.int64)
    size = look_up(emit, f"log2 of {node.label}", columns.index, entries)
    negative = None
    if signed:
        negative = look_up(emit, f"sign of {node.label}", columns.index, (y < 0).astype(np.int64))
    return LogValue(Value(size, np.asarray(logarithms.unit), np.asarray(floor)), negative)
