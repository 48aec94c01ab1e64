"""How a vector is cut into table indices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import require
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.support.arrays import Array

ORDERS = ("contiguous", "alternating")


@dataclass(frozen=True)
class Partition:
    """The chunks of `groups` equal parts of `inputs` elements each.

    The arrays describe one group: a row per chunk and a column per slot of the longest chunk.
    A digit stands for itself, or with a `codebook` for the number at its place in that list.
    """

    inputs: int
    groups: int = 1
    chunk: tuple[int, ...] = (1,)
    planes: int = 1
    order: str = "contiguous"
    widths: tuple[int, ...] | None = None
    format: Minifloat | None = None
    signed: bool = False
    codebook: tuple[float, ...] | None = None

    def check(self) -> None:
        require(self.order in ORDERS, 'order must be "contiguous" or "alternating"', "order")
        require(self.chunk and min(self.chunk) >= 1, "chunk must be at least 1", "chunk")
        most = self.format.planes if self.format else limits.MAX_INDEX_BITS
        require(1 <= self.planes <= most, f"planes must be from 1 to {most}", "planes")
        longest = min(max(self.chunk), self.inputs)
        require(
            longest <= limits.MAX_CHUNK,
            f"a chunk of {longest} elements is past the limit of {limits.MAX_CHUNK}",
            "chunk",
        )
        if self.widths is not None:
            plain = not self.format and not self.signed
            require(plain, "widths needs unsigned fixed-point digits", "widths")
            require(
                len(self.widths) == self.inputs
                and 0 <= min(self.widths) <= max(self.widths) <= self.planes,
                f"widths must hold {self.inputs} numbers from 0 to {self.planes}",
                "widths",
            )
        if self.codebook is not None:
            self._check_codebook(self.codebook)
        bits = int(self.index_bits.max())
        require(
            bits <= limits.MAX_INDEX_BITS,
            f"an index of {bits} bits (2^{bits} rows per table) is past the limit of "
            f"{limits.MAX_INDEX_BITS}; lower chunk or planes",
            "chunk",
        )

    def _check_codebook(self, codebook: tuple[float, ...]) -> None:
        plain = not self.format and not self.signed and self.widths is None
        require(plain, "codebook excludes format, signed and widths", "codebook")
        require(
            len(codebook) == 1 << self.planes,
            f"with planes = {self.planes}, codebook must hold {1 << self.planes} numbers, one for "
            f"each digit, not {len(codebook)}",
            "codebook",
        )
        require(np.isfinite(codebook).all(), "codebook must hold finite numbers", "codebook")
        require(
            codebook[0] == 0,
            f"codebook must start with 0, so that zero rows can be skipped, not {codebook[0]:g}",
            "codebook",
        )

    def gives_same_indices(self, other: Partition) -> bool:
        """Whether the two differ at most in what their digits stand for."""
        return replace(self, codebook=None) == replace(other, codebook=None)

    @cached_property
    def sizes(self) -> Array:
        """Elements in each chunk."""
        pattern = [min(size, self.inputs) for size in self.chunk]
        if len(pattern) == 1:  # the usual case, which a search meets thousands of times
            sizes = np.full(-(-self.inputs // pattern[0]), pattern[0])
            sizes[-1] = self.inputs - (len(sizes) - 1) * pattern[0]
            return sizes
        ends = np.cumsum(np.tile(pattern, -(-self.inputs // sum(pattern))))
        return np.diff(np.concatenate([[0], ends[ends < self.inputs], [self.inputs]]))

    @property
    def chunks(self) -> int:
        return len(self.sizes)

    @cached_property
    def elements(self) -> Array:
        """The element in each slot. An empty slot names element 0 and has no bits."""
        used = self._used
        elements = np.zeros(used.shape, np.int64)
        if self.order == "contiguous":
            elements[used] = np.arange(self.inputs)
        else:
            elements.T[used.T] = np.arange(self.inputs)
        return elements

    @cached_property
    def _used(self) -> Array:
        return np.asarray(np.arange(self.sizes.max()) < self.sizes[:, None])

    @property
    def whole_floats(self) -> bool:
        return self.format is not None and self.planes == self.format.planes

    @property
    def digit_bits(self) -> int:
        if self.format is None:
            return self.planes
        return self.format.bits if self.whole_floats else self.format.head_bits + self.planes

    @cached_property
    def bits(self) -> Array:
        """The index bits that each slot takes."""
        if self.widths is None:
            return np.asarray(self._used * self.digit_bits)
        return np.asarray(self._used * np.array(self.widths)[self.elements])

    @cached_property
    def shifts(self) -> Array:
        """Where each slot's bits start in the index."""
        return np.asarray(np.cumsum(self.bits, axis=1) - self.bits)

    @cached_property
    def index_bits(self) -> Array:
        return np.asarray(self.bits.sum(axis=1))

    @cached_property
    def offsets(self) -> Array:
        """The first row of each chunk within its group, and last the group's row count."""
        return np.asarray(np.r_[0, np.cumsum(1 << self.index_bits)])

    @property
    def is_regular(self) -> bool:
        """Whether chunks are runs of fixed-point digits, all of one size but for the last."""
        runs = self.order == "contiguous" or self.sizes.max() == 1 or self.chunks == 1
        even = (self.sizes[:-1] == self.sizes.max()).all()
        return bool(runs and even and self.widths is None and self.format is None)

    def digits(self, x: Array, plane: int, planes: int) -> Array:
        """The digit of every element, before `widths` trims it."""
        mask = (1 << planes) - 1
        if self.format is None:
            return (x >> plane) & mask
        if self.whole_floats:
            return x
        bits = (self.format.significand(x) >> plane) & mask
        return np.where(bits == 0, 0, bits | (x >> self.format.mantissa_bits << self.planes))

    def worth(self, digits: Array) -> Array:
        """The number that each digit stands for."""
        if self.codebook is not None:
            return np.asarray(np.array(self.codebook)[digits])
        if self.format is None:
            negative = self.signed & (digits >> (self.planes - 1) != 0)
            return np.where(negative, digits - 2.0**self.planes, digits)
        if self.whole_floats:
            return self.format.decode(digits)
        return np.asarray(
            (digits & ((1 << self.planes) - 1)) * self.format.unit(digits >> self.planes)
        )

    def worth_range(self) -> tuple[Array, Array]:
        """The least and the greatest worth of a digit in each slot."""
        if self.format is not None or self.codebook is not None:
            worth = self.worth(np.arange(1 << self.digit_bits))
            return self._used * worth.min(), self._used * worth.max()
        low = self._used * (-(2.0 ** (self.planes - 1)) if self.signed else 0.0)
        return low, low + np.exp2(self.bits) - 1
