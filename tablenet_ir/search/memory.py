"""Estimates the RAM that is in use while each layer runs, so that the search can weigh it.

The estimates only rank a layer's designs. What a program really takes is measured once it is built.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from tablenet_ir.design.workload import Workload
from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.targets import Target


class RamEstimate:
    """Counts a byte for each element of the tensors that are kept in memory.

    Those are the model's inputs and outputs, the inputs of layers, and tensors with several
    readers. The others are computed on the way from one of these to the next.
    """

    def __init__(self, topology: Topology, target: Target) -> None:
        self._topology, self._target, graph = topology, target, topology.graph
        self._place = {node.name: at for at, node in enumerate(graph.nodes)}
        ends = {port.tensor for port in (*graph.inputs, *graph.outputs)}
        kept = ends | {topology.anchor(node.inputs[0]) for node in topology.layers}
        kept |= {name for name, count in topology.use_counts.items() if count > 1}
        # A kept tensor lives from the first node that works towards it to its last reader.
        self._lives = {name: [0, len(graph.nodes)] for name in ends}
        destination: dict[str, str] = {}
        for node in reversed(graph.nodes):
            result = node.name if node.name in kept else destination.get(node.name, node.name)
            self._touch(result, self._place[node.name])
            for name in node.inputs:
                if name in kept:
                    self._touch(name, self._place[node.name])
                elif not isinstance(node, g.Linear):
                    destination[name] = result

    def _touch(self, name: str, at: int) -> None:
        life = self._lives.setdefault(name, [at, at])
        life[:] = min(life[0], at), max(life[1], at)

    def _size(self, name: str) -> int:
        return math.prod(self._topology.graph.shapes[name])

    def _in_use(self, at: int) -> int:
        return sum(self._size(name) for name, (a, b) in self._lives.items() if a <= at <= b)

    @property
    def sizes(self) -> list[int]:
        """The different sizes of the tensors that layers read, largest first."""
        layers, anchor = self._topology.layers, self._topology.anchor
        names = {anchor(node.inputs[0]) for node in layers}.difference(self._topology.ports)
        return sorted({self._size(name) for name in names}, reverse=True)

    def of_layer(self, tied: Sequence[g.Linear], works: Sequence[Workload]) -> list[int]:
        """For each workload of a layer, the most bytes in use at any time that it bears on."""
        x = self._topology.anchor(tied[0].inputs[0])
        running = max(self._in_use(self._place[node.name]) for node in tied)
        # Codes of over 8 bits also press on the layer that writes them.
        writing = self._in_use(self._lives[x][0]) if x in self._lives else 0
        found = []
        for work in works:
            coding = work.design.coding
            is_wide = not isinstance(coding, Coding) or coding.bits > 8
            own = running + self._target.costs.scratch_bytes(work)
            found.append(max(own, writing) + self._size(x) if is_wide else own)
        return found
