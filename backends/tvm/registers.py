"""The register kernel: a chunk's table for one output is a vector, and lanes are positions.

Each channel becomes a plane in which the samples of a tile follow one another, split by the phases
of the stride. A tap is then one offset for all positions. Positions whose window would wrap around
an edge are computed too, and dropped.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.isa import Isa
from tablenet_ir.backends.tvm.layer import Layer, Output, Terms
from tablenet_ir.backends.tvm.planes import (
    BLOCK,
    Planes,
    channel_block,
    join_channels,
    split_channels,
)
from tablenet_ir.backends.tvm.program import Call, grid, strides
from tablenet_ir.backends.tvm.vectors import Expr, cast, like, round_up, splat, view
from tablenet_ir.backends.tvm.writer import Numbers, Writer
from tablenet_ir.ir.geometry import Array

_BIAS = 2**15  # makes a run's sum unsigned
_OUTPUTS = 4  # that share an index
_UNROLLED = 128  # lookups and digits


def register_kernel(layer: Layer, isa: Isa, tile: int) -> Call:
    w = Writer()
    _RegisterKernel(w, layer, isa, tile).write()
    return w.finish("registers")


class _Grid:
    """The places in a plane. One sample takes `size` of them in each phase."""

    def __init__(self, layer: Layer, tile: int, lanes: int) -> None:
        self._layer, self._tile, window = layer, tile, layer.window
        self._shape = tuple(-(-n // s) for n, s in zip(layer.x.shape, window.stride, strict=False))
        self.size = math.prod(self._shape)
        self.length = round_up(tile * self.size + lanes, max(lanes, BLOCK))
        taps = np.array(list(np.ndindex(*window.kernel))) * window.dilation
        self.phases, phase_of = np.unique(taps % window.stride, axis=0, return_inverse=True)
        self.taps = phase_of * self.length + taps // window.stride @ strides(self._shape)
        self._used = grid(layer.used_positions, strides(self._shape))
        self.unused_at_end = self.size - 1 - int(self._used[-1])

    def sources(self) -> Array:
        """`[phases, length]`: the offset of each place's pixel in the input, or of any pixel."""
        x = self._layer.x
        places = np.indices(self._shape).reshape(len(self._shape), -1).T
        pixels = places * self._layer.window.stride + self.phases[:, None]
        offsets = np.minimum(pixels, np.subtract(x.shape[:-1], 1)) @ strides(x.shape)[:-1]
        in_tile = offsets[:, None] + np.arange(self._tile)[:, None] * x.size
        spare = self.length - self._tile * self.size
        return np.pad(in_tile.reshape(len(offsets), -1), ((0, 0), (0, spare)))

    def destinations(self) -> Array:
        """The offset in the output for each place. Dropped places share the spare pixel."""
        out, samples = self._layer.out, np.arange(self._tile)[:, None]
        offsets = np.full(self.length, self._tile * out.size)
        in_sample = self._layer.destinations(len(self._shape))
        offsets[samples * self.size + self._used] = samples * out.size + in_sample
        return offsets


class _RegisterKernel:
    def __init__(self, w: Writer, layer: Layer, isa: Isa, tile: int) -> None:
        self._w, self._layer, self._isa = w, layer, isa
        self._lanes = isa.vector_bytes // 2
        self._grid = _Grid(layer, tile, self._lanes)
        self._terms, cut = Terms(w, layer.terms), layer.table.partition
        self._runs = -(-cut.chunks // layer.run_in_16_bits)
        self._run = -(-cut.chunks // self._runs)
        self._outputs = max(n for n in range(1, _OUTPUTS + 1) if layer.table.width % n == 0)
        self._entries = max(1 << int(cut.index_bits.max()), 16)
        self._tables = w.constant("tables", isa.arrange(self._packed()))
        work = len(layer.terms) * cut.chunks * (self._outputs + cut.elements.shape[1])
        self._unroll = work <= _UNROLLED

        pitch = len(self._grid.phases) * self._grid.length
        self._inputs = self._planes("planes", layer.x.shape[-1], pitch, layer.x.dtype)
        self._codes = self._planes("codes", layer.out.shape[-1], self._grid.length, layer.out.dtype)
        tap, channel = np.divmod(cut.elements, layer.x.shape[-1] // layer.groups)
        self._offsets = self._per_slot("offsets", channel * pitch + self._grid.taps[tap], "edge")
        self._masks = self._per_slot("slot_masks", (1 << cut.bits) - 1, "constant")
        shifts = np.where(cut.bits, cut.shifts, cut.shifts.max(axis=0))
        self._shifts = self._per_slot("slot_shifts", shifts, "edge")
        bias = _BIAS * self._runs * sum(term.weight for term in layer.terms) % 2**32
        self._output = Output(w, layer, layer.start - bias)

    def _planes(self, name: str, channels: int, pitch: int, dtype: str) -> Planes:
        size = round_up(channels, channel_block(channels)) * pitch
        return Planes(self._w.scratch(name, size, dtype), pitch)

    def _per_slot(self, name: str, data: Array, mode: Literal["edge", "constant"]) -> list[Numbers]:
        padded = np.pad(data, ((0, self._runs * self._run - len(data)), (0, 0)), mode)
        return [self._w.numbers(name, slot) for slot in padded.T]

    def _packed(self) -> Array:
        """`[groups, blocks of outputs, chunks, outputs, entries]`, in whole runs of chunks."""
        rows, cut = self._layer.table.expand(), self._layer.table.partition
        wanted = cut.offsets[:-1, None] + np.arange(self._entries) % np.diff(cut.offsets)[:, None]
        tables = np.zeros(
            (len(rows), self._runs * self._run, *wanted.shape[1:], rows.shape[2]), np.uint16
        )
        tables[:, : cut.chunks] = rows[:, wanted]
        tables[:, :: self._run] += _BIAS
        blocks = tables.reshape(*tables.shape[:-1], -1, self._outputs)
        return np.ascontiguousarray(blocks.transpose(0, 3, 1, 4, 2))

    def write(self) -> None:
        w, layer, lanes = self._w, self._layer, self._lanes
        self._split_input()
        places = w.count * self._grid.size - self._grid.unused_at_end
        vectors = w.let("vectors", tirx.ceildiv(places, lanes))
        blocks = layer.table.width // self._outputs
        for group in w.loop(layer.groups, "group"):
            for block in w.loop(blocks, "block"):
                for vector in w.loop(vectors, "vector"):
                    self._compute(group, group * blocks + block, vector * lanes)
        if layer.pool:
            for sample in w.loop(w.count, "sample"):
                self._output.clear(sample)
        # Each vector of codes holds its even places, then its odd ones.
        places = self._grid.destinations().reshape(-1, lanes // 2, 2).swapaxes(1, 2)
        destinations, channels = w.numbers("destinations", places), layer.out.shape[-1]
        join_channels(w, self._codes, channels, destinations, vectors * lanes, self._output.store)

    def _split_input(self) -> None:
        w, x, length = self._w, self._layer.x, self._grid.length
        pixels, sources = w.tensor("x", x), w.numbers("sources", self._grid.sources())
        for phase in w.loop(len(self._grid.phases), "phase"):
            planes = replace(self._inputs, origin=phase * length)
            split_channels(w, pixels, x.shape[-1], sources, w.count * self._grid.size, planes)

    def _compute(self, group: Expr, block: Expr, place: Expr) -> None:
        """One vector of places, for one block of outputs."""
        w = self._w
        zero = splat(0, "int32", self._lanes // 2)
        totals = [[w.variable("total", zero) for _ in range(2)] for _ in range(self._outputs)]
        channel = group * (self._layer.x.shape[-1] // self._layer.groups)
        for term in w.loop(self._terms.count, "term", self._unroll):
            for run in w.loop(self._runs, "run", self._unroll):
                sums = self._sum_run(channel, block, place, term, run)
                for (even, odd), narrow in zip(totals, sums, strict=True):
                    pairs = view(narrow, "uint32")
                    even.value += self._terms.weighted(term, cast(pairs & 0xFFFF, "int32"))
                    odd.value += self._terms.weighted(term, cast(pairs >> 16, "int32"))
        for n, halves in enumerate(totals):
            output = block * self._outputs + n
            for half, total in enumerate(halves):
                codes = self._output.requantized([total.value], output, along_channels=False)
                self._codes.store(output, place + half * (self._lanes // 2), codes)

    def _sum_run(
        self, channel: Expr, block: Expr, place: Expr, term: Expr, run: Expr
    ) -> list[Expr]:
        w, zero = self._w, splat(0, "uint16", self._lanes)
        sums = [w.variable("sum", zero) for _ in range(self._outputs)]
        for n in w.loop(self._run, "chunk", self._unroll):
            chunk, index = run * self._run + n, zero
            for offsets, masks, shifts in zip(
                self._offsets, self._masks, self._shifts, strict=True
            ):
                x = self._inputs.load(channel, place + offsets.load(chunk), self._lanes)
                digits = self._terms.digits(term, cast(x, "uint16"), masks.load(chunk))
                index |= digits << like(digits, shifts.load(chunk))
            index = w.let("index", index)
            first = (block * (self._runs * self._run) + chunk) * self._outputs
            for output, total in enumerate(sums):
                at = (first + output) * self._entries
                total.value += self._isa.lookup(self._tables, at, self._entries, index)
        return [total.value for total in sums]
