"""The narrow-entries pass."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tablenet_ir.ir.module import Module
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.sums import TableSum
from tablenet_ir.ir.tables import LinearTable
from tablenet_ir.ir.types import Scalar
from tablenet_ir.passes.base import Edit, Observer, Pass, add_constant, edited, layers, namer
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError

_BLOCK = 512  # inputs whose errors may offset each other
_DAMPING = 0.02
_JUDGING_ROWS, _JUDGING_WEIGHTS = 96, 2**15  # enough to tell which of two roundings is better


@dataclass(frozen=True)
class NarrowEntries(Pass):
    """Fit tables to a narrow entry type, with rounding that compensates for its own errors.

    Weights whose entries would overflow `entry` are shrunk. With samples, two more things happen to
    i4 and i8 tables. Weights are rounded one input at a time, each error being passed on to the
    correlated inputs that are left (as in GPTQ), if that does better on samples that it did not
    see. And the mean error that remains goes into the bias. Results change: the error is measured,
    not bounded.
    """

    name = "narrow-entries"
    entry: str = ""  # by default each table keeps its type
    entries: Mapping[str, Scalar] = field(default_factory=dict)  # decisions already taken
    unwritten: Collection[str] = ()  # tables that fit their type, but are to stay `int`

    def apply(self, module: Module, observe: Observer | None = None) -> Module:
        if self.entry not in ("", "i4", "i8", "i16", "i32"):
            raise TableNetError(f"entry must be i4, i8, i16 or i32, not {self.entry!r}")
        work = [
            (table, sums, Scalar.parse(self.entry) if self.entry else self.entries.get(table.name))
            for table, sums in layers(module)
            if not (table.is_float or table.symmetric or table.recipe.bias)
            and (not self.entries or table.name in self.entries)
        ]
        watched = [
            sums[0].x
            for table, sums, entry in work
            if (entry or table.entry).bits <= 8 and not table.partition.format
        ]
        seen = observe(module, watched) if observe and watched else {}
        names, edits = namer(module), []
        for table, sums, entry in work:
            edits.append(edit := Edit())
            recipe, fit = (
                replace(table.recipe, entry=entry or table.recipe.entry),
                entry or table.entry,
            )
            exact = table.scaled_weights()
            weights = _shrunk(exact, table.partition, fit)
            if sums[0].x in seen:
                x = seen[sums[0].x].astype(np.int64)
                weights, drift = _tuned(table, sums[0], x, weights, fit)
                for total in sums:
                    if total.terms == sums[0].terms:
                        add_constant(edit, module, names, total, -np.rint(drift).astype(int))
            if weights is not exact:
                data = weights.astype(np.float32 if (weights % 1).any() else np.int32)
                held = edit.const(names, table.recipe.weights, data)
                recipe = replace(recipe, weights=held, scale=1.0)
            edit.put(replace(recipe, entry=None) if table.name in self.unwritten else recipe)
        return edited(module, edits)


def _shrunk(weights: Array, partition: Partition, entry: Scalar) -> Array:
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


def _tuned(
    table: LinearTable, total: TableSum, x: Array, plain: Array, entry: Scalar
) -> tuple[Array, Array]:
    """The better of `plain` and compensated weights, and its mean error per output."""
    partition, exact = table.partition, table.scaled_weights()
    x = x.reshape(len(x), partition.groups, partition.inputs)
    digits = [partition.worth(partition.digits(x, term.plane, term.planes)) for term in total.terms]
    number = sum(term.weight * digit for term, digit in zip(total.terms, digits, strict=True))
    number = np.asarray(number, np.float64)
    unseen = slice(0, min(_JUDGING_ROWS, len(x) // 4 + 1))
    some = slice(None, None, -(-exact.size // _JUDGING_WEIGHTS))

    def thinned(weights: Array) -> Array:
        return weights.reshape(partition.groups, table.width, -1)[:, some]

    def error(weights: Array) -> float:
        found = -_apply(thinned(exact), number[unseen])
        slots = thinned(weights)[..., partition.elements].astype(np.float32)
        for term, digit in zip(total.terms, digits, strict=True):
            chunks = (digit[unseen][..., partition.elements] * (partition.bits > 0)).astype(
                np.float32
            )
            entries = chunks.transpose(1, 2, 0, 3) @ slots.transpose(0, 2, 3, 1)
            rows = np.rint(entries).sum(axis=1).swapaxes(0, 1)
            found += term.weight * rows.reshape(len(found), -1)
        return float(found.var(axis=0).sum())

    best = plain
    if len(x) >= 32 and not partition.signed:
        parts = zip(
            np.split(exact, partition.groups), number[unseen.stop :].swapaxes(0, 1), strict=True
        )
        compensated = np.concatenate([_compensated(w, v, partition, entry) for w, v in parts])
        best = min(plain, compensated, key=error)
    if best is plain and partition.digit_bits * partition.sizes.max() == 1:
        best = np.rint(plain)
    return best, _apply(best - exact, number.mean(axis=0, keepdims=True))[0]


def _apply(weights: Array, x: Array) -> Array:
    """`[outputs, inputs]` weights on `[samples, groups, inputs]`."""
    grouped = weights.reshape(x.shape[1], -1, x.shape[2])
    return np.asarray((x.swapaxes(0, 1) @ grouped.swapaxes(1, 2)).swapaxes(0, 1)).reshape(
        len(x), -1
    )


def _compensated(weights: Array, x: Array, partition: Partition, entry: Scalar) -> Array:
    """Whole weights that stay close to `weights` on the vectors `x`, and whose entries fit."""
    used = partition.bits > 0
    chunk_of, largest = np.zeros(partition.inputs, int), np.ones(partition.inputs)
    chunk_of[partition.elements[used]] = np.nonzero(used)[0]
    largest[partition.elements[used]] = partition.worth_range()[1][used]
    room_up = np.full((partition.chunks, len(weights)), float(entry.max))
    room_down = np.full((partition.chunks, len(weights)), float(-entry.min))
    result, centred = np.empty(weights.shape[::-1]), x - x.mean(axis=0)
    for first in range(0, partition.inputs, _BLOCK):
        block = np.arange(first, min(first + _BLOCK, partition.inputs))
        block = block[np.argsort(-centred[:, block].var(axis=0), kind="stable")]
        covariance = centred[:, block].T @ centred[:, block] / len(x)
        damping = _DAMPING * (1 + 4 * len(block) / len(x)) * covariance.diagonal().mean() + 1e-9
        inverse = np.linalg.inv(covariance + damping * np.eye(len(block)))
        spread = np.linalg.cholesky(inverse)
        errors = np.zeros((len(block), len(weights)))
        for k, j in enumerate(block):
            wanted = weights[:, j] - spread[k, :k] @ errors[:k]
            up, down = room_up[chunk_of[j]], room_down[chunk_of[j]]
            result[j] = np.clip(np.rint(wanted), -(down // largest[j]), up // largest[j])
            up -= np.maximum(result[j], 0) * largest[j]
            down += np.minimum(result[j], 0) * largest[j]
            errors[k] = (wanted - result[j]) / spread[k, k]
    return result.T
