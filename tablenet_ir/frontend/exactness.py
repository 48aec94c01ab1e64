"""Marks the nodes that an operator on integers has just added, so that they stay exact."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.builder import Builder
from tablenet_ir.frontend.integers import Divide, Exact, Wrap, has_whole_constants
from tablenet_ir.frontend.refusals import refuse_if
from tablenet_ir.frontend.selection import Gate
from tablenet_ir.frontend.tensor import Tensor, Value

_EXACT_IN_FLOAT32 = 2**24


def keep_exact(
    builder: Builder, nodes_before: int, inputs: Sequence[Value | None], results: Sequence[Value]
) -> Sequence[Value]:
    """An operator's results, once its nodes are marked, if it takes and gives only integers."""
    tensors = [x for x in (*inputs, *results) if isinstance(x, Tensor)]
    if any(x.dtype.kind == "f" for x in tensors):
        return results
    added = list(
        itertools.islice(reversed(builder.nodes.values()), len(builder.nodes) - nodes_before)
    )
    if any(isinstance(node, g.Quantize) for node in added):
        return results  # a quantized operator, which is a float one between two roundings
    if not all(map(has_whole_constants, added)):
        # Quantized models resize their codes, and mean the real values behind them.
        are_codes = all(x.dtype.itemsize == 1 for x in tensors)
        refuse_if(not are_codes, "it takes fractions of integers, which cannot be exact")
        return results
    arithmetic = [node for node in added if _computes(node)]
    for node in arithmetic:
        if isinstance(node, g.Linear):
            too_large = np.abs(node.weight).max() >= _EXACT_IN_FLOAT32
            refuse_if(too_large, "its integer weights reach 2^24, which cannot be exact")
        builder.nodes[node.name] = Exact(node.name, node.inputs, node)
    if not (arithmetic or any(isinstance(node, Divide) for node in added)):
        return results
    return [wrapped(y) if isinstance(y, Tensor) else y for y in results]


def exactly(function: Callable[..., Tensor], *xs: Tensor) -> Tensor:
    """A step on integers, within an operator that also has floats."""
    builder = xs[0].builder
    nodes_before = len(builder.nodes)
    (y,) = keep_exact(builder, nodes_before, xs, [function(*xs)])
    assert isinstance(y, Tensor)
    return y


def wrapped(x: Tensor) -> Tensor:
    """Integers that may have left their type. A program's never leave int32 or int64."""
    may_leave = x.dtype.kind == "u" or (x.dtype.kind == "i" and x.dtype.itemsize < 4)
    return x.each(Wrap, x.dtype) if may_leave else x


def _computes(node: g.Node) -> bool:
    """Whether a node gives new numbers. One that only picks among them also serves codes."""
    if isinstance(node, g.Pool | g.Reduce):
        return node.kind == "sum"
    return isinstance(node, g.Affine | g.Binary | g.Linear | g.Map | Gate)
