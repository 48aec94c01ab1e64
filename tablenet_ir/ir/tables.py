"""Tables, as `Recipe.resolve` gives them once their recipe has been checked.

A table knows its size and the range of its entries without computing any row, so that the verifier
and the cost models can work on designs too large to build. A backend calls `expand` for the rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tablenet_ir.ir.constants import Const
from tablenet_ir.ir.errors import RuleError, require
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.types import I32_MAX, I32_MIN, Scalar
from tablenet_ir.support.arrays import Array

if TYPE_CHECKING:
    from tablenet_ir.ir.recipes import Linear, SumRecipe

# The entry types of format 1. The type `int` picks among these only, so its meaning never changes.
ENTRIES = tuple(map(Scalar.parse, ("i4", "i8", "i16", "i32", "f16", "f32")))
# Every type that a recipe may name: each width from 2 to 8 bits, then the wider ones.
NAMED_ENTRIES = (*(Scalar("i", bits) for bits in range(2, 9)), *ENTRIES[2:])
_BLOCK = 2**21  # entries expanded at a time


def _fit(asked: Scalar | None, choices: tuple[Scalar, ...], low: float, high: float) -> Scalar:
    """The entry type for entries from `low` to `high`.

    That is `asked`, or with None the first integer type of `choices` that holds them. If they do
    not fit, the error names a type that would do.
    """
    require(np.isfinite([low, high]).all(), "some entries are not finite")
    fitting = [entry for entry in choices if entry.min <= low and high <= entry.max]
    if asked is None and fitting and not fitting[0].is_float:
        return fitting[0]
    if asked is not None and asked.min <= low and high <= asked.max:
        return asked
    wider = [e for e in fitting if e.is_float == (asked is not None and asked.is_float)]
    # A lower scale alone would change the results, so that is never the advice.
    fix = "undo the change that made them so large"
    if wider:
        fix = f"use {wider[0]}"
    if wider and asked and choices is ENTRIES and not asked.is_float:
        fix += f", from which `tablenet edit --entry {asked}` can rescale the layer"
    raise RuleError(
        f"entries run from {low:.10g} to {high:.10g}, which {asked or 'i32'} cannot hold; {fix}",
        "entry",
    )


@dataclass(frozen=True, eq=False)
class MapTable:
    """The table of `lut.map`. `data` is `[period, columns]`."""

    name: str
    entry: Scalar
    first: int
    data: Array

    @classmethod
    def of(cls, name: str, entry: Scalar | None, first: int, exact: Array) -> MapTable:
        """The table for the unrounded entries `exact`, which must fit the type `entry`."""
        if entry is not None:
            allowed = entry.bits <= 32 if entry.is_float else entry.max <= I32_MAX
            require(allowed, f"{entry} is not a type for entries", "entry")
        if entry is None or not entry.is_float:
            exact = np.rint(exact.astype(np.float64))
        require(I32_MIN <= first <= I32_MAX + 1 - exact.shape[1], "columns leave i32", "first")
        choices = tuple(map(Scalar.parse, ("u8", "i8", "u16", "i16", "i32", "f32")))
        entry = _fit(entry, choices, float(exact.min()), float(exact.max()))
        return cls(name, entry, first, exact.astype(entry.dtype))

    @property
    def table_bytes(self) -> int:
        return self.data.nbytes

    stored_bytes = table_bytes


@dataclass(frozen=True, eq=False)
class Extremes:
    """For each output of a table: its least and greatest entry, and its least and greatest sum.

    A sum takes one row of each chunk, so its extremes bound the result of `lut.gather`.
    """

    least_entries: Array
    greatest_entries: Array
    least_sums: Array
    greatest_sums: Array

    @property
    def entries(self) -> tuple[float, float]:
        """The least and the greatest entry of the whole table."""
        return float(self.least_entries.min()), float(self.greatest_entries.max())

    @property
    def sums(self) -> tuple[Array, Array]:
        return self.least_sums, self.greatest_sums

    @property
    def peaks(self) -> Array:
        """The greatest magnitude of an entry, per output."""
        return np.asarray(np.maximum(-self.least_entries, self.greatest_entries))

    @property
    def peak(self) -> float:
        """The greatest magnitude of any entry."""
        return float(self.peaks.max())


@dataclass(frozen=True, eq=False)
class SumTable:
    """The table of `lut.index` and `lut.gather`.

    Each chunk of each group has a block of rows, one row for every value of its index. A row has
    one entry for each output of the group.
    """

    recipe: SumRecipe
    partition: Partition

    @property
    def name(self) -> str:
        return self.recipe.name

    @property
    def width(self) -> int:
        """Entries in a row."""
        raise NotImplementedError

    @property
    def is_symmetric(self) -> bool:
        """Whether row `~i` is minus row `i`, so that rows with the top bit set are not stored."""
        return False

    @property
    def zero_first_rows(self) -> Array:
        """`[groups, chunks]`: whether row 0 is all zero, and so is neither stored nor added."""
        raise NotImplementedError

    def chunk_bounds(self) -> tuple[Array, Array]:
        """The least and greatest entry per output and chunk: `[outputs, chunks]` in float64."""
        raise NotImplementedError

    def expand(self) -> Array:
        """Every row: `[groups, rows, width]`. Chunk k starts at row `partition.offsets[k]`."""
        raise NotImplementedError

    @property
    def is_float(self) -> bool:
        return self.recipe.entry is not None and self.recipe.entry.is_float

    @property
    def outputs(self) -> int:
        return self.width * self.partition.groups

    @cached_property
    def extremes(self) -> Extremes:
        return self._find_extremes()

    def _find_extremes(self) -> Extremes:
        with np.errstate(all="ignore"):
            low, high = self.chunk_bounds()
            return Extremes(low.min(axis=1), high.max(axis=1), low.sum(axis=1), high.sum(axis=1))

    def sum_bounds(self, planes: int | None) -> tuple[Array, Array]:
        """The least and greatest sum of rows per output, when digits have only `planes` bits."""
        return self.extremes.sums

    @cached_property
    def entry(self) -> Scalar:
        """The type of the entries. Asking for it checks that they all fit."""
        asked = self.recipe.entry
        names = ", ".join(map(str, NAMED_ENTRIES))
        require(asked is None or asked in NAMED_ENTRIES, f"entries must be int, {names}", "entry")
        return _fit(asked, ENTRIES, *self.extremes.entries)

    @property
    def rows(self) -> int:
        return int(self.partition.offsets[-1]) * self.partition.groups

    @property
    def stored_rows(self) -> int:
        """The rows in memory: half of a symmetric table, or else all but the zero first rows."""
        if self.is_symmetric:
            return int(((1 << self.partition.index_bits) // 2).sum()) * self.partition.groups
        return self.rows - int(self.zero_first_rows.sum())

    @property
    def table_bytes(self) -> int:
        """The size with every row counted, as the paper counts it."""
        return -(-self.rows * self.width * self.entry.bits // 8)

    @property
    def stored_bytes(self) -> int:
        return -(-self.stored_rows * self.width * self.entry.bits // 8)


@dataclass(frozen=True, eq=False)
class LiteralTable(SumTable):
    """The table of a `rows` recipe. `data` is `[rows, width]`."""

    data: Array

    @property
    def width(self) -> int:
        return int(self.data.shape[1])

    @property
    def _grouped(self) -> Array:
        return self.data.reshape(self.partition.groups, -1, self.width)

    @property
    def zero_first_rows(self) -> Array:
        return np.asarray(~self._grouped[:, self.partition.offsets[:-1]].any(axis=2))

    def chunk_bounds(self) -> tuple[Array, Array]:
        low, high = (
            pick.reduceat(self._grouped, self.partition.offsets[:-1], axis=1)
            .swapaxes(1, 2)
            .reshape(self.outputs, -1)
            .astype(np.float64)
            for pick in (np.minimum, np.maximum)
        )
        return low, high

    def expand(self) -> Array:
        return self._grouped.astype(self.entry.dtype)


@dataclass(frozen=True, eq=False)
class LinearTable(SumTable):
    """The table of a `linear` recipe. `scale` and `bias` have one number per output."""

    recipe: Linear
    weights: Const
    scale: Array
    bias: Array | None
    symmetric: bool

    @property
    def width(self) -> int:
        return len(self.weights.data) // self.partition.groups

    @property
    def is_symmetric(self) -> bool:
        return self.symmetric

    @property
    def zero_first_rows(self) -> Array:
        zero = np.full((self.partition.groups, self.partition.chunks), not self.symmetric)
        if self.bias is not None:
            zero[:, 0] = ~self.bias.reshape(-1, self.width).any(axis=1)
        return zero

    def scaled_weights(self) -> Array:
        """`[outputs, inputs / groups]` in float64."""
        return np.asarray(self.weights.data * self.scale[:, None])

    def product_of_midpoints(self) -> Array:
        """What one lookup of a symmetric table falls short of the product by, per output."""
        middles = np.zeros(self.partition.inputs)
        np.add.at(middles, self.partition.elements, self.partition.worth_range()[1] / 2)
        return np.asarray(self.scaled_weights() @ middles)

    def sum_bounds(self, planes: int | None) -> tuple[Array, Array]:
        partition = self.partition
        is_plain = not (self.symmetric or partition.format or partition.codebook)
        if planes is None or planes == partition.planes or not is_plain:
            return super().sum_bounds(planes)
        widths = partition.widths and tuple(min(width, planes) for width in partition.widths)
        narrow = replace(partition, planes=planes, widths=widths, signed=False)
        return replace(self, partition=narrow).extremes.sums

    def _round(self, exact: Array) -> Array:
        return exact if self.is_float else np.rint(exact)

    def _find_extremes(self) -> Extremes:
        """The result is kept with the weights, because passes resolve the same table many times."""
        bias = None if self.bias is None else self.bias.tobytes()
        key = (self.partition, self.scale.tobytes(), bias, self.symmetric, self.is_float)
        if key not in self.weights.memo:
            self.weights.memo[key] = super()._find_extremes()
        extremes: Extremes = self.weights.memo[key]
        return extremes

    def chunk_bounds(self) -> tuple[Array, Array]:
        # Float addition is monotonic, so summing the extremes in the order of `expand` is exact.
        weights = self.scaled_weights()
        least, most = self.partition.worth_range()
        if self.symmetric:
            least, most = -most / 2, most / 2
        low, high = np.zeros((2, self.outputs, self.partition.chunks))
        for slot, elements in enumerate(self.partition.elements.T):
            column = weights.take(elements, axis=1)
            a, b = column * least[:, slot], column * most[:, slot]
            low += np.minimum(a, b)
            high += np.maximum(a, b)
        low, high = self._round(low), self._round(high)
        if self.bias is not None:
            low[:, 0] += self.bias
            high[:, 0] += self.bias
        return low, high

    def expand(self) -> Array:
        """Compute the rows a block at a time, so that the float64 temporaries stay small."""
        partition = self.partition
        columns = self.scaled_weights().reshape(partition.groups, self.width, -1).swapaxes(1, 2)
        table = np.empty((partition.groups, partition.offsets[-1], self.width), self.entry.dtype)
        # Chunks whose elements have the same numbers of bits can be computed together.
        layouts, layout_of = np.unique(partition.bits, axis=0, return_inverse=True)
        for number, bits in enumerate(layouts):
            alike, rows = np.flatnonzero(layout_of == number), 1 << int(bits.sum())
            outputs_at_once = min(max(_BLOCK // (rows * partition.groups), 1), self.width)
            chunks_at_once = max(_BLOCK // (rows * partition.groups * outputs_at_once), 1)
            for chunks in np.split(alike, range(chunks_at_once, len(alike), chunks_at_once)):
                where = partition.offsets[chunks, None] + np.arange(rows)
                for first in range(0, self.width, outputs_at_once):
                    part = slice(first, first + outputs_at_once)
                    block = self._block(columns[:, partition.elements[chunks], part], bits)
                    if self.bias is not None and chunks[0] == 0:
                        block[:, 0] += self.bias.reshape(-1, 1, self.width)[..., part]
                    table[:, where, part] = block
        return table

    def _block(self, weights: Array, bits: Array) -> Array:
        """The entries of some chunks whose elements have `bits` bits each.

        `weights` is `[groups, chunks, slots, outputs]`, where a slot is an element's place in its
        chunk. The result is `[groups, chunks, rows, outputs]`.
        """
        groups, chunks, _, outputs = weights.shape
        total = np.zeros((groups, chunks, 1, outputs))
        for slot in np.flatnonzero(bits):
            worth = self.partition.worth(np.arange(1 << bits[slot]))
            if self.symmetric:
                worth = worth - worth[-1] / 2
            term = weights[:, :, slot, None, None] * worth[:, None, None]
            total = (total[:, :, None] + term).reshape(groups, chunks, -1, outputs)
        return self._round(total)
