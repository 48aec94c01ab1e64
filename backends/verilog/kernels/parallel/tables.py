"""Small tables in logic, and the choice of the bits that index each.

Where a layer is linear in its input bits, any of them can share a table without changing the sum.
A table takes a LUT for each bit of its entries, so each output puts bits of like weight together.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tablenet_ir.backends.verilog.kernels.parallel.numbers import Bit, Wire
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets.fpga import entry_bits_per_input

_EXTRA_WIDTHS = 4  # that are tried for a table, from the width of its heaviest bit alone
_UNEVENNESS = 1.6  # a bit may take this many times its even share of a table's range
_LONGEST_CARRY = 2  # places below its table from which a carry may come

Weighted = tuple[Wire, int]


@dataclass(frozen=True, eq=False)
class Table:
    """It adds `entries[index]` to a sum. The first wire is the index's lowest bit.

    A `carry` is one more bit, whose weight is a power of two. It enters the adder for nothing.
    """

    index: Sequence[Wire]
    entries: Array
    carry: Weighted | None = None
    weights: Sequence[int] = ()

    @classmethod
    def of(cls, index: Sequence[Bit], entries: Array) -> Table:
        """Without the index bits that are constant or repeated. `entries` may have more axes."""
        wires = list(dict.fromkeys(bit for bit in index if isinstance(bit, Wire)))
        own = np.arange(1 << len(wires))
        given = np.zeros_like(own)
        for at, bit in enumerate(index):
            given |= (own >> wires.index(bit) & 1 if isinstance(bit, Wire) else bit) << at
        return cls(wires, entries[given])

    @classmethod
    def linear(cls, bits: Sequence[Weighted], carry: Weighted | None) -> Table:
        wires, weights = zip(*bits, strict=True)
        return cls(wires, index_bits(len(bits)) @ np.array(weights), carry, weights)


def index_bits(count: int) -> Array:
    """`[2^count, count]`: the bits of every index."""
    return np.asarray(np.arange(1 << count)[:, None] >> np.arange(count) & 1)


def lowest_one(number: int) -> int:
    """The worth of the lowest bit that is set."""
    return number & -number


def tables_for(weights: Mapping[Wire, int], size: int) -> list[Table]:
    """Tables of up to `size` index bits that add up to the weights of the bits that are set.

    The bit that needs the widest entries starts a table, and the best company for it follows.
    """
    pool = [_Candidate.of(bit, weight, size) for bit, weight in weights.items() if weight]
    pool.sort(key=lambda candidate: (-candidate.cost, candidate.magnitude))
    tables = []
    while pool:
        unit, least = pool[0].unit, (pool[0].magnitude // pool[0].unit).bit_length()
        fitting = [candidate for candidate in pool if candidate.unit >= unit]
        options = [_filled(fitting, size, (unit << least + n) - unit) for n in range(_EXTRA_WIDTHS)]
        members = max(options, key=_saving)
        pool = [candidate for candidate in pool if candidate not in members]
        carries = (c for c in pool if unit >> _LONGEST_CARRY <= c.weight == c.unit <= unit)
        if carry := max(carries, key=lambda candidate: candidate.weight, default=None):
            pool.remove(carry)
        bits = [(member.bit, member.weight) for member in members]
        tables.append(Table.linear(bits, (carry.bit, carry.weight) if carry else None))
    return tables


@dataclass(frozen=True, eq=False)
class _Candidate:
    """`unit` is the lowest one of the weight, and `cost` the entry bits that it usually takes."""

    bit: Wire
    weight: int
    magnitude: int
    unit: int
    cost: float

    @classmethod
    def of(cls, bit: Wire, weight: int, size: int) -> _Candidate:
        unit = lowest_one(weight)
        cost = float(entry_bits_per_input(abs(weight) // unit, size))
        return cls(bit, weight, abs(weight), unit, cost)


def _filled(pool: Sequence[_Candidate], size: int, room: int) -> list[_Candidate]:
    """The first of the pool, with the next ones whose magnitudes fit in `room` beside it."""
    members, room = [pool[0]], room - pool[0].magnitude
    for candidate in pool[1:]:
        if not (left := size - len(members)):
            break
        if candidate.magnitude <= min(room, _UNEVENNESS * room / left):
            members.append(candidate)
            room -= candidate.magnitude
    return members


def _saving(members: Sequence[_Candidate]) -> float:
    width = (sum(member.magnitude for member in members) // members[0].unit).bit_length()
    return sum(member.cost for member in members) - width
