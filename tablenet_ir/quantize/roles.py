"""Which nodes of a graph round their operands, and which tensors have to keep extra bits."""

from __future__ import annotations

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import CARRIERS, Topology
from tablenet_ir.quantize.calibration import Calibration
from tablenet_ir.quantize.precision import Precision

_UNEVEN_GAINS = 4  # past this ratio, the element with the largest factor loses two bits
_MOST_WHOLE = 2**14 - 1  # a table has a column for each integer out to twice this, of either sign


def is_sum(node: g.Node) -> bool:
    return isinstance(node, g.Reduce | g.Pool) and node.kind == "sum"


def is_product(node: g.Node) -> bool:
    return isinstance(node, g.Binary) and node.kind == "multiply"


def has_own_codes(topology: Topology, name: str) -> bool:
    """Whether a tensor holds the codes of a one-byte input or of a quantized model, unchanged."""
    source = topology.nodes.get(topology.anchor(name))
    return name in topology.own_bits and (source is None or isinstance(source, g.Quantize))


def has_uneven_gains(topology: Topology, name: str) -> bool:
    """Whether a tensor is its anchor times factors of very different sizes.

    Features are often standardised in this way. The tensor then looks even, but the anchor, whose
    codes it keeps, is not.
    """
    for node in topology.carriers_before(name):
        sizes = np.abs(node.scale[node.scale != 0]) if isinstance(node, g.Affine) else np.ones(1)
        if sizes.size and sizes.max() > _UNEVEN_GAINS * sizes.min():
            return True
    return False


def rounding_nodes(topology: Topology, calibration: Calibration) -> list[g.Node]:
    """The nodes, other than layers, that have to round an operand."""

    def is_exact(name: str) -> bool:
        stats = calibration.stats[name]
        is_bounded = stats.peak <= _MOST_WHOLE and stats.overshoot == 1
        return has_own_codes(topology, name) or (topology.is_whole(name) and is_bounded)

    return [
        node
        for node in topology.graph.nodes
        if (isinstance(node, g.Map) or is_product(node) or is_sum(node))
        and not all(map(is_exact, node.inputs))
    ]


def precise_tensors(topology: Topology, precision: Precision) -> frozenset[str]:
    """The operands of nodes with a remedy and all that these are made of, back to the last layers.

    Lowering holds these tensors with as many bits as it can.
    """
    readers, precise = precision.wide | precision.per_channel, set[str]()
    for node in reversed(topology.graph.nodes):
        rounds_anyway = is_product(node) or isinstance(
            node, g.Linear | g.Map | g.Quantize | g.Softmax
        )
        if node.name in readers or (node.name in precise and not rounds_anyway):
            precise.update(node.inputs)
    return frozenset(precise)


def shown_tensors(topology: Topology) -> frozenset[str]:
    """The outputs, and the tensors that become outputs by being moved or joined."""
    shown = {port.tensor for port in topology.graph.outputs}
    for node in reversed(topology.graph.nodes):
        if node.name in shown and isinstance(node, (*CARRIERS, g.Concat)):
            shown.update(node.inputs)
    return frozenset(shown)
