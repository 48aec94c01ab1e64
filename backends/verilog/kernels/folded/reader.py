"""The reader: it counts through the addresses that a step reads, and reduces what it finds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tablenet_ir.backends.verilog.code.memory import Memory
from tablenet_ir.backends.verilog.code.syntax import count_bits, signed_bits
from tablenet_ir.backends.verilog.kernels.folded.buffers import Buffers
from tablenet_ir.backends.verilog.kernels.folded.constants import Constants
from tablenet_ir.backends.verilog.program.nests import Nest, fit_nest
from tablenet_ir.backends.verilog.program.steps import Step
from tablenet_ir.backends.verilog.program.views import BUFFER, COORDINATES, FILL, OFFSET, View
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True)
class Walk:
    """The nest counts an address and then a coordinate for each of `bounds`.

    Where `is_listed`, that address is a place in the list of irregular addresses.
    """

    nest: Nest
    bounds: tuple[int, ...] = ()
    is_listed: bool = False


@dataclass(frozen=True)
class Counted:
    """One number that the loops count. By step, `moves` has its change for each loop."""

    name: str
    bits: int
    starts: dict[int, int]
    moves: list[dict[int, int]]
    bounds: dict[int, int]


class Reader:
    def __init__(self, steps: Sequence[Step], buffers: Buffers) -> None:
        self.buffers, self._listed, self._reach = buffers, list[Array](), 1
        self._bases = np.array([buffers.addresses.get(at, 0) for at in range(len(steps))])
        self.walks = {at: self._walk(step.reads) for at, step in enumerate(steps) if step.reads}
        self.list = None
        if self._listed:
            purpose = "addresses that no loops can count, each below a bit that marks padding"
            data = np.concatenate(self._listed)
            self.list = Memory.holding("addresses", purpose, data, buffers.address_bits + 1)
        fills = [_fill(step.reads) if step.reads else None for step in steps]
        self.constants = Constants({"fill": fills})
        self.reductions = {at: steps[at].source for at in self.walks if not steps[at].layer}
        widths = [bank.memory.width + (not bank.is_signed) for bank in buffers.banks]
        self.value_bits = max([1, *widths, *(signed_bits(x) for x in fills if x is not None)])
        self.result_bits = max(
            [self.value_bits, *(steps[at].source_bits for at in self.reductions)]
        )

    @property
    def memories(self) -> list[Memory]:
        banks = [bank.memory for bank in self.buffers.banks]
        return [*banks, *self.constants.memories.values(), *filter(None, [self.list])]

    @property
    def loops(self) -> list[dict[int, int]]:
        """For each loop, innermost first, its turns in each step."""
        nests = {at: walk.nest.counts for at, walk in self.walks.items()}
        depth = max(1, *map(len, nests.values()))
        return [{at: (*n, *[1] * depth)[k] for at, n in nests.items()} for k in range(depth)]

    @property
    def reading(self) -> list[int]:
        return [int(at in self.walks) for at in range(len(self._bases))]

    @property
    def listing(self) -> dict[int, int]:
        return {at: int(walk.is_listed) for at, walk in self.walks.items()}

    @property
    def vector_ends(self) -> dict[int, str]:
        """By step, the signal that says that the loops over a vector have ended."""
        inner = {at: walk.nest.inner for at, walk in self.walks.items()}
        return {at: f"ends{count - 1}" if count else "1'b1" for at, count in inner.items()}

    def reducing(self, kind: str = "") -> dict[int, int]:
        """By step, 1 for a reduction of this kind, or of any kind."""
        if not kind:
            return {at: int(at in self.reductions) for at in self.walks}
        return {at: int(own == kind) for at, own in self.reductions.items()}

    @property
    def counted(self) -> list[Counted]:
        bits = max(self.buffers.address_bits, self.list.address_bits if self.list else 1)
        found = [self._counted("address", bits, 0)]
        for axis in range(max(len(walk.bounds) for walk in self.walks.values())):
            found.append(self._counted(f"place{axis}", count_bits(self._reach + 1), axis + 1))
        return found

    def _counted(self, name: str, bits: int, track: int) -> Counted:
        counted = Counted(name, bits, {}, [{} for _ in self.loops], {})
        for at, walk in self.walks.items():
            # A step that pads fewer axes keeps the other coordinates at 0, which is inside.
            is_used = track <= len(walk.bounds)
            counted.starts[at] = int(walk.nest.start[track]) if is_used else 0
            counted.bounds[at] = walk.bounds[track - 1] if is_used and track else 1
            for moves, move in zip(counted.moves, walk.nest.moves, strict=False):
                moves[at] = int(move[track]) if is_used else 0
        return counted

    def _walk(self, view: View) -> Walk:
        addresses = self._bases[view.tracks[BUFFER]] + view.tracks[OFFSET]
        bounds = () if view.inside.all() else view.bounds
        places = view.tracks[COORDINATES:][: len(bounds)]
        within = ((places >= 0) & (places < np.reshape(bounds, (-1, 1, 1)))).all(axis=0)
        if (within == view.inside).all() and (nest := fit_nest(np.array([addresses, *places]))):
            # Coordinates wrap round, so a negative one has to land beyond the bound.
            for place, bound in zip(places, bounds, strict=True):
                self._reach = max(self._reach, int(place.max()), bound - min(int(place.min()), 0))
            return Walk(nest, bounds)
        order = sum(map(len, self._listed)) + np.arange(addresses.size).reshape(1, *view.shape)
        self._listed.append(
            np.where(view.inside, addresses, 1 << self.buffers.address_bits).ravel()
        )
        nest = fit_nest(order)
        assert nest is not None
        return Walk(nest, is_listed=True)


def _fill(view: View) -> Array | None:
    fill = view.tracks[FILL].ravel()
    used = np.unique(fill[~view.inside.ravel()])
    return None if not len(used) else fill if len(used) > 1 else np.full(len(fill), used[0])
