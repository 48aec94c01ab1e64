"""Inputs to check a model on, where the user gave none."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.ir.samples import entry_dtype
from tablenet_ir.lowering.boundary import input_port
from tablenet_ir.search.original import Original
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError

# Integers are often indices, and nothing says into what. Each limit is tried in turn.
_INTEGER_LIMITS = (256, 16, 2)


def generated_inputs(original: Original, count: int) -> list[Array]:
    """Up to `count` samples on which the model gives numbers, or an empty list if none is found.

    Floats are normally distributed, or else between 0 and 1, which suits logarithms and roots.
    """
    graph, rng = original.graph, np.random.default_rng(0)
    fallback: list[Array] = []
    for positive in (False, True):
        for limit in _INTEGER_LIMITS:
            drawn = [_draw(rng, port, count, positive, limit) for port in graph.inputs]
            valid = _without_nan(graph, drawn)
            if 2 * valid.sum() >= count:
                samples = [x[valid] for x in drawn]
                if _runs(original, samples):
                    return samples
                fallback = samples
            if all(port.dtype.kind == "f" for port in graph.inputs):
                break
    return fallback  # ONNX Runtime takes none of them, but the imported graph does


def _draw(rng: np.random.Generator, port: g.Port, count: int, positive: bool, limit: int) -> Array:
    shape = (count, *port.shape)
    drawn: Array
    if port.dtype.kind == "f":
        drawn = rng.uniform(0, 1, shape) if positive else rng.standard_normal(shape)
        drawn = drawn.astype(port.dtype)
    elif port.dtype.kind == "b":
        drawn = rng.integers(0, 2, shape)
    else:
        lowest = -limit // 2 if port.dtype == np.int8 else 0
        drawn = rng.integers(lowest, lowest + limit, shape) + (positive and limit < 256)
    return drawn.astype(entry_dtype(input_port(port)))


def _without_nan(graph: g.Graph, samples: Sequence[Array]) -> Array:
    """Which samples keep every tensor finite, apart from the minus infinity of a mask."""
    valid = np.ones(len(samples[0]), bool)
    with np.errstate(all="ignore"):
        for _, y in graph.trace(samples):
            valid &= (y < np.inf).reshape(len(y), -1).all(axis=1)
    return valid


def _runs(original: Original, samples: Sequence[Array]) -> bool:
    try:
        original.on_runtime(samples)
    except TableNetError:
        return False
    return True
