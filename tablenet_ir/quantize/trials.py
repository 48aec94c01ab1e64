"""Finds the functions, products and sums for which one uniform grid is too coarse.

Each is rounded on the float graph as lowering would round it. Where the outputs suffer, two
remedies are tried in the same way: a step for each channel, and logarithms (see `operands`).
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.running import Change, Changes
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.quantize import operands
from tablenet_ir.quantize.calibration import Calibration
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.effects import Probe, rounding_to
from tablenet_ir.quantize.grid_choice import calibrated_grid
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.quantize.precision import Precision
from tablenet_ir.quantize.roles import (
    is_product,
    is_sum,
    rounding_nodes,
    shown_tensors,
    unsteady_divisions,
)
from tablenet_ir.support.arrays import Array

_WORTHWHILE = 1 / 4  # a remedy has to leave less than this share of the distortion
_TOGETHER = 3  # all nodes together may cause this many times what one may
_JUDGED_SINGLY = 16  # among more nodes, those of one kind and shape are judged together
_LAYER_CODING = Coding(8, per_channel=True)  # what a layer is taken to read
_RESULT_MARGIN = 4  # a table's entries cover about this many times the results that were seen


def tolerated_distortion(fine_bits: int) -> float:
    """36 dB down at 8 bits and 56 dB at 12, which is worse than well-behaved data gets."""
    return float(10 ** (-(5 * fine_bits - 4) / 10))


def choose_precision(
    probe: Probe, calibration: Calibration, fine_bits: int, wide: Iterable[str] = ()
) -> Precision:
    """`wide` names the nodes that are known to need logarithms."""
    topology, wide = probe.topology, set(wide)
    wide |= unsteady_divisions(topology, calibration, wide)
    nodes = [node for node in rounding_nodes(topology, calibration) if node.name not in wide]
    if all(is_sum(n) and calibration.stats[n.inputs[0]].overshoot == 1 for n in nodes):
        return Precision(wide=frozenset(wide))  # such as a CNN's average pools
    groups, simulation = _grouped(topology, nodes), _Simulation(probe, calibration, fine_bits)
    tolerated = tolerated_distortion(fine_bits)
    plain = [simulation.on_grids(group, per_channel=False) for group in groups]
    apart = [simulation.on_grids(group, per_channel=True) for group in groups]
    logarithmic = [simulation.on_logarithms(group) for group in groups]
    chosen = list(plain)
    for at, before in probe.culprits(plain, tolerated):
        least = probe.distortion(apart[at])
        if least < _WORTHWHILE * before or least <= _WORTHWHILE * tolerated:
            chosen[at] = apart[at]
        if least > _WORTHWHILE * tolerated:
            found = probe.distortion(logarithmic[at])
            if found < min(least, _WORTHWHILE * before):
                chosen[at] = logarithmic[at]
    chosen = _checked_together(probe, chosen, logarithmic, _TOGETHER * tolerated)
    per_channel = (name for a, b in zip(chosen, apart, strict=True) if a is b for name in a)
    wide.update(name for a, b in zip(chosen, logarithmic, strict=True) if a is b for name in a)
    return Precision(frozenset(per_channel), frozenset(wide))


def _checked_together(
    probe: Probe, chosen: list[Changes], logarithmic: list[Changes], tolerated: float
) -> list[Changes]:
    """The choices, with logarithms for more groups if all the roundings together do too much.

    Small errors add up, and one that the exact graph would cancel may push a later grid past its
    range. In that case all groups take logarithms, and as many as can go back to their choice.
    """

    def distortion(groups: list[Changes]) -> float:
        return probe.distortion(
            {name: change for group in groups for name, change in group.items()}
        )

    if (before := distortion(chosen)) <= tolerated:
        return chosen
    if (least := distortion(logarithmic)) > _WORTHWHILE * before:
        return chosen
    found, tolerated = list(logarithmic), max(tolerated, 2 * least)
    pending = [[at for at, group in enumerate(chosen) if group is not logarithmic[at]]]
    while pending:
        part = pending.pop()
        trial = [chosen[at] if at in part else group for at, group in enumerate(found)]
        if distortion(trial) <= tolerated:
            found = trial
        elif len(part) > 1:
            pending += [part[len(part) // 2 :], part[: len(part) // 2]]
    return found


def wide_everywhere(
    topology: Topology, calibration: Calibration, wide: Iterable[str] = ()
) -> Precision:
    return Precision(
        wide=frozenset(wide).union(node.name for node in rounding_nodes(topology, calibration))
    )


def _grouped(topology: Topology, nodes: Sequence[g.Node]) -> list[list[g.Node]]:
    """The steps of a recurrence each add little error, but much together."""
    if len(nodes) <= _JUDGED_SINGLY:
        return [[node] for node in nodes]
    groups: dict[object, list[g.Node]] = {}
    for node in nodes:
        kind = node.label if isinstance(node, g.Map) else type(node)
        shapes = tuple(topology.graph.shapes[name] for name in node.inputs)
        groups.setdefault((kind, shapes), []).append(node)
    return list(groups.values())


class _Simulation:
    """Gives the changes to the float graph that stand for each way of lowering some nodes."""

    def __init__(self, probe: Probe, calibration: Calibration, fine_bits: int) -> None:
        self.topology, self.calibration, self.fine_bits = probe.topology, calibration, fine_bits
        self.anchors = {self.topology.anchor(node.inputs[0]) for node in self.topology.layers}
        self.anchors -= shown_tensors(self.topology) | self.topology.carried

    def on_grids(self, nodes: Sequence[g.Node], per_channel: bool) -> Changes:
        return {node.name: self._on_grid(node, per_channel) for node in nodes}

    def on_logarithms(self, nodes: Sequence[g.Node]) -> Changes:
        return {node.name: self._on_logarithms(node) for node in nodes}

    def _on_grid(self, node: g.Node, per_channel: bool) -> Change:
        unit = _RESULT_MARGIN * self.calibration.stats[node.name].peak / 2**operands.RESULT_BITS
        rounds_result = isinstance(node, g.Map) and not per_channel and unit > 0

        @functools.cache  # a loop asks in every turn
        def roundings(name: str) -> list[Change]:
            own = rounding_to(self._grid(node, name, per_channel), self.calibration.stats[name])
            # Unless a node has a remedy, it shares the codes of a layer that reads its operand.
            if not per_channel and self.topology.anchor(name) in self.anchors:
                return [calibrated_grid(self.calibration, name, _LAYER_CODING).round, own]
            return [own]

        def rounded(name: str, x: Array) -> Array:
            for rounding in roundings(name):
                x = rounding(x)
            return x

        def change(*xs: Array) -> Array:
            y = node.evaluate(*map(rounded, node.inputs, xs))
            return np.asarray(np.rint(y / unit) * unit) if rounds_result else y

        return change

    def _grid(self, node: g.Node, name: str, per_channel: bool) -> Grid:
        calibration, bits = self.calibration, self.fine_bits
        if isinstance(node, g.Map):
            channels = len(calibration.stats[name].low)
            return operands.map_grid(
                calibration, node, operands.map_coding(channels, bits, per_channel)
            )
        if is_product(node):
            coding = operands.factor_coding(bits, per_channel)
            return operands.factor_grid(calibration, name, coding)
        rank = len(self.topology.graph.shapes[name])
        return calibrated_grid(calibration, name, operands.summand_coding(rank, bits))

    def _on_logarithms(self, node: g.Node) -> Change:
        if is_sum(node):
            return node.evaluate  # a wide sum does not round its operand at all
        offset, steps = 0.0, 2.0 ** operands.fraction_bits(self.fine_bits)
        if isinstance(node, g.Map):
            offset = operands.wide_operand(self.topology, self.calibration, node)[2]

        def rounded(x: Array) -> Array:
            x = x.astype(np.float64) - offset
            size = np.exp2(np.rint(np.log2(np.abs(x)) * steps) / steps)
            return np.asarray(np.copysign(size, x) + offset, np.float32)

        return lambda *xs: node.evaluate(*map(rounded, xs))
