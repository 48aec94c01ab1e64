"""Lowers the nodes that read logarithms, and keeps tensors as logarithms from one to the next.

A chain such as square, sum, root and product spans far more than 32 bits in the middle. It enters
the logarithms once, and leaves them where some other node asks for plain numbers.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tablenet_ir.design.layer import ModelDesign
from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.lowering import arithmetic, movement, recognition
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.functions import Columns, code_columns, softmax, tabulate
from tablenet_ir.lowering.log_tables import log_columns, tabulate_logarithm
from tablenet_ir.lowering.logarithms import (
    FEW_OCTAVES,
    MANY_OCTAVES,
    Logarithms,
    LogValue,
    can_encode,
    octaves_of,
)
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize import operands
from tablenet_ir.quantize.calibration import Calibration
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.quantize.roles import is_product
from tablenet_ir.support.arrays import Array

_TOO_QUIET = 2.0**-17  # of the peak; plain integers have about four bits left for such values
_LONGEST_CHAIN = 24  # of sums and moves that stay in logarithms; this bounds recursion
_SPARE_OCTAVES = 3  # below a consumer's step, so that rounding twice adds little error


class WideNodes:
    """`value` lowers a tensor to plain numbers; `codes` gives a function's operand on its grid."""

    def __init__(
        self,
        emit: Emitter,
        topology: Topology,
        calibration: Calibration,
        design: ModelDesign,
        value: Callable[[str], Value],
        codes: Callable[[g.Map], Value],
    ) -> None:
        self.emit, self.topology, self.calibration = emit, topology, calibration
        self.names, self.value, self.codes = design.precision.wide, value, codes
        self.logarithms = Logarithms(emit, operands.fraction_bits(design.fine_bits))
        self.softmax_bits = design.fine_bits + 1
        self._found: dict[str, LogValue] = {}
        # For each tensor that is best computed in logarithms, the length of its chain so far.
        self._chains: dict[str, float] = {}
        # The tensors that a wide node has rounded to a relative precision already.
        self._rounded = set(self.names)
        if self.names:
            self._find_chains()

    def _find_chains(self) -> None:
        for name, port in self.topology.ports.items():
            if port.dtype.kind != "b" and can_encode(self.calibration.stats[name].peak):
                self._chains[name] = 0
        for node in self.topology.graph.nodes:
            if self._starts_chain(node):
                self._chains[node.name] = 0
                continue
            length = 1 + max((self._chains.get(name, math.inf) for name in node.inputs), default=0)
            if length <= _LONGEST_CHAIN and self._continues_chain(node):
                self._chains[node.name] = length
                if self._rounded.issuperset(node.inputs):
                    self._rounded.add(node.name)

    def _starts_chain(self, node: g.Node) -> bool:
        """Whether a node can give a logarithm, whatever its operands are."""
        if isinstance(node, g.Softmax):
            return not node.log
        if not isinstance(node, g.Map):
            return is_product(node) and node.name in self.names
        if node.name in self.names:
            return not self._slopes(node)
        return not (self.topology.is_whole(node.inputs[0]) or self._is_signed(node.name))

    def _continues_chain(self, node: g.Node) -> bool:
        """Whether a node can work on the logarithms of its operands."""
        unsigned = not any(map(self._is_signed, node.inputs))
        match node:
            case g.Affine():
                only_adds = unsigned and (node.offset >= 0).all()
                return bool((node.scale >= 0).all() and (only_adds or not node.offset.any()))
            case g.Clip():
                return unsigned and node.high > 0
            case g.Binary(kind="subtract"):
                return self._may_cancel(node)
            case g.Binary(kind="add") | g.Reduce(kind="sum") | g.Pool(kind="sum"):
                return unsigned or self._may_cancel(node)
            case g.Reduce(kind="max"):
                return unsigned
        return isinstance(node, g.Reshape | g.Transpose | g.Take | g.Concat)

    def _may_cancel(self, node: g.Node) -> bool:
        """Whether terms of both signs may be added in logarithms.

        Cancelling magnifies their rounding. That is accepted if they are rounded already, or if
        they span so much that plain integers would hold the quiet ones even less well.
        """
        if self._rounded.issuperset(node.inputs):
            return True
        return all(self.calibration.stats[name].quiet < _TOO_QUIET for name in node.inputs)

    def _is_signed(self, name: str) -> bool:
        return self.calibration.stats[name].is_signed

    def lower(self, node: g.Map | g.Binary, want: Grid | None) -> Value:
        """A wide function or product as plain numbers."""
        stats = self.calibration.stats[node.name]
        if isinstance(node, g.Map) and (slopes := self._slopes(node)):
            return self._kinked(node, slopes)
        if isinstance(node, g.Map) and not self._power(node):
            return tabulate(self.emit, node, self._columns(node), stats, want, precise=True)
        top, octaves = operands.ceiling(stats), MANY_OCTAVES
        base = want.step if want is not None and want.step.ndim <= 1 else np.ones(())
        if want is not None and want.final and max(want.step.ndim, want.origin.ndim) <= 1:
            ends = (want.origin + want.step * end for end in (want.low, want.high))
            top = 1.01 * np.maximum(*map(np.abs, ends))
            if (top / want.step).max() <= 2 ** (FEW_OCTAVES - _SPARE_OCTAVES):
                octaves = FEW_OCTAVES
        unit = base * np.exp2(np.ceil(np.log2(top / base)) - octaves)
        return self.logarithms.numbers(self.logarithm(node.name), np.asarray(unit), octaves)

    def logarithm(self, name: str) -> LogValue:
        if name not in self._found:
            node, outer = self.topology.nodes.get(name), self.emit.stem
            if isinstance(node, g.Map):  # its ops and its table are named after it
                self.emit.stem = node.label.split(",")[0]
            self._found[name] = self._logarithm(name)
            self.emit.stem = outer
        return self._found[name]

    def _logarithm(self, name: str) -> LogValue:
        logarithms, stats = self.logarithms, self.calibration.stats[name]
        if name not in self._chains:
            return logarithms.of(self.value(name), stats.is_signed, stats.peak)
        if port := self.topology.ports.get(name):
            return logarithms.of(Value(f"%{port.name}"), stats.is_signed, stats.peak)
        node = self.topology.nodes[name]
        if isinstance(node, g.Map):
            return self._function(node)
        if isinstance(node, g.Softmax):
            natural = softmax(self.emit, self.value(node.inputs[0]), True, self.softmax_bits)
            return logarithms.from_natural(natural)
        xs = [self.logarithm(operand) for operand in node.inputs]
        match node:
            case g.Binary(kind="multiply"):
                return logarithms.product(*xs)
            case g.Reduce(kind="max"):
                return LogValue(arithmetic.reduce(self.emit, node, xs[0].size))
            case g.Binary() | g.Reduce():
                return logarithms.total(node, xs, stats.is_signed)
            case g.Pool():
                return logarithms.pooled(node, xs[0], stats.is_signed)
            case g.Affine():
                return self._affine(node, xs[0])
            case g.Clip():
                low = math.log2(node.low) if node.low > 0 else -math.inf
                return LogValue(self.emit.unclipped(xs[0].size.clipped(low, math.log2(node.high))))
            case g.Concat():
                return logarithms.joined(xs, node.axis)
        assert isinstance(node, g.Reshape | g.Transpose | g.Take)
        return logarithms.moved(node, xs[0])

    def _affine(self, node: g.Affine, x: LogValue) -> LogValue:
        scaled = replace(x, size=x.size.affine(np.ones(()), octaves_of(node.scale)))
        if not node.offset.any():
            return scaled
        rank = len(self.topology.graph.shapes[node.name])
        offset = self.logarithms.constant(np.array(node.offset, ndmin=rank))
        return self.logarithms.total(g.Binary("", (), "add"), [scaled, offset], signed=False)

    def _function(self, node: g.Map) -> LogValue:
        if node.name not in self.names:
            columns = code_columns(self.emit, node, self.codes(node))
        elif power := self._power(node):
            x = self.logarithm(node.inputs[0])
            size = x.size.affine(np.asarray(power.exponent), np.asarray(math.log2(power.factor)))
            return LogValue(size, x.negative if power.is_odd else None)
        else:
            columns = self._columns(node)
        return tabulate_logarithm(self.logarithms, node, columns, self.calibration.stats[node.name])

    def _columns(self, node: g.Map) -> Columns:
        name, scale, offset = operands.wide_operand(self.topology, self.calibration, node)
        stats = self.calibration.stats[name]
        return log_columns(self.logarithms, node, self.logarithm(name), stats, scale, offset)

    def _power(self, node: g.Map) -> recognition.Power | None:
        (name,) = node.inputs
        if operands.wide_operand(self.topology, self.calibration, node)[0] != name:
            return None
        return recognition.as_power(node, self.calibration.stats[name])

    def _slopes(self, node: g.Map) -> tuple[Array, Array] | None:
        """The slopes of a leaky ReLU or the like, which needs neither logarithms nor a table."""
        stats = self.calibration.stats[node.inputs[0]]
        return None if self._power(node) else recognition.as_slopes(node, stats)

    def _kinked(self, node: g.Map, slopes: tuple[Array, Array]) -> Value:
        emit, zero = self.emit, np.zeros(())
        x = emit.centred(self.value(node.inputs[0]))
        halves = (
            movement.carry(emit, g.Affine("", (), slope, zero), x.clipped(*bounds))
            for slope, bounds in zip(slopes, ((-math.inf, 0.0), (0.0, math.inf)), strict=True)
        )
        return arithmetic.binary(emit, g.Binary("", (), "add"), *halves)
