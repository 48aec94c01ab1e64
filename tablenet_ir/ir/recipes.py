"""Recipes: how a program writes down a table.

A recipe such as `linear(@w) {chunk = 4}` says how to compute the entries and does not list them.
That keeps files small, and lets a table of any size be checked and costed without being built.
`resolve` checks a recipe and gives the table itself, one of the classes in `tables.py`. The fields
of each recipe are its operands and attributes in the text form, which docs/ir.md defines.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import require
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.schema import (
    Bool,
    ConstRef,
    Float,
    Int,
    Ints,
    MaybeConst,
    Numbers,
    Statement,
    Text,
)
from tablenet_ir.ir.tables import LinearTable, LiteralTable, MapTable, SumTable
from tablenet_ir.ir.types import Scalar
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import suggest

if TYPE_CHECKING:
    from tablenet_ir.ir.scope import Scope

FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "sigmoid": lambda x: 1 / (1 + np.exp(-x)),
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "softplus": lambda x: np.logaddexp(0, x),
    "square": np.square,
    "identity": np.asarray,
}


@dataclass(frozen=True)
class Recipe(Statement):
    """A `table` statement.

    `entry` is the type of the entries. None is written `int`, and stands for the narrowest integer
    type that holds them all.
    """

    entry: Scalar | None

    def resolve(self, scope: Scope) -> SumTable | MapTable:
        """Check the recipe against the constants that it names, and give its table."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class SumRecipe(Recipe):
    """The recipe of a table for `lut.index` and `lut.gather`.

    Most fields say how the input vector is partitioned into chunks; see `Partition`.
    """

    chunk: Ints = (1,)
    planes: Int = 1
    order: Text = "contiguous"
    groups: Int = 1
    widths: MaybeConst = None
    format: Text = ""
    signed: Bool = False
    zeros: Float = 0.0
    density: MaybeConst = None

    def without_hints(self) -> Self:
        """The recipe without `zeros` and `density`, which guide cost models and change no entry."""
        return replace(self, zeros=0.0, density=None)

    def partition(self, scope: Scope, inputs: int) -> Partition:
        """Check the attributes, and give the partition of a group of `inputs` elements."""
        require(0 <= self.zeros <= 1, "zeros is a share, from 0 to 1", "zeros")
        if self.density is not None:
            shares = scope.consts[self.density].data
            require(
                shares.ndim == 3 and shares.min() >= 0 and shares.max() <= 1,
                "density must be [chunk, plane, planes] and hold shares from 0 to 1",
                "density",
            )
        require(
            inputs * self.groups <= limits.MAX_ELEMENTS,
            f"the input is past the limit of {limits.MAX_ELEMENTS:,} elements",
        )
        widths = None
        if self.widths is not None:
            widths = tuple(scope.integers(self.widths, "widths").ravel().tolist())
        minifloat = Minifloat.parse(self.format, self.signed) if self.format else None
        partition = Partition(
            inputs, self.groups, self.chunk, self.planes, self.order, widths, minifloat, self.signed
        )
        partition.check()
        return partition


@dataclass(frozen=True)
class Linear(SumRecipe):
    """A table that multiplies by a weight matrix: each row is the product for one chunk's digits.

    With `chunk = 2`, the weights `[[3, 5]]` give the rows 0, 3, 5 and 8. A `codebook` lists the
    number that each digit stands for: with `planes = 2` and the codebook `[0, 1, 4, 10]`, the
    weight 3 gives the rows 0, 3, 12 and 30.
    """

    mnemonic = "linear"
    weights: ConstRef
    _: KW_ONLY
    scale: Numbers = 1.0
    bias: MaybeConst = None
    symmetric: Bool = False
    codebook: MaybeConst = None

    def resolve(self, scope: Scope) -> SumTable:
        weights = scope.consts[self.weights]
        require(weights.data.ndim == 2, "weights must be [outputs, inputs / groups]", "weights")
        outputs, inputs = weights.data.shape
        require(
            self.groups >= 1 and outputs % self.groups == 0,
            f"groups must divide the {outputs} outputs",
            "groups",
        )
        plain = not (self.format or self.signed or self.bias)
        require(plain or not self.symmetric, "symmetric excludes format, signed and bias")
        scale = scope.broadcast(self.scale, (outputs,), "scale")
        bias = None
        if self.bias is not None:
            if self.entry is None or not self.entry.is_float:
                scope.integers(self.bias, "bias")
            bias = scope.broadcast(self.bias, (outputs,), "bias").astype(np.float64)
        partition = self._with_codebook(scope, self.partition(scope, inputs))
        return LinearTable(self, partition, weights, scale.astype(np.float64), bias, self.symmetric)

    def _with_codebook(self, scope: Scope, partition: Partition) -> Partition:
        if self.codebook is None:
            return partition
        require(not self.symmetric, "symmetric excludes codebook", "codebook")
        numbers = scope.consts[self.codebook].data
        require(numbers.ndim == 1, "codebook must be a list of numbers", "codebook")
        partition = replace(partition, codebook=tuple(numbers.astype(np.float64).tolist()))
        partition.check()
        return partition


@dataclass(frozen=True)
class Rows(SumRecipe):
    """A table whose rows are listed in a constant, chunk after chunk."""

    mnemonic = "rows"
    data: ConstRef
    _: KW_ONLY
    inputs: Int

    def resolve(self, scope: Scope) -> SumTable:
        require(
            self.groups >= 1 and self.inputs >= 1 and self.inputs % self.groups == 0,
            "inputs must be a positive multiple of groups",
            "inputs",
        )
        data = scope.consts[self.data].data
        if self.entry is None or not self.entry.is_float:
            scope.integers(self.data, "data")
        require(data.ndim == 2, "a literal table must be [rows, outputs / groups]", "data")
        require(self.inputs <= len(data) * limits.MAX_CHUNK, "too many inputs for so few rows")
        partition = self.partition(scope, self.inputs // self.groups)
        rows = int(partition.offsets[-1]) * self.groups
        require(len(data) == rows, f"these chunks need {rows} rows, not {len(data)}", "data")
        return LiteralTable(self, partition, data)


@dataclass(frozen=True, kw_only=True)
class MapRecipe(Recipe):
    """The recipe of a table for `lut.map`. `first` is the input that selects column 0."""

    first: Int = 0

    def entries(self, scope: Scope) -> Array:
        """The entries before rounding, as `[period, columns]`.

        Element n of a sample is looked up in row `n % period`.
        """
        raise NotImplementedError

    def columns(self, size: int, period: int = 1) -> Array:
        """Check the table's size, and give the input value that selects each of its columns."""
        require(
            size >= 1 and period >= 1 and size * period <= limits.MAX_MAP_ENTRIES,
            f"a map table holds from 1 to {limits.MAX_MAP_ENTRIES:,} entries",
            "size",
        )
        return np.arange(size) + self.first

    def resolve(self, scope: Scope) -> MapTable:
        with np.errstate(all="ignore"):
            return MapTable.of(self.name, self.entry, self.first, self.entries(scope))


@dataclass(frozen=True)
class Values(MapRecipe):
    """A map whose entries are listed in a constant."""

    mnemonic = "values"
    data: ConstRef

    def entries(self, scope: Scope) -> Array:
        if self.entry is None or not self.entry.is_float:
            scope.integers(self.data, "data")
        data = scope.consts[self.data].data
        require(data.ndim in (1, 2), "values must be [columns] or [period, columns]", "data")
        return np.atleast_2d(data)


@dataclass(frozen=True, kw_only=True)
class Function(MapRecipe):
    """A map that tabulates `scale * of(step * x + offset) + zero`, for `of` in `FUNCTIONS`."""

    mnemonic = "function"
    of: Text
    size: Int
    step: Float = 1.0
    offset: Float = 0.0
    scale: Float = 1.0
    zero: Float = 0.0

    def entries(self, scope: Scope) -> Array:
        known = f"expected one of {', '.join(FUNCTIONS)}{suggest(self.of, FUNCTIONS)}"
        require(self.of in FUNCTIONS, f"unknown function {self.of!r}; {known}", "of")
        x = float(self.step) * self.columns(self.size) + self.offset
        return np.asarray(float(self.scale) * FUNCTIONS[self.of](x) + self.zero)[None]


@dataclass(frozen=True, kw_only=True)
class Rounding(MapRecipe):
    """A map that drops the low `drop` bits of its input by stochastic rounding.

    Each of the `period` rows adds another threshold before it shifts. The thresholds are spread
    evenly, so the rounding errors of successive elements average out.
    """

    mnemonic = "rounding"
    size: Int
    drop: Int
    period: Int
    sequence: Text = "random"
    seed: Int = 0

    def entries(self, scope: Scope) -> Array:
        require(1 <= self.drop <= 16, "drop must be from 1 to 16", "drop")
        require(1 <= self.period <= 2**16, "period must be from 1 to 65536", "period")
        known = self.sequence in ("random", "dither")
        require(known, 'sequence must be "random" or "dither"', "sequence")
        x = self.columns(self.size, self.period)
        order = np.array(sorted(range(self.period), key=self._rank))
        thresholds = ((2 * order + 1) << self.drop) // (2 * self.period)
        return np.asarray((x + thresholds[:, None]) >> self.drop)

    def _rank(self, k: int) -> str:
        """A key by which to sort threshold `k`: its bits reversed, or a hash of it and the seed."""
        if self.sequence == "dither":
            return f"{k:016b}"[::-1]
        return hashlib.sha256(f"{self.seed}:{k}".encode()).hexdigest()
