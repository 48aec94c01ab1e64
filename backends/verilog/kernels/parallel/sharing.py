"""Adds two inputs once for all the outputs that weigh them alike.

Where outputs have the weights w for `x` and ±w << k for `y`, they can read `x ± (y << k)` instead.
That has few more bits than either, so each of them needs fewer tables.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tablenet_ir.backends.verilog.kernels.parallel.netlist import Netlist
from tablenet_ir.backends.verilog.kernels.parallel.numbers import Number, Wire, width_of
from tablenet_ir.backends.verilog.kernels.parallel.sums import Total
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets.fpga import entry_bits_per_input, odd_part

_FACTORS = np.array([1, -1, 2, -2, 4, -4, 8, -8])
_MOST_NESTED = 3  # adders in a row
_LEAST_SAVING = 1.0  # LUTs
_MOST_NUMBERS = 1024  # with more, the search for pairs would take too long


def share_pairs(
    netlist: Netlist, inputs: Sequence[Number], totals: Sequence[Total], table_size: int
) -> None:
    """Rewrites the totals, with the pair that saves the most LUTs first."""
    weighed = {x: weights for x in inputs if (weights := _weights_of(x, totals)) is not None}
    wires = [bit for x in weighed for bit in x.bits]
    if not 2 <= len(weighed) <= _MOST_NUMBERS or len(set(wires)) < len(wires):
        return
    pairs = _Pairs(weighed, table_size)
    while len(pairs.numbers) < _MOST_NUMBERS and (found := pairs.best()):
        first, second, factor = found
        x, y = pairs.numbers[first], pairs.numbers[second]
        both = _combined(netlist, x, y, factor)
        weights = pairs.take(first, second, factor, both)
        for total, weight in zip(totals, weights.tolist(), strict=True):
            if weight:
                total.add(x, -weight)
                total.add(y, -weight * factor)
                total.add(both, weight)


class _Pairs:
    """`_savings[first, second, f]` is what sharing `first + _FACTORS[f] * second` would save."""

    def __init__(self, weighed: dict[Number, Array], table_size: int) -> None:
        self.numbers, self._table_size = list(weighed), table_size
        self._weights, self._nested = np.array(list(weighed.values())), [0] * len(weighed)
        self._savings = np.zeros((len(weighed), len(weighed), len(_FACTORS)), np.float32)
        self._update(range(len(weighed)))

    def best(self) -> tuple[int, int, int] | None:
        first, second, at = np.unravel_index(self._savings.argmax(), self._savings.shape)
        if self._savings[first, second, at] < _LEAST_SAVING:
            return None
        return int(first), int(second), int(_FACTORS[at])

    def take(self, first: int, second: int, factor: int, both: Number) -> Array:
        """Moves the weights that match from the pair to `both`, and returns them."""
        weights = self._weights
        moved = weights[first] * (weights[first] * factor == weights[second])
        weights[first] -= moved
        weights[second] -= moved * factor
        self._weights = np.vstack([weights, moved])
        self.numbers.append(both)
        self._nested.append(1 + max(self._nested[first], self._nested[second]))
        self._savings = np.pad(self._savings, [(0, 1), (0, 1), (0, 0)])
        self._update([first, second, len(weights)])
        return np.asarray(moved)

    def _update(self, changed: Sequence[int]) -> None:
        widths = np.array([len(x.bits) for x in self.numbers])[:, None]
        is_open = np.array(self._nested)[:, None] < _MOST_NESTED
        shifts = np.log2(np.abs(_FACTORS))

        def saving(costs: Array, first: Array, second: Array) -> Array:
            width = np.maximum(first, second + shifts) + 1
            return np.asarray(costs * (first + second - width) - (width - 1 - shifts))

        for at in changed:
            (used,) = np.nonzero(self._weights[at])
            own, others = self._weights[at, used], self._weights[:, None, used]
            costs = entry_bits_per_input(odd_part(own), self._table_size)
            as_first = (own * _FACTORS[:, None] == others) @ costs
            as_second = (others * _FACTORS[:, None] == own) @ costs
            allowed = is_open & is_open[at]
            self._savings[at] = saving(as_first, widths[at], widths) * (allowed & (as_first > 0))
            self._savings[:, at] = saving(as_second, widths, widths[at]) * (
                allowed & (as_second > 0)
            )
            self._savings[at, at] = 0


def _weights_of(x: Number, totals: Sequence[Total]) -> Array | None:
    """Each total's weight for `x`, or None unless all weigh its bits as the bits of one number."""
    wires = [bit for bit in x.bits if isinstance(bit, Wire)]
    if len(wires) < max(len(x.bits), 2):
        return None
    found = np.array([[total.weights.get(wire, 0) for wire in wires] for total in totals])
    return found[:, 0] if (found == found[:, :1] * x.worths).all() else None


def _combined(netlist: Netlist, x: Number, y: Number, factor: int) -> Number:
    """`x + factor * y`, where the factor is a power of two with a sign."""
    shift, ends = abs(factor).bit_length() - 1, (y.low * factor, y.high * factor)
    low, high = x.low + min(ends), x.high + max(ends)
    bits, ready = x.resized(width_of(low, high)), netlist.after([*x.bits, *y.bits])
    left, right = bits[shift:], y.resized(len(bits) - shift)
    if factor > 0:
        bits[shift:] = netlist.adder(left, right, 0, ready)
    else:
        value = f"{netlist.read(left, ready.stage)} - {netlist.read(right, ready.stage)}"
        bits[shift:] = netlist.wire("difference", len(left), value, ready)
    return Number.of(bits, low, high)
