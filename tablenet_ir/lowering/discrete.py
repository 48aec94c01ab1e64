"""Connects the lowering of integers, comparisons, gates and masks to that of floats."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.integers import Exact, Lookup, ToInteger
from tablenet_ir.frontend.selection import Chosen, Compare, Gate, Masked
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.ir import ops
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.types import Scalar
from tablenet_ir.lowering import arithmetic, boundary, selection, wishes
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.integers import circuits, lookups
from tablenet_ir.lowering.integers.domains import find_domains, range_from_floats
from tablenet_ir.lowering.integers.nodes import IntegerNodes, to_integer
from tablenet_ir.lowering.integers.plan import Plan
from tablenet_ir.lowering.requantize import requantize
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize.calibration import Calibration
from tablenet_ir.quantize.grids import Grid

_SWITCH_UNITS = 2**6  # codes from 0 to 1 of a float input whose samples are all 0 or 1
_SWITCH_REACH = 2**7 - 1
_MASK_UNITS = 2**9  # the same for a ready-made mask, which then saturates just below MASKED_INPUT
_MASK_REACH = 2**24


class DiscreteNodes:
    """`value` lowers any tensor. `domains` has the ranges to which some inputs are held."""

    def __init__(
        self,
        emit: Emitter,
        topology: Topology,
        calibration: Calibration,
        value: Callable[[str, Grid | None], Value],
    ) -> None:
        self.emit, self.topology, self.calibration, self.value = emit, topology, calibration, value
        self.plan = Plan(topology)
        self.domains = find_domains(self.plan, calibration)
        self.integers = IntegerNodes(emit, self.plan, self._from_floats)

    def lower(self, name: str, want: Grid | None) -> Value | None:
        """A tensor's value, or None if it is none of this module's business."""
        emit, node = self.emit, self.topology.nodes.get(name)
        if name in self.plan.exact and name in self.plan.whole:
            return self.integers.as_value(name, want)
        match node:
            case None if name in self.topology.mask_inputs and self.calibration.stats:
                return self._fixed_input(name, _MASK_UNITS, _MASK_REACH)
            case None if self._is_switch(name):
                # Both 0 and 1 get an exact code, even where calibration saw only one of them.
                return self._fixed_input(name, _SWITCH_UNITS, _SWITCH_REACH)
            case Chosen():
                return self.value(node.inputs[0], wishes.unnamed(want))
            case Gate():
                bit = circuits.clamped(emit, self.integers.of(node.inputs[1]), 0, 1)
                return selection.gate(emit, self._operand(node, want), bit)
            case Masked():
                return self._masked(node, want)
            case Lookup():
                return lookups.embedding(emit, node.rows, self.integers.of(node.inputs[0]), want)
        return None

    def input(self, port: g.Port) -> Input:
        """Masks and exact integers have no range of typical values to be warned about."""
        name = port.tensor
        found = boundary.input_port(port, self.calibration.stats.get(name))
        is_mask = name in self.topology.mask_inputs or port.dtype.kind == "b"
        if is_mask or not self.plan.needs_typical_values(name):
            found = replace(found, range=())
        elif self._is_switch(name):
            found = replace(found, range=(0.0, 1.0))
        return replace(found, accepts=self.domains.get(name, ()))

    def visit(self, node: g.Node) -> None:
        """Exact nodes take no wishes, so they are lowered in the graph's order."""
        if node.name in self.plan.exact:
            step = node.step if isinstance(node, Exact) else node
            names = (getattr(step, "label", ""), getattr(step, "kind", ""), type(step).__name__)
            self.emit.stem = next(filter(None, names)).lower()
            self.integers.of(node.name)

    def output(self, port: g.Port) -> Output | None:
        """An output of exact integers, or None for any other."""
        if port.dtype.kind == "f" or port.tensor not in self.plan.exact:
            return None
        self.emit.stem, held = port.name, Scalar.of(port.dtype)
        name = circuits.clamped(self.emit, self.integers.of(port.tensor), held.min, held.max)
        return boundary.output_port(port, name)

    def _operand(self, node: g.Node, want: Grid | None) -> Value:
        """The first input, which may be shorter than the result along some axes."""
        name, wish = node.inputs[0], wishes.scale_only(want)
        fits = wish is not None and wish.step.shape in ((), self.topology.graph.shapes[name][-1:])
        return self.value(name, wish if fits else None)

    def _masked(self, node: Masked, want: Grid | None) -> Value:
        scores, producer = self._operand(node, want), self.topology.nodes.get(node.inputs[1])
        mask = (
            producer.value if isinstance(producer, g.Constant) else self.value(node.inputs[1], None)
        )
        stats = self.calibration.stats.get(node.inputs[0])
        return selection.masked(
            self.emit, scores, mask, stats.peak if stats and node.is_visible else 0
        )

    def _is_switch(self, name: str) -> bool:
        stats = self.calibration.stats.get(name)
        if stats is None or name not in self.plan.float_switches:
            return False
        return all(np.isin(seen, (0, 1)).all() for seen in (stats.rows, stats.low, stats.high))

    def _fixed_input(self, name: str, units: int, reach: int) -> Value:
        port = f"%{self.topology.ports[name].name}"
        codes = self.emit.op(ops.Quantize, "q", port, scale=float(units), min=-reach, max=reach)
        return Value(codes, np.asarray(1 / units))

    def _from_floats(self, name: str) -> str:
        emit, node = self.emit, self.topology.nodes.get(name)
        low, high = range_from_floats(self.plan, self.calibration, name)
        if isinstance(node, Compare):
            source = self.topology.nodes.get(node.inputs[0])
            if isinstance(source, g.Map) and source.label == "abs":  # as in `abs(x) > epsilon`
                x = selection.magnitude(emit, self.value(source.inputs[0], None))
                return selection.compare(emit, node, x)
            return selection.compare(emit, node, self.value(node.inputs[0], None))
        if isinstance(node, g.Reduce) and node.kind == "argmax":
            return arithmetic.reduce(emit, node, self.value(node.inputs[0], None)).name
        if isinstance(node, ToInteger):
            x = self.value(node.inputs[0], Grid.wish(np.ones(()), strict=True))
            return circuits.clamped(emit, to_integer(emit, x, high, node.direction), low, high)
        # The codes of a quantized model, which are whole already.
        grid = Grid(np.ones(()), low, high, strict=True, centred=True)
        return requantize(emit, self.value(name, Grid.wish(grid.step, strict=True)), grid).name
