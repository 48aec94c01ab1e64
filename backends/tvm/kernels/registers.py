"""The register kernel, whose vector lanes hold positions. It suits layers with few outputs.

The entries of one chunk for one output are few enough to fit in a vector, so one shuffle
instruction looks them up for many positions at once (`shuffles.py`). For that, the input is first
reordered to one array per channel (`places.py`, `channels.py`), and the result is reordered back.
"""

from __future__ import annotations

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.code.calls import Call
from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.code.vectors import Expr, cast, like, view
from tablenet_ir.backends.tvm.code.writer import Writer
from tablenet_ir.backends.tvm.kernels.channels import SplitInput, SplitOutput
from tablenet_ir.backends.tvm.kernels.placed import Output, PlacedKernel
from tablenet_ir.backends.tvm.kernels.places import Places
from tablenet_ir.backends.tvm.kernels.shuffles import ShuffleSums
from tablenet_ir.targets.cost.host_forms import LANE_SPAN, Block

_MOST_FINISHED_IN_PLACE = 4  # a block with more sums than this finishes them in a loop


def register_kernel(placed: PlacedKernel, isa: Isa, tile: int, least: int = 1) -> Call:
    """The call that computes a layer for up to `tile` samples. It is tuned for `least` of them."""
    kernel = _RegisterKernel(placed, isa, tile, least)
    kernel.split()
    kernel.compute()
    kernel.join()
    return kernel.w.finish("registers")


def _block(placed: PlacedKernel, isa: Isa, places: Places, samples: int) -> Block:
    table, (low, high) = placed.table, placed.table.chunk_bounds()
    return Block.of(
        width=table.width,
        vectors=-(-((samples - 1) * places.size + places.used) // (isa.vector_bytes // 2)),
        digits=len(placed.terms) * table.partition.inputs,
        terms=len(placed.terms),
        run=LANE_SPAN / max(float((high - low).mean()), 1),
        registers=isa.registers,
    )


class _RegisterKernel:
    """Writes the kernel's three passes over a tile."""

    def __init__(self, placed: PlacedKernel, isa: Isa, tile: int, least: int) -> None:
        self.w = w = Writer()
        self._placed, self._tile, self._lanes = placed, tile, isa.vector_bytes // 2
        self._places = places = Places(placed, tile)
        self._plan = plan = _block(placed, isa, places, least)
        self._length = length = places.length(plan.vectors * self._lanes)
        self._needed = w.let("places", (w.count - 1) * places.size + places.used)
        self._channels = placed.x.shape[-1] // placed.groups
        self._inputs = SplitInput(
            w, placed.x.shape[-1], len(places.phases) * length, self._lanes, self._can_pair()
        )
        tap, channel = np.divmod(placed.table.partition.elements, self._channels)
        offsets = self._inputs.address(channel, places.taps(length)[tap])
        self._sums = ShuffleSums(w, placed, isa, plan, self._inputs, offsets)
        self._output = Output(w, placed, isa, placed.start + self._sums.floor)
        self._codes = SplitOutput(w, placed.out.shape[-1], length, self._lanes, placed.out.dtype)

    def _can_pair(self) -> bool:
        """Whether only bytes are read, and every group finds its channels at the same offsets."""
        placed = self._placed
        top = max(term.plane + term.planes for term in placed.terms)
        groups_agree = placed.groups == 1 or self._channels == 1 or self._channels % 2 == 0
        return placed.x.itemsize == 1 and top <= 8 and groups_agree

    def split(self) -> None:
        """Reorder the input by channel and phase, and pad it on the way."""
        w, placed, places = self.w, self._placed, self._places
        x, sources = w.tensor("x", placed.x), w.numbers("sources", places.sources(self._length))
        if placed.fill is not None:
            channels = placed.x.shape[-1]
            fill = w.numbers("fill", np.resize(placed.fill, channels), placed.x.dtype)
            for at, lanes in w.spans(channels, self._lanes):
                x.store(self._tile * placed.x.size + at, fill.load(at, lanes))
        vectors = w.let("vectors", tirx.ceildiv(self._needed + places.reach, self._lanes))
        for phase in w.loop(len(places.phases), "phase"):
            self._inputs.fill(x, sources, phase * self._length, vectors)

    def compute(self) -> None:
        """Sum and finish the outputs, a block at a time."""
        w, plan, blocks = self.w, self._plan, self._placed.table.width // self._plan.outputs
        for group in w.loop(self._placed.groups, "group"):
            origin = w.let("origin", self._inputs.address(group * self._channels, 0))
            for within in w.loop(blocks, "block"):
                block = group * blocks + within
                for place in w.between(0, self._needed, plan.vectors * self._lanes):
                    sums = self._sums.of(origin + 2 * place, block)
                    self._finish_block(sums, block * plan.outputs, place)

    def _finish_block(self, sums: list[tuple[Expr, Expr]], channel: Expr, place: Expr) -> None:
        """`sums` runs through the vectors of the first output, then those of the next."""
        w, lanes, vectors = self.w, self._lanes, self._plan.vectors
        if len(sums) <= _MOST_FINISHED_IN_PLACE:
            for n, halves in enumerate(sums):
                self._finish(halves, channel + n // vectors, place + n % vectors * lanes)
            return
        held, half = w.scratch("sums", len(sums) * lanes, "int32"), lanes // 2
        for n, total in enumerate(total for halves in sums for total in halves):
            held.store(n * half, total)
        for output in w.loop(self._plan.outputs, "output"):
            for vector in w.loop(vectors, "vector"):
                at = (output * vectors + vector) * lanes
                halves = held.load(at, half), held.load(at + half, half)
                self._finish(halves, channel + output, place + vector * lanes)

    def _finish(self, halves: tuple[Expr, Expr], channel: Expr, place: Expr) -> None:
        """Store the codes for the sums of a vector's even places and of its odd ones."""
        even, odd = (self._output.requantized([s], channel, along_channels=False) for s in halves)
        if self._codes.is_wide:
            self._codes.store(channel, place, even)
            self._codes.store(channel, place + self._lanes // 2, odd)
            return
        words = view((even & like(even, 0xFFFF)) | (odd << like(odd, 16)), "uint16")
        self._codes.store(channel, place, cast(self._output.encoded(words), "uint16"))

    def join(self) -> None:
        """Reorder the codes to channels-last, and pool them on the way."""
        w, destinations = self.w, self._places.destinations(self._length)
        if self._placed.pool:
            for sample in w.loop(w.count, "sample"):
                self._output.clear(sample)
        if self._codes.is_wide:  # each vector of places then has its even ones first
            destinations = destinations.reshape(-1, self._lanes // 2, 2).swapaxes(1, 2)
        places = w.let("whole", tirx.ceildiv(self._needed, self._lanes) * self._lanes)
        self._codes.join(w.numbers("destinations", destinations), places, self._output.store)
