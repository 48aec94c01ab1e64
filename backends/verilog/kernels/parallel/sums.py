"""Adds up one output: chains of tables and adders, and then a tree over the chains."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tablenet_ir.backends.verilog.kernels.parallel.netlist import Netlist
from tablenet_ir.backends.verilog.kernels.parallel.numbers import (
    Bit,
    Moment,
    Number,
    Wire,
    width_of,
)
from tablenet_ir.backends.verilog.kernels.parallel.tables import (
    Table,
    Weighted,
    lowest_one,
    tables_for,
)

# Within a chain a table shares its adder's LUTs, but joining two chains takes LUTs of its own.
# Longer chains are therefore smaller, and shorter ones have less latency.
_LONGEST_CHAIN = 24


@dataclass
class Total:
    """A constant, plus the weight of each bit that is set, plus a row of each table."""

    constant: int = 0
    weights: dict[Wire, int] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)

    def add_bit(self, bit: Bit, weight: int) -> None:
        if isinstance(bit, Wire):
            self.weights[bit] = self.weights.get(bit, 0) + weight
        else:
            self.constant += bit * weight

    def add(self, x: Number, weight: int) -> None:
        for bit, worth in zip(x.bits, x.worths, strict=True):
            self.add_bit(bit, worth * weight)

    def bounds(self, bits: int) -> tuple[int, int]:
        """The least and the greatest value, if that is known to fit `bits` with a sign."""
        low = sum(min(weight, 0) for weight in self.weights.values())
        high = sum(max(weight, 0) for weight in self.weights.values())
        low += self.constant + sum(int(table.entries.min()) for table in self.tables)
        high += self.constant + sum(int(table.entries.max()) for table in self.tables)
        return max(low, -(1 << bits - 1)), min(high, (1 << bits - 1) - 1)


@dataclass(frozen=True)
class _Partial:
    """A sum from 0 to `peak`, modulo 2^len(bits)."""

    bits: list[Bit]
    peak: int = 0


def summed(netlist: Netlist, total: Total, low: int, high: int, table_size: int) -> Number:
    """The total, which lies from `low` to `high`.

    Each table's least entry moves into the constant, so that no adder extends a sign. The
    constant's ones take places that a running sum has not yet reached, and so need no adder.
    """
    width = width_of(low, high)
    tables = [*total.tables, *tables_for(total.weights, table_size)]
    constant = total.constant + sum(int(table.entries.min()) for table in tables)
    tables = [replace(table, entries=table.entries - table.entries.min()) for table in tables]
    tables.sort(key=lambda table: int(table.entries.max()))
    if low == high or not tables:
        return Number.constant(low)
    partials, chains = [], -(-len(tables) // _LONGEST_CHAIN)
    for chain in np.array_split(np.arange(len(tables)), chains):
        running = _Partial([0] * width)
        for table in (tables[at] for at in chain):
            peak = int(table.entries.max()) + (table.carry[1] if table.carry else 0)
            for at in range(width):
                is_reached = (running.peak + peak) >> at or table is tables[-1]
                if constant >> at & 1 and is_reached:
                    running.bits[at], constant = 1, constant ^ 1 << at
                    running = replace(running, peak=running.peak + (1 << at))
            running = _with_table(netlist, running, table)
        partials.append(running)
    return Number.of(_tree(netlist, partials).bits, low, high)


def _with_table(netlist: Netlist, running: _Partial, table: Table) -> _Partial:
    width, peak = len(running.bits), int(table.entries.max())
    first = _place(int(np.bitwise_or.reduce(table.entries)))
    stop = min(peak.bit_length(), width)
    lowest = min(first, _place(table.carry[1])) if table.carry else first
    ready = netlist.after([*running.bits[lowest:], *table.index, *(table.carry or [0])[:1]])
    row: list[Bit] = [0] * width
    if first < stop:
        weights = ", ".join(str(weight) for weight in reversed(table.weights))
        note = f"bits of weight {weights}, in units of {1 << first}" if weights else ""
        row[first:stop] = netlist.table(
            table.index, table.entries >> first, stop - first, ready, note
        )
    return _added(netlist, running, _Partial(row, peak), ready, table.carry)


def _tree(netlist: Netlist, partials: Sequence[_Partial]) -> _Partial:
    if len(partials) == 1:
        return partials[0]
    half = len(partials) // 2
    x, y = _tree(netlist, partials[:half]), _tree(netlist, partials[half:])
    return _added(netlist, x, y, netlist.after([*x.bits, *y.bits]))


def _added(
    netlist: Netlist, x: _Partial, y: _Partial, ready: Moment, carry: Weighted | None = None
) -> _Partial:
    """The adder starts at the carry, or at the first place where both have a bit."""
    pairs, peak = list(zip(x.bits, y.bits, strict=True)), x.peak + y.peak
    first = next((at for at, pair in enumerate(pairs) if 0 not in pair), len(pairs))
    if carry:
        first, peak = min(first, _place(carry[1])), peak + carry[1]
    bits = [a if b == 0 else b for a, b in pairs]
    if first < (stop := min(peak.bit_length(), len(bits))):
        places = slice(first, stop)
        bits[places] = netlist.adder(
            x.bits[places], y.bits[places], carry[0] if carry else 0, ready
        )
    return _Partial(bits, peak)


def _place(number: int) -> int:
    """The place of the lowest bit that is set."""
    return lowest_one(number).bit_length() - 1
