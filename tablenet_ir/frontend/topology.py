"""How a float graph is connected: its layers, who reads each tensor, and which weights repeat."""

from __future__ import annotations

import hashlib
from collections import Counter
from functools import cached_property

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.integers import Exact
from tablenet_ir.frontend.selection import MASKED_INPUT, Compare, Masked

# A carrier passes its operand's integer codes on as they are. It only moves them, or changes the
# real numbers that they stand for, so its result does not have to be quantized again.
CARRIERS = (g.Affine, g.Reshape, g.Transpose, g.Take, g.Pad)
_BYTE_BITS = 8
_MOST_OWN_CODES = 2**16  # a model's own rounding that has more is finer than any layer's input


class Topology:
    """Answers questions about a graph's structure. Tensors are given by name.

    `nodes` has the node that defines each tensor, `ports` the model's inputs, and `use_counts` the
    number of times that a tensor is read, by a node or as an output.
    """

    def __init__(self, graph: g.Graph) -> None:
        self.graph = graph
        self.nodes = {node.name: node for node in graph.nodes}
        self.ports = {port.tensor: port for port in graph.inputs}
        self.layers = [node for node in graph.nodes if isinstance(node, g.Linear)]
        self.use_counts = Counter(name for node in graph.nodes for name in node.inputs)
        self.use_counts.update(port.tensor for port in graph.outputs)

    def carrier(self, name: str) -> g.Node | None:
        """The node that defines a tensor, if it is a carrier."""
        node = self.nodes.get(name)
        if not isinstance(node, CARRIERS):
            return None
        if isinstance(node, g.Take) and node.axis == len(self.graph.shapes[name]):
            return None  # some of the channels may span much less than all of them do
        return node

    def anchor(self, name: str) -> str:
        """The tensor that is quantized to give this one's codes: the one before its carriers."""
        while node := self.carrier(name):
            name = node.inputs[0]
        return name

    def carriers_before(self, name: str) -> list[g.Node]:
        """The carriers that lead from a tensor's anchor to it, the last one first."""
        found = []
        while node := self.carrier(name):
            found.append(node)
            name = node.inputs[0]
        return found

    def scores_behind(self, name: str) -> str:
        """The tensor by which to judge the error in an output.

        A mask's huge values would make any error look small, and a comparison hides most errors.
        For an output that comes from either, this is the tensor that was masked or compared.
        """
        node = self.nodes.get(self.anchor(name))
        return node.inputs[0] if isinstance(node, Masked | Compare) else name

    def is_whole(self, name: str) -> bool:
        """Whether a tensor is an integer input or a class number, at most rearranged."""
        while (node := self.carrier(name)) and not isinstance(node, g.Affine | g.Pad):
            name = node.inputs[0]
        if name in self.ports:
            return self.ports[name].dtype.kind != "f"
        node = self.nodes[name]
        return isinstance(node, g.Reduce) and node.kind == "argmax"

    def keeps_channels(self, name: str) -> bool:
        """Whether a layer that reads this tensor allows its anchor a step for each channel.

        A table has one weight for all positions, so the step may vary only along the last axis.
        That holds if the carriers leave that axis in place, or if the tensor is a single vector.
        """
        shapes, last = self.graph.shapes, self.graph.shapes[name]
        if np.prod(last[:-1]) == 1:
            return True
        while node := self.carrier(name):
            name = node.inputs[0]
            moved = isinstance(node, g.Transpose) and node.order[-1] != len(node.order) - 1
            if moved or shapes[name][-1:] != last[-1:]:
                return False
        return True

    @cached_property
    def handed(self) -> dict[str, str]:
        """For each tensor that a loop carries, the one that gives its value in the next turn."""
        ends = (node for node in self.graph.nodes if isinstance(node, g.End))
        return {carry: following for end in ends for carry, following in end.handed.items()}

    @cached_property
    def carried(self) -> frozenset[str]:
        """The tensors that go from turn to turn, and so must not be held in a layer's few bits."""
        return frozenset([*self.handed, *map(self.anchor, self.handed.values())])

    @cached_property
    def mask_inputs(self) -> set[str]:
        """The float inputs that may be ready-made masks, and so hold minus infinity."""
        tests = (node for node in self.graph.nodes if isinstance(node, Compare))
        tested = {node.inputs[0] for node in tests if (node.threshold == MASKED_INPUT).all()}
        return {name for name in tested & self.ports.keys() if self.ports[name].dtype.kind == "f"}

    @cached_property
    def ties(self) -> list[list[g.Linear]]:
        """The layers, in groups that have the same weights, such as the steps of a recurrence."""
        groups: dict[object, list[g.Linear]] = {}
        for node in self.layers:
            digest = hashlib.sha256(np.ascontiguousarray(node.weight).data).digest()
            key = (digest, node.weight.shape, node.groups, node.geometry, node.transposed)
            groups.setdefault(key, []).append(node)
        return list(groups.values())

    @cached_property
    def first_tied(self) -> dict[str, str]:
        """For each layer, the first of those that have its weights."""
        return {node.name: tied[0].name for tied in self.ties for node in tied}

    @cached_property
    def own_bits(self) -> dict[str, int]:
        """The tensors that need no calibration, each with about the bits that its codes take.

        These are one-byte integer inputs, the results of a quantized model's own rounding, and
        whatever is computed from those alone without a layer.
        """
        bits = {
            name: _BYTE_BITS
            for name, port in self.ports.items()
            if port.dtype.kind != "f" and port.dtype.itemsize == 1
        }
        for node in self.graph.nodes:
            step = node.step if isinstance(node, Exact) else node
            if isinstance(node, g.Quantize) and node.high - node.low < _MOST_OWN_CODES:
                bits[node.name] = (node.high - node.low).bit_length()
            elif not isinstance(step, g.Linear | g.Constant | g.LoopNode) and all(
                name in bits or self._is_constant(name) for name in node.inputs
            ):
                bits[node.name] = max(bits.get(name, 1) for name in node.inputs)
        return bits

    def _is_constant(self, name: str) -> bool:
        return isinstance(self.nodes.get(name), g.Constant)
