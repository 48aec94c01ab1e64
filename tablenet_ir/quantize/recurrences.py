"""Lets calibration show every step of an unrolled recurrence the data that the other steps saw.

Where an exporter has written the steps out, each has tensors and ranges of its own. If the
samples are padded on the left, the first steps see only padding, and a longer sequence later
saturates them. Calibration therefore runs a second time, with each sequence rotated in time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.support.arrays import Array

_FEWEST_STEPS = 3


@dataclass(frozen=True)
class Rotated:
    """A graph whose recurrences read rotated sequences, and the tensors that belong to a step."""

    graph: g.Graph
    within_steps: frozenset[str]


@dataclass(frozen=True, eq=False)
class _RotatedTake(g.Take):
    """Takes a step of a sequence, after moving sample number n of the batch on by n steps."""

    def evaluate(self, *xs: Array) -> Array:
        (x,) = xs
        moves = np.arange(len(x))[:, None] * len(self.indices)
        positions = (np.array(self.indices) + moves) % x.shape[self.axis]
        shape = [len(x), *[1] * (x.ndim - 1)]
        shape[self.axis] = len(self.indices)
        return np.take_along_axis(x, positions.reshape(shape), self.axis)


def with_steps_rotated(topology: Topology) -> Rotated | None:
    """The graph for calibration's second run, or None if it has no recurrence."""
    graph = topology.graph
    picks = {take.name for takes in _sequences(topology) for take in takes}
    if not picks:
        return None
    nodes: list[g.Node] = []
    within_steps = set(picks)
    repeated = {node.name for tied in topology.ties if len(tied) > 1 for node in tied}
    for node in graph.nodes:
        if isinstance(node, g.Take) and node.name in picks:
            node = _RotatedTake(node.name, node.inputs, node.axis, node.indices)
        elif within_steps.intersection(node.inputs) and _is_part_of_step(node, repeated):
            within_steps.add(node.name)
        nodes.append(node)
    return Rotated(replace(graph, nodes=tuple(nodes)), frozenset(within_steps))


def _sequences(topology: Topology) -> list[list[g.Take]]:
    """The Takes that deal a tensor out in equal parts, about as many as some layer has repeats."""
    repeats = {len(tied) for tied in topology.ties if len(tied) > 1}
    siblings: dict[tuple[str, int, int], list[g.Take]] = {}
    for node in topology.graph.nodes:
        if isinstance(node, g.Take):
            siblings.setdefault((node.inputs[0], node.axis, len(node.indices)), []).append(node)
    found = []
    for (source, axis, width), takes in siblings.items():
        steps = len({take.indices for take in takes})
        covers = steps * width == topology.graph.shapes[source][axis - 1]
        # The first step has no layer of its own where the initial state is a constant.
        repeated = not repeats.isdisjoint((steps - 1, steps, 2 * steps - 2, 2 * steps))
        # Parts of the channels are gates, unless they are cut from a flat input.
        in_time = axis < len(topology.graph.shapes[source]) or source in topology.ports
        if steps >= _FEWEST_STEPS and covers and repeated and in_time:
            found.append(takes)
    return found


def _is_part_of_step(node: g.Node, repeated: set[str]) -> bool:
    """A layer that is not repeated comes after the recurrence, and keeps its true ranges."""
    return not isinstance(node, g.Linear) or node.name in repeated
