"""The register kernel's tables, and the code that looks them up and sums in 16-bit lanes.

Each chunk's least entry is subtracted from its entries, which makes them unsigned, so that a *run*
of chunks can be summed in unsigned 16-bit lanes. A run's sums are then widened as the row kernel's
entries are: one total adds pairs of lanes as 32-bit numbers, and another only the high lanes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.code.lookups import LEAST_ENTRIES
from tablenet_ir.backends.tvm.code.vectors import Expr, like, splat, view, wrapped_sum
from tablenet_ir.backends.tvm.code.writer import Variable, Writer
from tablenet_ir.backends.tvm.kernels.channels import SplitInput
from tablenet_ir.backends.tvm.kernels.placed import PlacedKernel, Terms
from tablenet_ir.ir.sums import Term
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets.cost.host_forms import LANE_SPAN, Block


class ShuffleSums:
    """Writes the code that sums a layer's lookups for one block.

    `floor` is what making the entries unsigned takes from each output. The caller adds it back.
    """

    def __init__(
        self, w: Writer, placed: PlacedKernel, isa: Isa, plan: Block, x: SplitInput, offsets: Array
    ) -> None:
        """`offsets` is `[chunks, slots]`: where each element of a chunk is in `x`.

        They count from the group's first channel and from the place that is being computed.
        """
        self._w, self._placed, self._plan, self._x = w, placed, plan, x
        self._terms, partition = Terms(w, _nested(placed.terms)), placed.table.partition
        self._lanes, self._chunks = isa.vector_bytes // 2, partition.chunks
        low, high = (bound.astype(np.int64) for bound in placed.table.chunk_bounds())
        self.floor = low.sum(axis=1) * (sum(term.weight for term in placed.terms) % 2**32)
        self._tables = isa.lookups(w, "tables", self._packed())
        # Unrolled code serves every block, so there all outputs have to agree on the runs.
        together = len(low) if plan.is_unrolled else plan.outputs
        ends = _run_ends((high - low).reshape(-1, together, self._chunks))
        self._ends = w.numbers("run_ends", np.concatenate([[0, *each] for each in ends]))
        self._first_runs = w.numbers("first_runs", np.cumsum([0, *(len(n) + 1 for n in ends)]))
        self._is_one_run = all(len(each) == 1 for each in ends)
        shifts = np.where(partition.bits, partition.shifts, partition.shifts.max(axis=0))
        self._slots = [
            (w.numbers("offsets", at), w.numbers("masks", mask), w.numbers("shifts", shift))
            for at, mask, shift in zip(
                offsets.T, (1 << partition.bits.T) - 1, shifts.T, strict=True
            )
        ]
        # An index that is one whole digit needs no mask, if the shuffle ignores the bits above it.
        is_whole = all(term.planes == partition.planes for term in placed.terms)
        is_plain = is_whole and len(self._slots) == 1 and partition.widths is None
        self._needs_mask = not (is_plain and self._tables.ignores_high_bits)

    def _packed(self) -> Array:
        """The entries as `[groups, blocks, chunks, outputs, entries]`.

        A chunk with fewer entries than the others repeats them, so that its unused index bits do
        not matter.
        """
        partition = self._placed.table.partition
        entries = np.arange(max(1 << int(partition.index_bits.max()), LEAST_ENTRIES))
        wanted = partition.offsets[:-1, None] + entries % np.diff(partition.offsets)[:, None]
        rows = self._placed.table.expand()[:, wanted].astype(np.int32)
        rows -= rows.min(axis=2, keepdims=True)
        blocks = rows.astype(np.uint16).reshape(*rows.shape[:-1], -1, self._plan.outputs)
        return blocks.transpose(0, 3, 1, 4, 2)

    def of(self, origin: Expr, block: Expr) -> list[tuple[Expr, Expr]]:
        """The int32 sums of a block whose first place is at `origin`, by output and then vector.

        Widening splits the lanes, so each sum is two vectors: the even places and the odd ones.
        """
        w, plan, zero = self._w, self._plan, splat(0, "int32", self._lanes // 2)
        count = plan.outputs * plan.vectors
        wholes, highs = ([w.variable("total", zero) for _ in range(count)] for _ in range(2))
        for term in w.loop(self._terms.count, "term", plan.is_unrolled):
            for begin, end in self._runs(block):
                sums = self._sum_run(origin, block, term, begin, end)
                for whole, high, total in zip(wholes, highs, sums, strict=True):
                    pairs = view(total.value, "uint32")
                    whole.value = wrapped_sum(whole.value, view(pairs, "int32"))
                    high.value = wrapped_sum(high.value, view(pairs >> like(pairs, 16), "int32"))
            for total in (*wholes, *highs):
                total.value = self._terms.weighted(term, total.value)
        return [
            (wrapped_sum(whole.value, high.value << like(zero, 16), sign=-1), high.value)
            for whole, high in zip(wholes, highs, strict=True)
        ]

    def _runs(self, block: Expr) -> Iterator[tuple[Expr, Expr]]:
        """Loop over a block's runs, giving the first chunk of each and the one after its last."""
        if self._plan.is_unrolled or self._is_one_run:
            ends = self._ends.data[: self._first_runs.data[1]].tolist()
            yield from pairwise(ends)
            return
        w, first = self._w, self._first_runs
        for run in w.between(first.load(block), first.load(block + 1) - 1):
            yield w.let("begin", self._ends.load(run)), w.let("end", self._ends.load(run + 1))

    def _sum_run(
        self, origin: Expr, block: Expr, term: Expr, begin: Expr, end: Expr
    ) -> list[Variable]:
        """The 16-bit sums of one run of chunks."""
        w, plan, zero = self._w, self._plan, splat(0, "uint16", self._lanes)
        sums = [w.variable("sum", zero) for _ in range(plan.outputs * plan.vectors)]
        for n in w.loop(end - begin, "chunk", plan.is_unrolled):
            chunk = begin + n
            first = w.let("first", (block * self._chunks + chunk) * plan.outputs)
            for vector in range(plan.vectors):
                index = w.let("index", self._index(origin + vector * 2 * self._lanes, term, chunk))
                for output, total in enumerate(sums[vector :: plan.vectors]):
                    total.value += self._tables.read(first + output, index)
        return sums

    def _index(self, origin: Expr, term: Expr, chunk: Expr) -> Expr:
        """A chunk's index at each place of a vector."""
        index = splat(0, "uint16", self._lanes)
        for offsets, masks, shifts in self._slots:
            x = self._x.load(origin + offsets.load(chunk))
            if not self._needs_mask:
                return self._terms.from_plane(term, x)
            digits = self._terms.digits(term, x, masks.load(chunk))
            index |= digits << like(digits, shifts.load(chunk))
        return index


def _nested(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """The terms for Horner's rule, in which each shift and sign applies to the whole sum so far.

    `(a << 8) + (b << 4) + c` becomes `(((a << 4) + b) << 4) + c`, which needs only one total.
    """
    ordered = sorted(terms, key=lambda term: -term.shift)
    following = [*((term.shift, term.sign) for term in ordered[1:]), (0, 1)]
    return tuple(
        replace(term, shift=term.shift - shift, sign=term.sign * sign)
        for term, (shift, sign) in zip(ordered, following, strict=True)
    )


def _run_ends(spreads: Array) -> list[list[int]]:
    """For each block, the chunks after which its runs end. Each is as long as 16 bits allow.

    `spreads` is `[blocks, outputs, chunks]`.
    """
    blocks, outputs, chunks = spreads.shape
    ends: list[list[int]] = [[] for _ in range(blocks)]
    filled = np.zeros((blocks, outputs), np.int64)
    for chunk in range(chunks):
        filled += spreads[:, :, chunk]
        for block in np.flatnonzero(filled.max(axis=1) >= LANE_SPAN):
            ends[block].append(chunk)
            filled[block] = spreads[block, :, chunk]
    return [[*each, chunks] for each in ends]
