"""How a float graph is connected: its layers, who reads each tensor, and which weights repeat."""

from __future__ import annotations

import hashlib
from collections import Counter
from functools import cached_property

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.integers import Exact
from tablenet_ir.frontend.selection import MASKED_INPUT, Compare, Masked

# Codes pass through these unchanged; only what they stand for, or their place, changes.
CARRIERS = (g.Affine, g.Reshape, g.Transpose, g.Take, g.Pad)


class Topology:
    def __init__(self, graph: g.Graph) -> None:
        self.graph = graph
        self.nodes = {node.name: node for node in graph.nodes}
        self.ports = {port.tensor: port for port in graph.inputs}
        self.layers = [node for node in graph.nodes if isinstance(node, g.Linear)]
        self.use_counts = Counter(name for node in graph.nodes for name in node.inputs)
        self.use_counts.update(port.tensor for port in graph.outputs)

    def carrier(self, name: str) -> g.Node | None:
        """The node that hands on another tensor's codes as this one's, if there is one."""
        node = self.nodes.get(name)
        if not isinstance(node, CARRIERS):
            return None
        if isinstance(node, g.Take) and node.axis == len(self.graph.shapes[name]):
            return None  # a share of the channels deserves its own range
        return node

    def anchor(self, name: str) -> str:
        """The tensor that is quantized to give this one's codes."""
        while node := self.carrier(name):
            name = node.inputs[0]
        return name

    def scores_behind(self, name: str) -> str:
        """The tensor to judge errors by: a mask would drown them, and a comparison hide them."""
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
        """Whether a step per channel of the anchor is one per position on this last axis."""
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
        return {node.name: tied[0].name for tied in self.ties for node in tied}

    @cached_property
    def own_bits(self) -> dict[str, int]:
        """The tensors whose range the model itself bounds, with the bits that it gives them."""
        bits = {
            name: 8
            for name, port in self.ports.items()
            if port.dtype.kind != "f" and port.dtype.itemsize == 1
        }
        for node in self.graph.nodes:
            step = node.step if isinstance(node, Exact) else node
            if isinstance(node, g.Quantize) and node.high - node.low < 2**16:
                bits[node.name] = (node.high - node.low).bit_length()
            elif not isinstance(step, g.Linear | g.Constant) and all(
                name in bits or self._is_constant(name) for name in node.inputs
            ):
                bits[node.name] = max(bits.get(name, 1) for name in node.inputs)
        return bits

    def _is_constant(self, name: str) -> bool:
        return isinstance(self.nodes.get(name), g.Constant)
