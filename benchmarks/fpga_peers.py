"""Two other ways to build the sums of a parallel design: `*` by constants, and da4ml's adders.

A peer takes TableNet's own integer weights, and keeps its streams, shifts and clamps. It therefore
gives the same bits, and only the sums differ. Each adder stays a carry chain of its own, since
yosys makes merged adders larger. A peer's layer has no registers inside it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tablenet_ir.backends.verilog.code.syntax import number
from tablenet_ir.backends.verilog.kernels.parallel.circuit import Circuit
from tablenet_ir.backends.verilog.kernels.parallel.design import Parallel
from tablenet_ir.backends.verilog.kernels.parallel.numbers import Moment, Number, width_of
from tablenet_ir.backends.verilog.program.steps import Step
from tablenet_ir.support.arrays import Array

Signed = tuple[Number, bool]  # a number, and whether it is to be negated
_INPUT, _SUBTRACT = -1, 1  # da4ml's opcodes


class PeerCircuit(Circuit):
    """For dense layers whose tables have one bit in each index."""

    def products(self, xs: Sequence[Number], weights: Array) -> list[Signed]:
        """`xs @ weights`."""
        raise NotImplementedError

    def _step(self, step: Step) -> list[Number]:
        if step.layer is None:
            return super()._step(step)
        (xs,), layer, info = self._vectors(step), step.layer, step.info
        assert layer.index_bits == 1 and step.addend is not None
        self._netlist.section(f"s{len(self._results)}", "A layer.")
        self._moment = Moment(self._netlist.after(b for x in xs for b in x.bits).stage, 0)
        unit = min(abs(term.weight) for term in layer.terms)
        sums = self.products(xs, layer.rows[0, :, 1] * unit)
        lows, highs = (np.broadcast_to(x, info.shape).tolist() for x in (info.lo, info.hi))
        results = []
        for n, (total, bias) in enumerate(zip(sums, step.addend.tolist(), strict=True)):
            biased = self.added((Number.constant(bias), False), total)[0]
            results.append(self._finished(step, n, biased).within(lows[n], highs[n]))
        return results

    def added(self, first: Signed, second: Signed) -> Signed:
        """One adder or subtractor, which starts above the bits that need none."""
        if first[1] and not second[1]:
            first, second = second, first
        (a, is_negated), (b, subtracts) = first, (second[0], first[1] != second[1])
        if not subtracts and _zeros_below(a) > _zeros_below(b):
            a, b = b, a
        ends = (a.low - b.high, a.high - b.low) if subtracts else (a.low + b.low, a.high + b.high)
        width, netlist, stage = width_of(*ends), self._netlist, self._moment.stage
        bits, start = a.resized(width), min(_zeros_below(b), width)
        if start < width:
            left, right = (netlist.read([0, *x.resized(width)[start:]], stage) for x in (a, b))
            value = f"{left} {'-' if subtracts else '+'} {right}"
            bits[start:] = netlist.wire("sum", width - start + 1, value, self._moment)[1:]
        return Number.of(bits, *ends), is_negated


def _zeros_below(x: Number) -> int:
    return next((at for at, bit in enumerate(x.bits) if bit != 0), 2**31)


class Multipliers(PeerCircuit):
    """A `*` for each weight that is not zero, and a tree of adders for each output."""

    def products(self, xs: Sequence[Number], weights: Array) -> list[Signed]:
        return [
            self._tree([self._product(x, w) for x, w in zip(xs, column, strict=True) if w])
            for column in weights.T.tolist()
        ]

    def _product(self, x: Number, weight: int) -> Signed:
        size = abs(weight)
        zeros = (size & -size).bit_length() - 1
        if (odd := size >> zeros) > 1:
            low, high = x.low * odd, x.high * odd
            width = width_of(low, high)
            operand = self._netlist.read(x.resized(width), self._moment.stage)
            value = f"{operand} * {number(odd, width)}"
            x = Number.of(self._netlist.wire("product", width, value, self._moment), low, high)
        return x.shifted(-zeros), weight < 0

    def _tree(self, terms: list[Signed]) -> Signed:
        if len(terms) < 2:
            return terms[0] if terms else (Number.constant(0), False)
        half = len(terms) // 2
        return self.added(self._tree(terms[:half]), self._tree(terms[half:]))


class Da4ml(PeerCircuit):
    """The graph of shifts and adders that da4ml finds, with no limit on its depth."""

    def products(self, xs: Sequence[Number], weights: Array) -> list[Signed]:
        from da4ml.cmvm import solve

        ranges = [(float(x.low), float(x.high), 1.0) for x in xs]
        found = solve(np.ascontiguousarray(weights, np.float32), qintervals=ranges, adder_size=1)
        units, lows, highs = np.eye(len(xs)), *np.array([(x.low, x.high) for x in xs]).T
        values = [_Node((x, False), 0, unit) for x, unit in zip(xs, units, strict=True)]
        for stage in found.solutions:
            made: list[_Node] = []
            for op in stage.ops:
                if op.opcode == _INPUT:
                    made.append(values[op.id0].scaled(int(stage.inp_shifts[op.id0])))
                    continue
                a, b = made[op.id0], made[op.id1].scaled(int(op.data), op.opcode == _SUBTRACT)
                least, factors = min(a.exponent, b.exponent), a.factors + b.factors
                x, is_negated = self.added(a.in_units(least), b.in_units(least))
                ends = np.sort(factors * 2.0**-least * (-1) ** is_negated * [lows, highs], axis=0)
                low, high = (round(end) for end in ends.sum(axis=1))
                made.append(_Node((x.within(low, high), is_negated), least, factors))
            zero = _Node((Number.constant(0), False), 0, np.zeros(len(xs)))
            outputs = zip(stage.out_idxs, stage.out_shifts, stage.out_negs, strict=True)
            values = [(made[at] if at >= 0 else zero).scaled(int(n), neg) for at, n, neg in outputs]
        np.testing.assert_array_equal(np.transpose([value.factors for value in values]), weights)
        return [value.in_units(0) for value in values]


@dataclass(frozen=True)
class _Node:
    """`value * 2^exponent`, which is the sum of the layer's inputs times `factors`."""

    value: Signed
    exponent: int
    factors: Array

    def scaled(self, shift: int, negates: bool = False) -> _Node:
        (x, is_negated), factor = self.value, 2.0**shift * (-1 if negates else 1)
        return _Node((x, is_negated != bool(negates)), self.exponent + shift, self.factors * factor)

    def in_units(self, exponent: int) -> Signed:
        return self.value[0].shifted(exponent - self.exponent), self.value[1]


def with_circuit(design: Parallel, kind: type[PeerCircuit]) -> Parallel:
    class Peer(Parallel):
        @cached_property
        def circuit(self) -> Circuit:
            return kind(self.boundary, self.steps, self.fpga.table_inputs)

    return Peer(design.boundary, design.steps, design.fpga)
