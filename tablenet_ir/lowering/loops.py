"""Lowers the nodes that start and end a loop, and that take tensors into it and out of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.ir import ops
from tablenet_ir.lowering import wishes
from tablenet_ir.lowering.inputs import LayerInputs
from tablenet_ir.lowering.requantize import requantize
from tablenet_ir.lowering.values import Value, power_of_two, varies
from tablenet_ir.quantize import operands
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.grids import LEAST_STEP, Grid
from tablenet_ir.support.arrays import Array, compact

# A carried tensor is rounded in every turn and takes little memory, so it keeps many bits.
_CARRIED_BITS = 24
_STACKED_CODING = Coding(16, per_channel=True)  # of a sequence that no layer reads
_MOST_FINE_BITS_TO_NARROW = 12  # a design with finer functions would notice that coding


class Loops:
    """`value` lowers any tensor. The `precise` ones keep all their bits."""

    def __init__(
        self,
        inputs: LayerInputs,
        value: Callable[[str, Grid | None], Value],
        precise: frozenset[str],
    ) -> None:
        self.inputs, self.value, self.precise = inputs, value, precise
        self.emit, self.topology, self.design = inputs.emit, inputs.topology, inputs.design
        self._left: dict[str, Value] = {}  # by exit, what it takes out of its loop

    def wish(self, name: str) -> Grid | None:
        """For a tensor that is handed to the next turn, a wish for the step that carries it."""
        carry = next((c for c, x in self.topology.handed.items() if x == name), None)
        grid = self._carried_grid(carry) if carry else None
        return wishes.scale_only(grid)

    def lower(self, node: g.LoopNode, want: Grid | None) -> Value:
        emit = self.emit
        if isinstance(node, g.Loop):
            return Value(emit.op(ops.Loop, "turns", node.turns, reverse=node.reverse))
        if isinstance(node, g.End):
            return self._end(node)
        mark = self.value(node.inputs[1], None).name
        if isinstance(node, g.Item):
            x = self._same_at_all_times(self.value(node.inputs[0], wishes.scale_only(want)))
            return x.at(emit.op(ops.Item, "x", mark, x.name))
        if isinstance(node, g.Carry):
            grid = self._carried_grid(node.name)
            x = self._initial(node, grid)
            bounds = {"min": grid.low, "max": grid.high} if grid else {}
            return x.at(emit.op(ops.Carry, "state", mark, x.name, **bounds))
        x, kind = self._left[node.name], ops.Stack if isinstance(node, g.Stack) else ops.Last
        return x.at(emit.op(kind, "y", mark, x.name))

    def _same_at_all_times(self, x: Value) -> Value:
        """A sequence whose codes mean the same at every position, as one body needs them to."""
        emit, shape, time = self.emit, self.emit.info(x).shape, (1,)
        if varies(x.floor, shape, time) or varies(x.ceiling, shape, time):
            x = emit.unclipped(x)
        if varies(x.offset, shape, time):
            x = emit.centred(x)
        return emit.levelled(x, time) if varies(x.scale, shape, time) else x

    def _carried_grid(self, carry: str) -> Grid | None:
        """None for floats. Steps are powers of two, which products reach by shifts."""
        stats = self.inputs.calibration.stats
        if self.design.floating or carry not in stats:
            return None
        seen = [stats[name] for name in (carry, self.topology.handed[carry])]
        reach, half = np.maximum(*map(operands.ceiling, seen)), 2 ** (_CARRIED_BITS - 1)
        step = np.exp2(np.ceil(np.log2(np.maximum(reach / half, LEAST_STEP))))
        return Grid(compact(np.asarray(step)), -half, half - 1, strict=True, centred=True)

    def _initial(self, node: g.Carry, grid: Grid | None) -> Value:
        emit, start = self.emit, self.topology.nodes.get(node.inputs[0])
        if not isinstance(start, g.Constant):
            return self._carried(self.value(node.inputs[0], wishes.scale_only(grid)), grid)
        data: Array = start.value.astype(np.float32)
        if grid:
            data = grid.encode(data.astype(np.float64)).astype(np.int64)
        name = emit.op(ops.Broadcast, "start", emit.const("start", data))
        return Value(name, grid.step) if grid else Value(name)

    def _carried(self, x: Value, grid: Grid | None) -> Value:
        """A value exactly as a loop carries it: on the grid, or as floats with a scale of 1."""
        emit = self.emit
        if grid:
            return Value(requantize(emit, x, grid).name, grid.step)
        x = emit.floated(emit.settled(x))
        exponents = power_of_two(x.scale)
        if exponents is not None and exponents.min() >= 0:
            return Value(emit.shift(x, -exponents).name)
        return Value(emit.rescaled(x, np.ones(())).name)

    def _end(self, node: g.End) -> Value:
        """Lowers all that is left of the body, since no op of it can follow the end."""
        parts = [self.value(node.loop, None).name]
        handed: dict[str, Value] = {}
        for carry, following in node.handed.items():
            grid = self._carried_grid(carry)
            parts.append(self.value(carry, None).name)
            handed[following] = self._carried(self.value(following, None), grid)
            parts.append(handed[following].name)
        for other in self.topology.graph.nodes:
            if isinstance(other, g.Exit) and other.end == node.name:
                self._left[other.name] = self._leaving(other, handed)
        return Value(self.emit.op(ops.End, "turns", tuple(parts)))

    def _leaving(self, node: g.Exit, handed: dict[str, Value]) -> Value:
        """What an exit takes. A sequence is narrowed before it is stored, to save memory."""

        def operand(want: Grid | None) -> Value:
            return handed.get(node.inputs[0]) or self.value(node.inputs[0], wishes.unnamed(want))

        if isinstance(node, g.Last):
            return operand(None)
        if coding := self.inputs.anchors.get(node.name):
            return self.inputs.quantized(node.name, coding, operand)
        is_fine = self.design.fine_bits > _MOST_FINE_BITS_TO_NARROW or node.name in self.precise
        if is_fine or self.design.floating:
            return operand(None)
        grid = self.inputs.grid(node.name, _STACKED_CODING)
        assert grid is not None
        # Powers of two keep to the step that the state has, and to one step where that serves.
        grid = replace(grid, step=compact(np.exp2(np.ceil(np.log2(grid.step)))))
        return requantize(self.emit, operand(grid), grid)
