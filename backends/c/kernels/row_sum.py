"""Describes a layer to the kernels: its table, its terms, and where its indices come from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.backends.c.code.memory import View
from tablenet_ir.backends.c.kernels.image import Image
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.sums import Term
from tablenet_ir.ir.tables import SumTable
from tablenet_ir.ir.types import Info
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True)
class Slot:
    """One element's place in an index.

    The element lies `offset` elements after the first of its chunk. It gives `bits` bits of the
    index, from bit `shift` up.
    """

    offset: int
    bits: int
    shift: int


@dataclass(frozen=True)
class Source:
    """The input vectors of the general kernel, with any padding stored in them.

    `x` has the shape `[*positions, groups]` and points to the start of each vector. `chunks` has,
    for each chunk, the offset of its first element and its slots. Elements run from `low` to
    `high`.
    """

    x: View
    chunks: tuple[tuple[int, tuple[Slot, ...]], ...]
    low: int
    high: int
    format: Minifloat | None = None
    whole_floats: bool = False

    @classmethod
    def of_digits(cls, vectors: View, lead: int, info: Info, partition: Partition) -> Source:
        """A source whose indices are formed from the digits of its elements.

        The first `lead` axes of `vectors` are positions and groups, and the others hold one vector.
        """
        places = np.indices(vectors.shape[lead:]).reshape(-1, partition.inputs)
        offsets = (np.array(vectors.strides[lead:]) @ places)[partition.elements].tolist()
        chunks = []
        for row in zip(offsets, partition.bits.tolist(), partition.shifts.tolist(), strict=True):
            first = row[0][0]
            slots = (Slot(at - first, n, shift) for at, n, shift in zip(*row, strict=True) if n)
            chunks.append((first, tuple(slots)))
        x = View(vectors.buffer, vectors.shape[:lead], vectors.strides[:lead], vectors.offset)
        return cls(
            x, tuple(chunks), *element_range(x, info), partition.format, partition.whole_floats
        )

    @classmethod
    def of_indices(cls, indices: View, info: Info, partition: Partition) -> Source:
        """A source that holds one finished index per group and chunk, in contiguous memory."""
        last = len(indices.shape) - 1
        x = indices.with_axes(last, (partition.groups,), (partition.chunks,))
        widths = enumerate(partition.index_bits.tolist())
        chunks = tuple((at, (Slot(0, bits, 0),) if bits else ()) for at, bits in widths)
        return cls(x, chunks, *element_range(x, info))


def element_range(x: View, info: Info) -> tuple[int, int]:
    """The least and greatest element. The caller's input may hold anything that fits its type."""
    limits = np.iinfo(x.buffer.dtype) if x.buffer.unchecked else info
    return int(limits.min), int(limits.max)


@dataclass(frozen=True, eq=False)
class RowSum:
    """A layer's sum, `start` plus its terms, with the shape `[*positions, outputs]`.

    `start` has one int64 per output. The kind of `source` decides which kernel computes it.
    """

    source: Source | Image
    table: SumTable
    terms: tuple[Term, ...]
    start: Array

    def term_bounds(self) -> tuple[int, int]:
        """The least and the greatest sum of the terms, over all outputs."""
        low, high = self.table.extremes.sums
        ends = [(term.weight * low, term.weight * high) for term in self.terms]
        least = np.sum([np.minimum(*pair) for pair in ends], axis=0)
        most = np.sum([np.maximum(*pair) for pair in ends], axis=0)
        return int(least.min()), int(most.max())
