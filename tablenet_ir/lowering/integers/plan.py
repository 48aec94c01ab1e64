"""Finds the tensors that are lowered as exact integers, and those that switch masks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.integers import Divide, Exact, Lookup, ToInteger, Wrap, whole_tensors
from tablenet_ir.frontend.selection import HUGE, Compare, Gate, Masked
from tablenet_ir.frontend.topology import CARRIERS, Topology

_INTEGER_NODES = (Exact, Divide, Wrap, ToInteger, Compare)
_ROUNDING_NODES = (g.Linear, g.Map, g.Softmax, g.Quantize, Lookup)
_NARROW_BYTES = 2  # an input of this size enters any program as it is


class Plan:
    """`exact` are the tensors that are computed as integers; `whole` also has those that could be.

    `ports` are the inputs that they come from. `switches` are the exact tensors that a huge factor
    turns into a mask, and `float_switches` the float inputs that masks and comparisons come from.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology, self.whole = topology, whole_tensors(topology.graph)
        self.switches: set[str] = set()
        self.float_switches: set[str] = set()
        self._find_switches()
        self.exact = set(self._needed()) | self.switches
        self.ports = self.exact.intersection(topology.ports)
        for node in reversed(topology.graph.nodes):
            if node.name in self.exact:
                self.exact.update(self.whole.intersection(node.inputs))
                source = self.source_of(node) if isinstance(node, ToInteger) else None
                if source in self.whole:
                    self.exact.add(source)
                elif source in topology.ports:
                    self.ports.add(source)
        self.ports |= self.exact.intersection(topology.ports)

    def needs_typical_values(self, port: str) -> bool:
        """Whether an input's size reaches a calibrated range, which it could saturate."""
        reached = {port}
        for node in self.topology.graph.nodes:
            data = node.inputs[:1] if isinstance(node, Gate) else node.inputs
            stops = isinstance(node, Lookup) or (node.name in self.switches)
            if stops or reached.isdisjoint(data):
                continue
            if isinstance(node, Compare) and node.inputs[0] in self.whole:
                continue
            is_carried = port in self.ports and isinstance(node, CARRIERS)
            if not (node.name in self.exact and port in self.ports) and not is_carried:
                return port not in self.switches
            reached.add(node.name)
        return port not in self.ports and self.topology.use_counts[port] > 0

    def source_of(self, node: g.Node) -> str:
        """The tensor of which a node's operand is only a scaled or rearranged copy."""
        return self._origin(node.inputs[0])

    def _origin(self, name: str) -> str:
        while name not in self.whole and isinstance(
            node := self.topology.nodes.get(name), CARRIERS
        ):
            name = node.inputs[0]
        return name

    def _needed(self) -> Iterator[str]:
        """The integers that a node or an output needs, and that the usual lowering might round."""
        graph = self.topology.graph
        fragile = {p.tensor for p in graph.inputs if p.dtype.itemsize > _NARROW_BYTES} & self.whole
        for node in graph.nodes:
            is_argmax = isinstance(node, g.Reduce) and node.kind == "argmax"
            reads_fragile = not fragile.isdisjoint(node.inputs)
            if isinstance(node, Lookup | Gate):
                yield node.inputs[-1]
            if node.name not in self.whole:
                continue
            if isinstance(node, (*_INTEGER_NODES, Lookup)) or (is_argmax and reads_fragile):
                fragile.add(node.name)
                yield node.name
            elif reads_fragile:
                fragile.add(node.name)
        yield from fragile.intersection(self._origin(port.tensor) for port in graph.outputs)

    def _find_switches(self) -> None:
        """Walk back from masks and comparisons, as far as nothing rounds."""
        in_mask: dict[str, bool] = {}  # whether a huge factor lies between the tensor and a reader
        for node in reversed(self.topology.graph.nodes):
            reached: list[tuple[str, bool]] = []
            if isinstance(node, Masked | Compare):
                reached = [(node.inputs[-1], isinstance(node, Masked))]
            elif node.name in in_mask and node.name not in self.whole:
                is_huge = isinstance(node, g.Affine) and np.abs(node.scale).max() >= HUGE
                operands = () if isinstance(node, _ROUNDING_NODES) else node.inputs
                reached = [(name, in_mask[node.name] or bool(is_huge)) for name in operands]
            for name, is_scaled in reached:
                in_mask[name] = in_mask.get(name, False) or is_scaled
        varying = (n for n in in_mask if not isinstance(self.topology.nodes.get(n), g.Constant))
        self.switches = {name for name in varying if in_mask[name] and name in self.whole}
        self.float_switches = set(in_mask).intersection(self.topology.ports) - self.whole
