"""The register kernel's tables, and the code that looks them up and sums in 16-bit lanes."""

from __future__ import annotations

from typing import Literal

import numpy as np

from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.code.vectors import Expr, cast, like, splat, view
from tablenet_ir.backends.tvm.code.writer import Numbers, Writer
from tablenet_ir.backends.tvm.kernels.channels import ByChannel
from tablenet_ir.backends.tvm.kernels.placed import PlacedKernel, Terms
from tablenet_ir.support.arrays import Array

_MOST_OUTPUTS = 8  # in a block; each keeps its sums in registers
_UNROLLED = 128  # with at most so many lookups and digits per vector, the loops are unrolled
_LEAST_ENTRIES = 16  # shorter tables are repeated to this length, which byte shuffles take


class ShuffleSums:
    """Writes the code that sums a layer's lookups for one vector of places.

    Each chunk's least entry is subtracted from its entries, which makes them unsigned, so that a
    run of chunks can be summed in unsigned 16-bit lanes before the sum is widened. `floor` is what
    the subtraction takes from each output, and the caller has to add it back. Outputs are summed in
    blocks of `outputs`, which share the work of computing each index.
    """

    def __init__(
        self, w: Writer, placed: PlacedKernel, isa: Isa, x: ByChannel, offsets: Array
    ) -> None:
        """`offsets` is `[chunks, slots]`: where each element of a chunk is in `x`.

        They count from the group's first channel and from the place that is being computed.
        """
        self._w, self._placed, self._isa, self._x = w, placed, isa, x
        self._terms, partition = Terms(w, placed.terms), placed.table.partition
        self._lanes = isa.vector_bytes // 2
        self._entries = max(1 << int(partition.index_bits.max()), _LEAST_ENTRIES)
        self.outputs = max(n for n in range(1, _MOST_OUTPUTS + 1) if placed.table.width % n == 0)
        low, high = (bound.astype(np.int64) for bound in placed.table.chunk_bounds())
        self.floor = low.sum(axis=1) * (sum(term.weight for term in placed.terms) % 2**32)
        self._run = _longest_run(high - low)
        self._runs = -(-partition.chunks // self._run)
        self._tables = w.constant("tables", isa.arrange(self._packed()))
        work = len(placed.terms) * partition.chunks * (self.outputs + partition.elements.shape[1])
        self._unroll = work <= _UNROLLED
        shifts = np.where(partition.bits, partition.shifts, partition.shifts.max(axis=0))
        self._slots = list(
            zip(
                self._per_slot("offsets", offsets, "edge"),
                self._per_slot("slot_masks", (1 << partition.bits) - 1, "constant"),
                self._per_slot("slot_shifts", shifts, "edge"),
                strict=True,
            )
        )

    def _per_slot(self, name: str, data: Array, mode: Literal["edge", "constant"]) -> list[Numbers]:
        """The columns of a `[chunks, slots]` array as constants, padded to whole runs of chunks."""
        padded = np.pad(data, ((0, self._runs * self._run - len(data)), (0, 0)), mode)
        return [self._w.numbers(name, slot) for slot in padded.T]

    def _packed(self) -> Array:
        """The entries as `[groups, blocks, chunks, outputs, entries]`, padded to whole runs.

        A chunk with fewer entries than the others repeats them, so that its unused index bits do
        not matter.
        """
        partition = self._placed.table.partition
        wanted = (
            partition.offsets[:-1, None]
            + np.arange(self._entries) % np.diff(partition.offsets)[:, None]
        )
        rows = self._placed.table.expand()[:, wanted].astype(np.int32)
        rows -= rows.min(axis=2, keepdims=True)
        spare = self._runs * self._run - partition.chunks
        tables = np.pad(rows.astype(np.uint16), ((0, 0), (0, spare), (0, 0), (0, 0)))
        blocks = tables.reshape(*tables.shape[:-1], -1, self.outputs)
        return np.ascontiguousarray(blocks.transpose(0, 3, 1, 4, 2))

    def of(self, channel: Expr, block: Expr, place: Expr) -> list[list[Expr]]:
        """The int32 sums of a block of outputs, for the vector of places that starts at `place`.

        Widening splits the lanes, so each output has two vectors: the even places and the odd ones.
        """
        w, zero = self._w, splat(0, "int32", self._lanes // 2)
        totals = [w.variable("total", zero) for _ in range(2 * self.outputs)]
        for term in w.loop(self._terms.count, "term", self._unroll):
            for run in w.loop(self._runs, "run", self._unroll):
                pairs = [view(n, "uint32") for n in self._sum_run(channel, block, place, term, run)]
                halves = (half for pair in pairs for half in (pair & 0xFFFF, pair >> 16))
                for total, half in zip(totals, halves, strict=True):
                    total.value += self._terms.weighted(term, cast(half, "int32"))
        return [[total.value for total in totals[n : n + 2]] for n in range(0, len(totals), 2)]

    def _sum_run(
        self, channel: Expr, block: Expr, place: Expr, term: Expr, run: Expr
    ) -> list[Expr]:
        """The 16-bit sums of one run of chunks, for each output of a block."""
        w, length = self._w, self._run
        if isinstance(run, int):
            length = min(length, self._placed.table.partition.chunks - run * length)
        sums = [w.variable("sum", splat(0, "uint16", self._lanes)) for _ in range(self.outputs)]
        for n in w.loop(length, "chunk", self._unroll):
            chunk = run * self._run + n
            index = w.let("index", self._index(channel, place, term, chunk))
            first = (block * (self._runs * self._run) + chunk) * self.outputs
            for output, total in enumerate(sums):
                at = (first + output) * self._entries
                total.value += self._isa.lookup(self._tables, at, self._entries, index)
        return [total.value for total in sums]

    def _index(self, channel: Expr, place: Expr, term: Expr, chunk: Expr) -> Expr:
        """A chunk's index at each place of a vector."""
        index = splat(0, "uint16", self._lanes)
        for offsets, masks, shifts in self._slots:
            x = cast(self._x.load(channel, place + offsets.load(chunk), self._lanes), "uint16")
            if self._needs_no_mask(term):
                return self._terms.from_plane(term, x)
            digits = self._terms.digits(term, x, masks.load(chunk))
            index |= digits << like(digits, shifts.load(chunk))
        return index

    def _needs_no_mask(self, term: Expr) -> bool:
        """Whether the index is one whole digit, and the shuffle ignores the bits above it."""
        terms = [self._placed.terms[term]] if isinstance(term, int) else self._placed.terms
        is_whole = all(each.planes == self._placed.table.partition.planes for each in terms)
        return is_whole and len(self._slots) == 1 and self._entries <= self._isa.wrapping_entries


def _longest_run(spreads: Array) -> int:
    """The most consecutive chunks whose entries can be summed in 16 bits without overflow.

    `spreads` is `[outputs, chunks]`: each chunk's greatest entry less its least. Only lengths that
    divide the chunks into nearly equal runs are tried, since the last run is padded to full length.
    """
    chunks, ends = spreads.shape[1], np.pad(spreads.cumsum(axis=1), ((0, 0), (1, 0)))
    for run in sorted({-(-chunks // runs) for runs in range(1, chunks + 1)}, reverse=True):
        if np.diff(ends[:, [*range(0, chunks, run), chunks]]).max() < 2**16:
            break
    return int(run)
