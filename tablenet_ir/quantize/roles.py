"""Which nodes of a graph round their operands, and which tensors have to keep extra bits."""

from __future__ import annotations

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import CARRIERS, Topology
from tablenet_ir.quantize.calibration import Calibration, Stats
from tablenet_ir.quantize.precision import Precision

_UNEVEN_GAINS = 4  # past this ratio, the element with the largest factor loses two bits
_NEAR_ZERO, _POLE_GROWTH = 2.0**-24, 2**10  # 1 / sqrt(x) grows by 2^12 over that span
_STEADY_SPAN = 64  # the most by which a divisor may vary and still be left to the trials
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


def unsteady_divisions(topology: Topology, calibration: Calibration, wide: set[str]) -> set[str]:
    """The functions that divide by a number of varying size, and the squares that it is a sum of.

    A variance is such a number. In a sample that is quieter than all of calibration's, a uniform
    grid leaves nothing of it, and dividing makes that error as large as the result. No trial on
    the samples shows this, so these nodes take logarithms without one.
    """
    stats, found, divisors = calibration.stats, set[str](), set[str]()
    rounding = {node.name for node in rounding_nodes(topology, calibration)}
    for node in reversed(topology.graph.nodes):
        if node.name in rounding and isinstance(node, g.Map):
            operand = stats[node.inputs[0]]
            varies = node.name in wide or operand.peak > _STEADY_SPAN * operand.low.min()
            if varies and _has_pole(node, operand):
                found.add(node.name)
                divisors.update(node.inputs)
        if node.name in divisors and not stats[node.name].is_signed:
            if is_sum(node) or isinstance(node, CARRIERS) or getattr(node, "kind", "") == "add":
                divisors.update(node.inputs)
            elif node.name in rounding:
                found.add(node.name)
    return found


def _has_pole(node: g.Map, operand: Stats) -> bool:
    """Whether a function of positive numbers grows without end towards zero, as 1 / x does."""
    if operand.is_signed or not operand.peak:
        return False
    sizes = operand.peak * np.array([[_NEAR_ZERO], [1.0]]) * np.ones(len(operand.low))
    with np.errstate(all="ignore"):
        near_zero, at_peak = np.abs(node.evaluate(sizes))
    return bool((near_zero > _POLE_GROWTH * at_peak).all() and at_peak.all())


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
