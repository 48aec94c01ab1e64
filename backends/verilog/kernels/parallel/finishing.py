"""What the parallel design does besides adding: clamps, function tables and comparisons."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tablenet_ir.backends.verilog.code.syntax import number, signed_bits
from tablenet_ir.backends.verilog.kernels.parallel.netlist import LEVELS_PER_CLOCK, Netlist
from tablenet_ir.backends.verilog.kernels.parallel.numbers import Bit, Moment, Number, width_of
from tablenet_ir.backends.verilog.kernels.parallel.tables import Table, index_bits, lowest_one
from tablenet_ir.support.arrays import Array


def clamped(netlist: Netlist, x: Number, least: int, most: int) -> Number:
    low, high = (min(max(end, least), most) for end in (x.low, x.high))
    if low == high or (low, high) == (x.low, x.high):
        return Number.of(list(x.bits), low, high)
    ready, width = _before_a_register(netlist, x.bits), width_of(low, high)
    value = netlist.read(x.resized(width), ready.stage)
    if x.high > most:
        value = f"{_is_above(netlist, x, most, ready.stage)} ? {number(most, width)} : {value}"
    if x.low < least:
        value = f"{_is_below(netlist, x, least, ready.stage)} ? {number(least, width)} : {value}"
    return Number.of(netlist.wire("clamped", width, value, ready), low, high)


def mapped(netlist: Netlist, x: Number, entries: Array, first: int) -> Number:
    """`entries[x - first]`."""
    inputs = np.clip(index_bits(len(x.bits)) @ np.array(x.worths), x.low, x.high)
    table = Table.of(x.bits, entries[inputs - first].astype(np.int64))
    low, high = int(table.entries.min()), int(table.entries.max())
    if low == high:
        return Number.constant(low)
    ready = _before_a_register(netlist, x.bits)
    bits = netlist.table(table.index, table.entries, width_of(low, high), ready)
    return Number.of(bits, low, high)


def winner(netlist: Netlist, players: Sequence[Sequence[Number]], is_least: bool) -> list[Number]:
    """The player whose first number is greatest, or least. Of equals, the earliest wins."""
    if len(players) == 1:
        return list(players[0])
    half = len(players) // 2
    early, late = (winner(netlist, some, is_least) for some in (players[:half], players[half:]))
    x, y = (early[0], late[0]) if is_least else (late[0], early[0])
    if x.low > y.high or x.high <= y.low:
        return late if x.low > y.high else early
    ready = _before_a_register(netlist, [bit for n in (*early, *late) for bit in n.bits])
    late_wins = netlist.wire("later", 1, _is_greater(netlist, x, y, ready.stage), ready)
    chosen = []
    for a, b in zip(early, late, strict=True):
        low, high = min(a.low, b.low), max(a.high, b.high)
        width = width_of(low, high)
        operands = (late_wins, b.resized(width), a.resized(width))
        value = "{} ? {} : {}".format(*(netlist.read(bits, ready.stage) for bits in operands))
        chosen.append(Number.of(netlist.wire("winner", width, value, ready), low, high))
    return chosen


def _before_a_register(netlist: Netlist, bits: Sequence[Bit]) -> Moment:
    """For logic that is deep, or that many will read: nothing follows it in its stage."""
    return Moment(netlist.after(bits).stage, LEVELS_PER_CLOCK)


def _is_greater(netlist: Netlist, x: Number, y: Number, stage: int) -> str:
    width = signed_bits(x.low, x.high, y.low, y.high)
    left, right = (netlist.read(n.resized(width), stage) for n in (x, y))
    return f"$signed({left}) > $signed({right})"


def _is_above(netlist: Netlist, x: Number, limit: int, stage: int) -> str:
    """A limit such as 63 needs only a look at the bits above it. `x.low` is not above it."""
    if limit < 0 or lowest_one(limit + 1) != limit + 1:
        return _is_greater(netlist, x, Number.constant(limit), stage)
    # A negative number has such bits too, and is told apart by its sign.
    top = x.bits[limit.bit_length() : len(x.bits) - (x.low < 0)]
    sign = f" && !{netlist.read(x.bits[-1:], stage)}" if x.low < 0 else ""
    return f"|{netlist.read(top, stage)}{sign}"


def _is_below(netlist: Netlist, x: Number, limit: int, stage: int) -> str:
    """A limit such as 0 or -32 needs only a look at the sign, and the bits above the limit."""
    if limit > 0 or lowest_one(limit) != -limit:
        return _is_greater(netlist, Number.constant(limit), x, stage)
    sign = netlist.read(x.bits[-1:], stage)
    top = x.bits[(-limit).bit_length() - 1 : -1]
    return f"{sign} && ~&{netlist.read(top, stage)}" if limit else sign
