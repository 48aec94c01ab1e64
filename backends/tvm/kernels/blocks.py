"""Padding and concatenation, written as vector copies. TE would test each element's position."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tablenet_ir.backends.tvm.code.calls import Call, Tensor, grid, strides
from tablenet_ir.backends.tvm.code.vectors import Expr
from tablenet_ir.backends.tvm.code.writer import Flat, Writer
from tablenet_ir.support.arrays import Array, Shape

_VECTOR_BYTES = 64  # copied at a time; LLVM splits this where vectors are narrower


def pad(x: Tensor, before: Shape, fill: Array, out: Tensor) -> Call:
    """Fill `out`, and copy `x` into it with `before` elements of padding ahead on each axis.

    `fill` has one number, or one per channel.
    """
    w = Writer()
    source, result = w.tensor("x", x), w.tensor("out", out)
    period = math.prod(out.shape[-2:]) if fill.size > 1 else out.size
    pattern = w.numbers("fill", np.resize(fill, period if fill.size > 1 else 1), out.dtype)
    for sample in w.loop(w.count, "sample"):
        for line in w.loop(out.size // period, "line"):
            for at, lanes in w.spans(period, _VECTOR_BYTES // out.itemsize):
                result.store(sample * out.size + line * period + at, pattern.load(at, lanes))
        _place(w, sample, x, source, out, result, int(np.dot(before, strides(out.shape))))
    return w.finish("pad")


def concat(parts: Sequence[Tensor], axis: int, out: Tensor) -> Call:
    """Copy the parts into `out` one after another along `axis`, which counts the sample axis."""
    w = Writer()
    result, origin = w.tensor("out", out), 0
    for sample in w.loop(w.count, "sample"):
        for part in parts:
            _place(w, sample, part, w.tensor("part", part), out, result, origin)
            origin += math.prod(part.shape[axis - 1 :])
    return w.finish("concat")


def _place(
    w: Writer, sample: Expr, x: Tensor, source: Flat, out: Tensor, result: Flat, origin: int
) -> None:
    """Copy one sample of `x` to the block of `out` that starts at element `origin`.

    The trailing axes on which the two shapes agree are adjacent in both, and are copied in one run.
    """
    axis = max((n for n in range(len(x.shape)) if x.shape[n] != out.shape[n]), default=0)
    run = math.prod(x.shape[axis:])
    starts = w.numbers("starts", origin + grid(x.shape[:axis], strides(out.shape)[:axis]))
    for n in w.loop(x.size // run, "run"):
        start = w.let("start", sample * out.size + starts.load(n))
        for at, lanes in w.spans(run, _VECTOR_BYTES // out.itemsize):
            result.store(start + at, source.load(sample * x.size + n * run + at, lanes))
