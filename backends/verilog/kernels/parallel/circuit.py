"""Gives every element of every step logic of its own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tablenet_ir.backends.verilog.code.syntax import comment
from tablenet_ir.backends.verilog.kernels.parallel.finishing import clamped, mapped, winner
from tablenet_ir.backends.verilog.kernels.parallel.netlist import Netlist
from tablenet_ir.backends.verilog.kernels.parallel.numbers import Number, Wire
from tablenet_ir.backends.verilog.kernels.parallel.sharing import share_pairs
from tablenet_ir.backends.verilog.kernels.parallel.sums import Total, summed
from tablenet_ir.backends.verilog.kernels.parallel.tables import Table, index_bits
from tablenet_ir.backends.verilog.program.boundary import Boundary
from tablenet_ir.backends.verilog.program.layers import Layer
from tablenet_ir.backends.verilog.program.steps import Step
from tablenet_ir.backends.verilog.program.views import COORDINATES


class Circuit:
    """`statements` compute the expression `frame`, behind `stages` registers, from s_axis_tdata."""

    def __init__(self, boundary: Boundary, steps: Sequence[Step], table_size: int) -> None:
        self._netlist, self._table_size = Netlist(), table_size
        self._results: list[list[Number]] = []
        given, width = boundary.inputs, 8 * boundary.inputs.code_bytes
        bits = self._netlist.given("s_axis_tdata", 8 * given.frame_bytes).bits
        ends = int(np.iinfo(given.dtype).min), int(np.iinfo(given.dtype).max)
        self._codes = (Number.of(bits[at : at + width], *ends) for at in range(0, len(bits), width))
        for step in steps:
            self._results.append(self._step(step))
        frame = [
            bit
            for step, results in zip(steps, self._results, strict=True)
            if step.destination == "stream"
            for result in results
            for bit in result.resized(8 * boundary.outputs.code_bytes)
        ]
        last = (bit.word.ready.stage for bit in frame if isinstance(bit, Wire))
        self.stages = 1 + max(last, default=0)
        code_bits = 8 * boundary.outputs.code_bytes
        self.frame = [
            self._netlist.read(frame[at : at + code_bits], self.stages)
            for at in range(0, len(frame), code_bits)
        ]
        self.statements = self._netlist.text()

    def _step(self, step: Step) -> list[Number]:
        netlist, at, info = self._netlist, len(self._results), step.info
        addends = [0] * info.size if step.addend is None else step.addend.tolist()
        lows, highs = (np.broadcast_to(x, info.shape).ravel().tolist() for x in (info.lo, info.hi))
        results: list[Number] = []
        for number, vector in enumerate(self._vectors(step)):
            netlist.section(f"s{at}", f"Step {at}, {comment(step.name)}: what outputs share.")
            totals = self._totals(step, number, vector)
            for total, addend in zip(totals, addends[len(results) :], strict=False):
                total.constant += addend
            bounds = [total.bounds(step.total_bits) for total in totals]
            share_pairs(netlist, vector if step.layer else [], totals, self._table_size)
            for total, (low, high) in zip(totals, bounds, strict=True):
                n = len(results)
                netlist.section(f"s{at}e{n}", f"Step {at}, {comment(step.name)}: element {n}.")
                x = _as_it_is(total, vector) or summed(netlist, total, low, high, self._table_size)
                results.append(self._finished(step, n, x).within(lows[n], highs[n]))
        return results

    def _vectors(self, step: Step) -> list[list[Number]]:
        """What each result reads, or for a layer each group of results."""
        if step.source == "stream":
            return [[next(self._codes)] for _ in range(step.info.size)]
        if step.reads is None:
            return [list(self._results[-1])]
        return [
            [
                self._results[buffer][offset] if inside else Number.constant(fill)
                for buffer, offset, inside, fill in vector
            ]
            for vector in np.moveaxis(step.reads.tracks[:COORDINATES], 0, -1).tolist()
        ]

    def _totals(self, step: Step, number: int, vector: list[Number]) -> list[Total]:
        """The results for one vector. A comparison replaces the vector by its result."""
        if step.layer:
            return _layer_totals(step.layer, number % step.layer.groups, vector)
        if step.source in ("min", "max", "argmax"):
            players = [
                [x, Number.constant(at)] if step.source == "argmax" else [x]
                for at, x in enumerate(vector)
            ]
            vector[:] = winner(self._netlist, players, step.source == "min")[-1:]
        total = Total()
        for at, x in enumerate(vector):
            total.add(x, -1 if at and step.source == "sub" else 1)
        return [total]

    def _finished(self, step: Step, element: int, x: Number) -> Number:
        if step.shift is not None:
            x = x.shifted(int(step.shift[element]))
        if step.limits is not None:
            x = clamped(self._netlist, x, *(int(limit[element]) for limit in step.limits))
        if step.table and step.mapped:
            entries = step.table.data[element % len(step.table.data)]
            x = x.within(step.mapped.min, step.mapped.max)
            x = mapped(self._netlist, x, entries, step.table.first)
        return x


def _as_it_is(total: Total, vector: Sequence[Number]) -> Number | None:
    """The vector's first number, if the total is just that."""
    alone = Total()
    alone.add(vector[0], 1)
    return vector[0] if total == alone else None


def _layer_totals(layer: Layer, group: int, vector: Sequence[Number]) -> list[Total]:
    """Where a column of a chunk's table is linear in its index, it becomes a weight per bit."""
    totals = [Total() for _ in range(layer.width)]
    for chunk, rows in enumerate(layer.rows[group]):
        codes = vector[chunk * layer.slots : (chunk + 1) * layer.slots]
        for term in layer.terms:
            planes = layer.digit_planes(term)
            index = [0 if at is None else x.bit(at) for x in reversed(codes) for at in planes]
            table = Table.of(index, rows)
            entries = (table.entries - table.entries[0]) * term.weight
            weights = entries[1 << np.arange(len(table.index))]
            is_linear = (index_bits(len(table.index)) @ weights == entries).all(axis=0)
            for at, (total, column) in enumerate(zip(totals, weights.T.tolist(), strict=True)):
                total.constant += int(table.entries[0, at]) * term.weight
                if is_linear[at]:
                    for wire, weight in zip(table.index, column, strict=True):
                        total.add_bit(wire, weight)
                else:
                    total.tables.append(Table(table.index, entries[:, at]))
    return totals
