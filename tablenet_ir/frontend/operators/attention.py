"""Scaled dot-product attention, from products, masks and a Softmax."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from tablenet_ir.frontend import layers
from tablenet_ir.frontend.algebra import add, affine, apply, compare, gate, real
from tablenet_ir.frontend.graph import Affine
from tablenet_ir.frontend.movement import concat, take
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.selection import INFINITE, IsNaN
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.support.arrays import Array

_MASK, _PAST_KEYS, _PAST_VALUES, _LENGTHS = 3, 4, 5, 6  # the optional inputs
_HEADS, _STEPS = 1, 2  # the axes of [batch, heads, steps, features]
_MASKED_SCORES = 2  # the `qk_matmul_output_mode` that shows the scores with their masks


@operator("Attention", limits="queries or keys are computed; no output of masked scores")
def attention(call: Call) -> list[Value]:
    expect(len({call.value(i).ndim for i in range(3)}) == 1, "its operands differ in rank")
    queries = _by_head(call, 0, "q_num_heads")
    keys = _after(call.given(_PAST_KEYS), _by_head(call, 1, "kv_num_heads"))
    values = _after(call.given(_PAST_VALUES), _by_head(call, 2, "kv_num_heads"))
    is_computed = isinstance(queries, Tensor) or isinstance(keys, Tensor)
    refuse_if(not is_computed, "its queries and its keys are both constants")

    heads = queries.shape[_HEADS]
    products = layers.matmul(queries, _shared(keys, heads).transpose((0, 1, 3, 2)), call.label(1))
    scores = capped = affine(products, call.attribute("scale", queries.shape[-1] ** -0.5))
    if (cap := call.attribute("softcap", 0.0)) > 0:
        capped = affine(apply(affine(scores, 1 / cap), "tanh", np.tanh), cap)
    masks = list(_masks(call, *scores.shape[-2:]))
    fixed = sum((mask for mask in masks if isinstance(mask, np.ndarray)), np.zeros(()))
    masked = functools.reduce(add, [m for m in masks if isinstance(m, Tensor)], add(capped, fixed))
    expect(masked.shape == scores.shape, f"its mask does not fit {list(scores.shape)} scores")
    weights = layers.softmax(masked, -1)
    if masks:  # a query that may attend to no key gives zeros
        weights = gate(weights, affine(weights.each(IsNaN).astype(bool), -1, 1))

    y = layers.matmul(weights, _only_seen(_shared(values, heads), fixed), call.label(2))
    if call.value(0).ndim == 3:
        y = y.transpose((0, 2, 1, 3)).reshape((y.shape[0], y.shape[_STEPS], -1))
    mode = call.attribute("qk_matmul_output_mode", 0)
    if mode == _MASKED_SCORES and call.is_read(3):
        is_finite = np.isfinite(fixed).all() and not any(isinstance(m, Tensor) for m in masks)
        refuse_if(not is_finite, "its output of masked scores can hold minus infinity")
    return [y, keys, values, (scores, capped, masked, weights)[mode]]


def _by_head(call: Call, index: int, heads: str) -> Value:
    """An operand as `[batch, heads, steps, features]`. `heads` is the attribute with the count."""
    x = call.value(index)
    expect(x.ndim in (3, 4), f"its operands have {x.ndim} axes")
    if x.ndim == 4:
        return x
    return x.reshape((*x.shape[:2], call.attribute(heads), -1)).transpose((0, 2, 1, 3))


def _after(past: Value | None, x: Value) -> Value:
    if past is None:
        return x
    if isinstance(past, np.ndarray) and isinstance(x, np.ndarray):
        return np.concatenate([past, x], _STEPS)
    return concat([past, x], _STEPS)


def _shared(x: Value, heads: int) -> Value:
    """Keys or values, with each head repeated for the group of query heads that it serves."""
    own = x.shape[_HEADS]
    expect(heads % own == 0, f"{heads} query heads do not make {own} groups")
    serving = np.repeat(np.arange(own), heads // own)
    return take(x, _HEADS, serving) if isinstance(x, Tensor) else x.take(serving, _HEADS)


def _only_seen(values: Value, mask: Array) -> Value:
    """Zeros at the steps that a constant mask hides from every query, as in a cache's unused end.

    Whatever such steps hold would otherwise widen the range of the others.
    """
    is_seen = np.isfinite(np.atleast_2d(mask)).any(axis=-2)[..., None]
    if is_seen.all():
        return values
    return affine(values, is_seen) if isinstance(values, Tensor) else np.where(is_seen, values, 0)


def _masks(call: Call, queries: int, keys: int) -> Iterator[Value]:
    """All that is added to the scores."""
    if (mask := call.given(_MASK)) is not None:
        covered = mask.shape[-1]
        if covered < keys:  # the keys beyond a short mask are hidden
            yield _hiding(np.arange(keys) < covered)
            padded = np.minimum(np.arange(keys), covered - 1)
            mask = take(mask, -1, padded) if isinstance(mask, Tensor) else mask.take(padded, -1)
        yield _hiding(mask) if mask.dtype.kind == "b" else mask.astype(np.float32)
    yield from map(_hiding, _reachable(call, queries, keys))


def _reachable(call: Call, queries: int, keys: int) -> Iterator[Value]:
    """Where causality, the window and the number of valid keys let a query see a key.

    Each is a bound on `end`, the position among the keys that follows the last query.
    """
    past, lengths = call.given(_PAST_KEYS), call.given(_LENGTHS)
    expect(past is None or lengths is None, "it has both past keys and a count of valid keys")
    end: Value = np.asarray(queries + (0 if past is None else past.shape[_STEPS]))
    least = []
    if lengths is not None:
        end, least = lengths.reshape((-1, 1, 1, 1)), [np.arange(keys) + 1]
    # With this `end`, a query is at the very position of a key.
    level = np.arange(keys) - np.arange(queries)[:, None] + queries
    left, right = (call.attribute(f"{side}_window_size", -1) for side in ("left", "right"))
    expect(min(left, right) >= -1, "a window's size is below -1")
    if call.attribute("is_causal", 0):
        least.append(level)
    if right >= 0:
        least.append(level - real(right))
    if least:
        bound = functools.reduce(np.maximum, least)
        yield compare(end, "greater_equal", bound) if isinstance(end, Tensor) else end >= bound
    if left >= 0:
        bound = level + real(left)
        yield compare(end, "less_equal", bound) if isinstance(end, Tensor) else end <= bound


def _hiding(is_seen: Value) -> Value:
    """0 where a key is seen, and minus infinity elsewhere."""
    if isinstance(is_seen, Tensor):
        hidden = affine(is_seen, -1, 1)
        return hidden.each(Affine, real(-INFINITE), real(0)).astype(np.float32)
    mask: Array = np.where(is_seen, 0, -np.inf)
    return mask
