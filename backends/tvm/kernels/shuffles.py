"""The tables of the register kernel, and the sums of their lookups in lanes of 16 bits."""

from __future__ import annotations

from typing import Literal

import numpy as np

from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.code.vectors import Expr, cast, like, splat, view
from tablenet_ir.backends.tvm.code.writer import Numbers, Writer
from tablenet_ir.backends.tvm.kernels.placed import PlacedKernel, Terms
from tablenet_ir.backends.tvm.kernels.planes import Planes
from tablenet_ir.support.arrays import Array

_MOST_OUTPUTS = 8  # that share an index
_UNROLLED = 128  # lookups and digits


class ShuffleSums:
    """Each table has its least entry taken off, so that a run of them adds up in unsigned lanes.

    `floor` is what that leaves out of each output. Outputs are summed in blocks of `outputs`.
    """

    def __init__(self, w: Writer, layer: PlacedKernel, isa: Isa, x: Planes, offsets: Array) -> None:
        """`offsets` says where in `x` each slot of each chunk is, from its group and place."""
        self._w, self._layer, self._isa, self._x = w, layer, isa, x
        self._terms, partition = Terms(w, layer.terms), layer.table.partition
        self._lanes, self._entries = (
            isa.vector_bytes // 2,
            max(1 << int(partition.index_bits.max()), 16),
        )
        self.outputs = max(n for n in range(1, _MOST_OUTPUTS + 1) if layer.table.width % n == 0)
        low, high = (bound.astype(np.int64) for bound in layer.table.chunk_bounds())
        self.floor = low.sum(axis=1) * (sum(term.weight for term in layer.terms) % 2**32)
        self._run = _longest_run(high - low)
        self._runs = -(-partition.chunks // self._run)
        self._tables = w.constant("tables", isa.arrange(self._packed()))
        work = len(layer.terms) * partition.chunks * (self.outputs + partition.elements.shape[1])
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
        padded = np.pad(data, ((0, self._runs * self._run - len(data)), (0, 0)), mode)
        return [self._w.numbers(name, slot) for slot in padded.T]

    def _packed(self) -> Array:
        """`[groups, blocks, chunks in whole runs, outputs, entries]`. Short tables repeat."""
        partition = self._layer.table.partition
        wanted = (
            partition.offsets[:-1, None]
            + np.arange(self._entries) % np.diff(partition.offsets)[:, None]
        )
        rows = self._layer.table.expand()[:, wanted].astype(np.int32)
        rows -= rows.min(axis=2, keepdims=True)
        spare = self._runs * self._run - partition.chunks
        tables = np.pad(rows.astype(np.uint16), ((0, 0), (0, spare), (0, 0), (0, 0)))
        blocks = tables.reshape(*tables.shape[:-1], -1, self.outputs)
        return np.ascontiguousarray(blocks.transpose(0, 3, 1, 4, 2))

    def of(self, channel: Expr, block: Expr, place: Expr) -> list[list[Expr]]:
        """For each output of a block, the sums at the even and the odd places of one vector."""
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
        w, length = self._w, self._run
        if isinstance(run, int):
            length = min(length, self._layer.table.partition.chunks - run * length)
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
        index = splat(0, "uint16", self._lanes)
        for offsets, masks, shifts in self._slots:
            x = cast(self._x.load(channel, place + offsets.load(chunk), self._lanes), "uint16")
            if self._needs_no_mask(term):
                return self._terms.from_plane(term, x)
            digits = self._terms.digits(term, x, masks.load(chunk))
            index |= digits << like(digits, shifts.load(chunk))
        return index

    def _needs_no_mask(self, term: Expr) -> bool:
        """Whether the lookup itself ignores the bits above a lone, whole digit."""
        terms = [self._layer.terms[term]] if isinstance(term, int) else self._layer.terms
        is_whole = all(each.planes == self._layer.table.partition.planes for each in terms)
        return is_whole and len(self._slots) == 1 and self._entries <= self._isa.wrapping_entries


def _longest_run(spans: Array) -> int:
    """The most chunks in a row, in even runs, whose spans `[outputs, chunks]` fit 16 bits."""
    chunks, ends = spans.shape[1], np.pad(spans.cumsum(axis=1), ((0, 0), (1, 0)))
    for run in sorted({-(-chunks // runs) for runs in range(1, chunks + 1)}, reverse=True):
        if np.diff(ends[:, [*range(0, chunks, run), chunks]]).max() < 2**16:
            break
    return int(run)
