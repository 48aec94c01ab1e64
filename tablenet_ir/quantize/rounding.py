"""Fits a table's weights to narrow entries: shrinking those that overflow, and rounding the rest.

Plain rounding rounds each entry by itself. Compensated rounding, the method of GPTQ, rounds the
weights of one input at a time, and passes each error on to the correlated inputs that are left.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.sums import Term
from tablenet_ir.ir.tables import LinearTable
from tablenet_ir.ir.types import Scalar
from tablenet_ir.quantize.bias import apply_weights, drift_from_weights
from tablenet_ir.support.arrays import Array, thinned

NARROW_BITS = 8  # wider entries are fine enough for plain rounding
_BLOCK = 512  # inputs whose errors may offset each other; the work grows with its cube
_DAMPING = 0.02  # of the mean variance, added to each input's, so that chance correlations fade
_FEWEST_ROWS = 32  # with fewer vectors, correlations are not worth estimating
_JUDGING_ROWS, _JUDGING_WEIGHTS = 96, 2**15  # enough to tell which of two roundings is better
_JUDGING_GROUPS = 4


def shrunk(weights: Array, partition: Partition, entry: Scalar) -> Array:
    """The weights, with those of one sign in a chunk scaled down where their entry overflows."""
    least, most = partition.worth_range()
    slots = weights[:, partition.elements]
    up, down = np.maximum(slots * most, slots * least), np.minimum(slots * most, slots * least)
    over = np.maximum(up.sum(axis=2, keepdims=True) / (entry.max + 0.49), 1)
    under = np.maximum(down.sum(axis=2, keepdims=True) / (entry.min - 0.49), 1)
    if over.max() == 1 and under.max() == 1:
        return weights
    # The margin covers the rounding of the weights to float32.
    factor = np.maximum(np.where(up > 0, over, 1), np.where(down < 0, under, 1))
    slots = np.where(factor > 1, slots / (factor * (1 + 1e-6)), slots)
    result, used = weights.copy(), partition.bits > 0
    result[:, partition.elements[used]] = slots[:, used]
    return result


def best_rounding(
    table: LinearTable, terms: Sequence[Term], x: Array, plain: Array, entry: Scalar
) -> tuple[Array, Array]:
    """The better of the `plain` weights and compensated ones, and its mean error per output.

    `x` holds sample vectors. Its first rows judge the two, and the others steer the compensation.
    """
    partition, exact = table.partition, table.scaled_weights()
    x = x.reshape(len(x), partition.groups, partition.inputs)
    digits = [partition.worth(partition.digits(x, term.plane, term.planes)) for term in terms]
    number = sum(term.weight * digit for term, digit in zip(terms, digits, strict=True))
    number = np.asarray(number, np.float64)
    judging = _judging_rows(len(x))
    some = slice(None, None, -(-exact.size // _JUDGING_WEIGHTS))

    def some_outputs(weights: Array) -> Array:
        return weights.reshape(partition.groups, table.width, -1)[:, some]

    def noise(weights: Array) -> float:
        found = -apply_weights(some_outputs(exact), number[:judging])
        slots = some_outputs(weights)[..., partition.elements].astype(np.float32)
        for term, digit in zip(terms, digits, strict=True):
            chunks = digit[:judging][..., partition.elements] * (partition.bits > 0)
            entries = chunks.astype(np.float32).transpose(1, 2, 0, 3) @ slots.transpose(0, 2, 3, 1)
            rows = np.rint(entries).sum(axis=1).swapaxes(0, 1)
            found += term.weight * rows.reshape(len(found), -1)
        return float(found.var(axis=0).sum())

    if partition.codebook:  # whole weights would not make its entries whole
        return plain, drift_from_weights(plain - exact, number)
    best = plain
    if len(x) >= _FEWEST_ROWS and not partition.signed:
        groups = zip(
            np.split(exact, partition.groups), number[judging:].swapaxes(0, 1), strict=True
        )
        compensated = np.concatenate([_compensated(w, v, partition, entry) for w, v in groups])
        best = min(plain, compensated, key=noise)
    if best is plain and partition.digit_bits * partition.sizes.max() == 1:
        best = np.rint(plain)  # an entry is one weight, so its mean error can be known exactly
    return best, drift_from_weights(best - exact, number)


def compensated_noise(codes: Array) -> float:
    """The variance that compensated rounding leaves in one output, in squared entry units.

    `codes` is `[rows, groups, inputs]`. Each weight is rounded once, with an error that is uniform
    within half a unit whatever the weight is, so the weights play no part. The result is measured
    on rows that did not steer the compensation, and is infinite if there are too few to steer it.
    """
    rows, _, inputs = codes.shape
    if rows < _FEWEST_ROWS:
        return np.inf
    first = max(inputs - _BLOCK, 0) // 2  # the middle block stands for all
    left = whole = 0.0
    for x in thinned(codes[:, :, first : first + _BLOCK].swapaxes(0, 1), _JUDGING_GROUPS):
        judging, steering = np.split(x.astype(np.float64), [max(_judging_rows(rows), rows // 4)])
        order, spread = _error_spread(steering)
        left += float((judging[:, order] @ (spread / spread.diagonal())).var(axis=0).sum())
        whole += float(judging.var(axis=0).sum())
    uncompensated = float(codes.var(axis=0, dtype=np.float64).sum(axis=1).mean()) / 12
    return uncompensated * left / whole if whole else np.inf


def _judging_rows(rows: int) -> int:
    return min(_JUDGING_ROWS, rows // 4 + 1)


def _error_spread(x: Array) -> tuple[Array, Array]:
    """The order in which to round the inputs of the vectors `x`, and how errors are passed on.

    Column k of the triangular matrix says how the later weights make up for an error in weight k.
    """
    centred = x - x.mean(axis=0)
    order = np.argsort(-centred.var(axis=0), kind="stable")
    covariance = centred[:, order].T @ centred[:, order] / len(x)
    # The fewer rows there are per input, the less their correlations are trusted.
    damping = _DAMPING * (1 + 4 * len(order) / len(x)) * covariance.diagonal().mean() + 1e-9
    return order, np.linalg.cholesky(np.linalg.inv(covariance + damping * np.eye(len(order))))


def _compensated(weights: Array, x: Array, partition: Partition, entry: Scalar) -> Array:
    """Whole weights that stay close to `weights` on the vectors `x`, and whose entries fit."""
    used = partition.bits > 0
    chunk_of, largest = np.zeros(partition.inputs, int), np.ones(partition.inputs)
    chunk_of[partition.elements[used]] = np.nonzero(used)[0]
    largest[partition.elements[used]] = partition.worth_range()[1][used]
    room_up = np.full((partition.chunks, len(weights)), float(entry.max))
    room_down = np.full((partition.chunks, len(weights)), float(-entry.min))
    result = np.empty(weights.shape[::-1])
    for first in range(0, partition.inputs, _BLOCK):
        order, spread = _error_spread(x[:, first : first + _BLOCK])
        errors = np.zeros((len(order), len(weights)))
        for k, j in enumerate(first + order):
            wanted = weights[:, j] - spread[k, :k] @ errors[:k]
            up, down = room_up[chunk_of[j]], room_down[chunk_of[j]]
            result[j] = np.clip(np.rint(wanted), -(down // largest[j]), up // largest[j])
            up -= np.maximum(result[j], 0) * largest[j]
            down += np.minimum(result[j], 0) * largest[j]
            errors[k] = (wanted - result[j]) / spread[k, k]
    return result.T
