"""Walks the float graph and lowers each node, handing wishes for scales back to producers.

A node is lowered when its result is first needed, and is told what grid that will be put on. A
table can take any scale for free, so the layer before it picks the one that needs only a shift.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.design.layer import ModelDesign
from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import CARRIERS, Topology
from tablenet_ir.frontend.training import TrainedQuantize
from tablenet_ir.ir.errors import RuleError
from tablenet_ir.ir.loops import in_running_order
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Output
from tablenet_ir.ir.types import Scalar
from tablenet_ir.lowering import arithmetic, boundary, functions, movement, states, wishes
from tablenet_ir.lowering.discrete import DiscreteNodes
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.inputs import LayerInputs
from tablenet_ir.lowering.layers import lower_layer
from tablenet_ir.lowering.loops import Loops
from tablenet_ir.lowering.requantize import proved_grid, requantize
from tablenet_ir.lowering.trained import lower_rounding
from tablenet_ir.lowering.values import Value
from tablenet_ir.lowering.wide import WideNodes
from tablenet_ir.quantize import operands
from tablenet_ir.quantize.calibration import Calibration
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.grid_choice import own_grid
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.quantize.roles import precise_tensors
from tablenet_ir.quantize.states import tensors_of_states
from tablenet_ir.quantize.trained import is_trained, weight_steps
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.progress import track

_LONGEST_WAIT = 40  # nodes in a row that may be lowered on demand; this bounds recursion


@dataclass(frozen=True)
class Lowered:
    """`tables` gives, per layer node, the table of its lowest plane."""

    module: Module
    tables: dict[str, str]


def lower(topology: Topology, calibration: Calibration, design: ModelDesign) -> Lowered:
    return _Lowering(topology, calibration, design).run()


class _Lowering:
    def __init__(self, topology: Topology, calibration: Calibration, design: ModelDesign) -> None:
        self.topology, self.calibration, self.design = topology, calibration, design
        self.shapes, self.emit = topology.graph.shapes, Emitter(topology.graph.kept)
        self.precision, self.in_states = design.precision, tensors_of_states(topology.graph)
        self.precise = precise_tensors(topology, design.precision) | self.in_states
        context = self.emit, topology, calibration, design, self.value
        self.inputs = LayerInputs(*context, self.precise)
        self.wide = WideNodes(*context, self._map_operand)
        self.discrete = DiscreteNodes(self.emit, topology, calibration, self.value)
        self.loops = Loops(self.inputs, self.value, self.precise)
        self.values: dict[str, Value] = {}
        self.tables: dict[str, str] = {}
        self.first_wishes: dict[str, Grid | None] = {}

    def run(self) -> Lowered:
        graph, waits = self.topology.graph, dict.fromkeys(self.topology.ports, 0)
        for port in graph.inputs:
            self.emit.builder.add(self.discrete.input(port))
        for node in track(graph.nodes, "Lowering"):
            pending = (waits[name] for name in node.inputs if name not in self.values)
            waits[node.name] = 1 + max(pending, default=0)
            self.discrete.visit(node)
            is_due = node.name in self.inputs.sources or isinstance(node, g.End)
            if is_due or waits[node.name] > _LONGEST_WAIT:
                self.value(node.name)
        outputs = [self.discrete.output(port) or self._output(port) for port in graph.outputs]
        module = in_running_order(self.emit.builder.finish(outputs))
        states.check_carried(module, self.emit.builder.scope)
        return Lowered(module, self.tables)

    def _output(self, port: g.Port) -> Output:
        y = self.value(port.tensor, boundary.output_grid(port))
        self.emit.stem = port.name
        fed = next((x.tensor for x in self.topology.graph.inputs if x.name == port.state), "")
        if grid := self.design.state_grids.get(fed):
            return states.lower_output(self.emit, port, y, grid)
        return boundary.lower_output(self.emit, port, y)

    def value(self, name: str, want: Grid | None = None) -> Value:
        """A tensor's value. The first request may steer its scale."""
        if name not in self.values:
            node, outer = self.topology.nodes.get(name), self.emit.stem
            self.emit.stem = self._stem(name)
            if name in self.in_states:
                want = states.wish(self.design.state_grids.values())
            want = self.loops.wish(name) or want
            if want is not None and want.final and self.topology.use_counts[name] > 1:
                want = Grid.wish(want.step, want.strict or want.uniform)
            try:
                coding = self.inputs.anchors.get(name)
                if coding is None:
                    self.values[name] = self._lower(name, node, want)
                else:
                    self.values[name] = self.inputs.quantized(
                        name, coding, lambda grid: self._lower(name, node, grid)
                    )
            except RuleError as error:
                raise TableNetError(f"cannot lower the model's tensor {name!r}: {error}") from None
            self.emit.stem = outer
        return self.values[name]

    def _stem(self, name: str) -> str:
        """Ops are named after the layer, function or input that they finish."""
        node = self.topology.nodes.get(name)
        while isinstance(node, (*CARRIERS, g.Clip, g.Pool, g.Quantize)):
            name = node.inputs[0]
            node = self.topology.nodes.get(name)
        if isinstance(node, g.Linear | g.Map):
            return (node.label or name).split(",")[0]
        if node is None:
            return self.topology.ports[name].name
        return getattr(node, "kind", type(node).__name__.lower())

    def _lower(self, name: str, node: g.Node | None, want: Grid | None) -> Value:
        emit, stats = self.emit, self.calibration.stats.get(name)
        if found := self.discrete.lower(name, want):
            return found
        match node:
            case None:
                port = self.topology.ports[name]
                if grid := self.design.state_grids.get(name):
                    return states.lower_input(emit, port, grid)
                precise = name in self.precise
                return boundary.lower_input(emit, port, stats, want, self.design, precise)
            case g.Constant():
                return movement.constant(emit, node.value, float(want.step.max()) if want else 1.0)
            case g.Linear():
                return self._layer(node, want)
            case g.Clip():
                return self.value(node.inputs[0], wishes.unnamed(want)).clipped(node.low, node.high)
            case TrainedQuantize():
                return lower_rounding(emit, self.topology, node, self.value)
            case g.Quantize():
                return self._quantize(node, want)
            case g.Map():
                return self._map(node, want)
            case g.Binary(kind="multiply"):
                return self._product(node, want)
            case g.Binary():
                return self._binary(node, want)
            case g.Pool(kind="max"):
                return arithmetic.pool(emit, node, self._early(node, node.inputs[0], want))
            case g.Pool():
                return arithmetic.pool(emit, node, self._summand(node.inputs[0], want))
            case g.Reduce():
                return self._reduce(node, want)
            case g.Softmax():
                return self._softmax(node)
            case g.LoopNode():
                return self.loops.lower(node, want)
            case g.Concat():
                return self._concat(node, want)
            case _:
                x = self.value(node.inputs[0], wishes.through_carrier(node, want))
                return movement.carry(emit, node, x)

    def _layer(self, node: g.Linear, want: Grid | None) -> Value:
        """Layers with the same weights follow the first one's wish, so that their tables agree."""
        if node.name in self.precise and not (want and want.strict):
            want = wishes.of_precise(want, self.inputs.peak(node.name))
        first = self.first_wishes.setdefault(self.topology.first_tied[node.name], want)
        want = want if want is not None and want.strict else first
        x, vectors = self.inputs.codes(node), self.calibration.vectors.get(node.name)
        design = self.design.layers[node.name]
        own = is_trained(self.topology), weight_steps(self.topology, node)
        y, self.tables[node.name] = lower_layer(self.emit, node, design, x, vectors, want, *own)
        return y

    def _reduce(self, node: g.Reduce, want: Grid | None) -> Value:
        (name,), across_channels = node.inputs, node.axis == len(self.shapes[node.name])
        wish = None if node.kind == "argmax" else wishes.scale_only(want, strict=across_channels)
        x = self._summand(name, wish) if node.kind == "sum" else self.value(name, wish)
        return arithmetic.reduce(self.emit, node, x)

    def _softmax(self, node: g.Softmax) -> Value:
        (name,), bits = node.inputs, self.design.fine_bits + 1
        wish = Grid.wish(functions.softmax_step(bits), strict=True)
        x = self.value(name, None if self._is_floating(name) else wish)
        return functions.softmax(self.emit, x, node.log, bits)

    def _early(self, node: g.Node, name: str, want: Grid | None) -> Value:
        """An operand of a node that commutes with rounding, rounded first so that it moves less."""
        if want is not None and want.final:
            want = replace(want, source=name if want.source == node.name else "")
            return requantize(self.emit, self.value(name, want), want)
        return self.value(name, want)

    def _is_floating(self, name: str) -> bool:
        """Whether a tensor has no range to put a grid on, or is meant to stay in floats."""
        return self.design.floating and name not in self.topology.own_bits

    def _narrow(self, name: str, coding: Coding, grid: Grid | None) -> Value:
        x = self.value(name, grid)
        return requantize(self.emit, x, grid or proved_grid(self.emit, x, coding))

    def _quantize(self, node: g.Quantize, want: Grid | None) -> Value:
        if node.high - node.low >= 2**16:  # finer than anything that follows
            return self.value(node.inputs[0], wishes.unnamed(want))
        grid = own_grid(node)
        return self._narrow(node.inputs[0], Coding(grid.bits), grid)

    def _map(self, node: g.Map, want: Grid | None) -> Value:
        name, emit = node.inputs[0], self.emit
        stats = self.calibration.stats.get(node.name)
        if node.name in self.precision.wide:
            return self.wide.lower(node, want)
        if self.topology.is_whole(name) and (whole := self._whole_numbers(name)):
            return functions.map_codes(emit, node, whole, stats, want)
        if self._is_floating(name):
            top = self.inputs.peak(name)
            return functions.map_floats(emit, node, self.value(name), top, Scalar("f", 16))
        columns = functions.code_columns(emit, node, self._map_operand(node))
        precise = node.name in self.precise or node.name in self.precision.per_channel
        return functions.tabulate(emit, node, columns, stats, want, precise)

    def _map_operand(self, node: g.Map) -> Value:
        """The codes that index a function's table."""
        (name,), emit, bits = node.inputs, self.emit, self.design.fine_bits
        per_channel = node.name in self.precision.per_channel
        coding = operands.map_coding(math.prod(self.shapes[name][-1:]), bits, per_channel)
        grid = operands.map_grid(self.calibration, node, coding) if self.calibration.stats else None
        x = self._narrow(name, coding, grid)
        varied = x.scale.ndim or x.offset.ndim
        if varied and not operands.fits_table(functions.period(emit, node, x), 2**bits):
            x = requantize(emit, emit.settled(x), proved_grid(emit, x, Coding(bits, uniform=True)))
        return x

    def _whole_numbers(self, name: str) -> Value | None:
        """A tensor of integers with a code each, if that makes a table of a tolerable size."""
        anchor, stats = self.topology.anchor(name), self.calibration.stats.get(name)
        if anchor not in self.topology.ports or name in self.topology.own_bits:
            return self.value(name)
        if stats is None:
            return None
        low, high = 2 * min(int(stats.low.min()), 0), max(2 * int(stats.high.max()), 255)
        grid = Grid(np.asarray(1.0), low, high, strict=True, centred=True)
        return self._narrow(name, Coding(grid.bits), grid) if grid.bits <= 16 else None

    def _product(self, node: g.Binary, want: Grid | None) -> Value:
        if any(self._is_floating(name) for name in node.inputs):
            return functions.product_of_floats(
                self.emit, *(self.value(name) for name in node.inputs)
            )
        if node.name in self.precision.wide:
            return self.wide.lower(node, want)
        per_channel, factors = node.name in self.precision.per_channel, []
        coding = operands.factor_coding(self.design.fine_bits, per_channel)
        for name in node.inputs:
            has_range = name in self.calibration.stats
            grid = operands.factor_grid(self.calibration, name, coding) if has_range else None
            factors.append(self._narrow(name, coding, grid))
        return functions.product_of_codes(self.emit, *factors)

    def _is_flexible(self, name: str) -> bool:
        """Whether a tensor can still be given any scale for free."""
        while name not in self.values and name not in self.inputs.anchors:
            node = self.topology.nodes.get(name)
            if not isinstance(node, (*CARRIERS, g.Clip)):
                return node is None or isinstance(node, g.Linear | g.Map | g.Constant)
            name = node.inputs[0]
        return False

    def _binary(self, node: g.Binary, want: Grid | None) -> Value:
        terms: dict[str, Value] = {}
        wish = wishes.scale_only(want, strict=True)
        for name in sorted(node.inputs, key=self._is_flexible):
            fits = wish is not None and wish.step.shape in ((), self.shapes[name][-1:])
            term = self.value(name, wish if fits else None)
            terms[name] = arithmetic.plausible(self.emit, term, self.inputs.peak(name))
            wish = Grid.wish(terms[name].scale, strict=True)
        return arithmetic.binary(self.emit, node, *(terms[name] for name in node.inputs))

    def _summand(self, name: str, want: Grid | None) -> Value:
        """An operand of a sum over positions, narrowed so that it takes little memory."""
        coding = operands.summand_coding(len(self.shapes[name]), self.design.fine_bits)
        stays_wide = self._is_floating(name) or name in self.precise
        grid = None if stays_wide else self.inputs.grid(name, coding)
        if grid is None or name in self.topology.own_bits:
            return self.value(name, wishes.scale_only(want))
        base = np.asarray(1.0) if want is None else want.step
        step = base * np.exp2(np.ceil(np.log2(grid.step / base)))
        return self._narrow(name, coding, replace(grid, step=step))

    def _concat(self, node: g.Concat, want: Grid | None) -> Value:
        parts, first, joins_channels = [], 0, node.axis == len(self.shapes[node.name])
        for name in node.inputs:
            channels = slice(first, first := first + self.shapes[name][-1])
            share = wishes.of_part(want, channels if joins_channels else None)
            part = self._early(node, name, share)
            parts.append(movement.filling(self.emit, part, share) if joins_channels else part)
        return movement.concat(self.emit, parts, node.axis)
