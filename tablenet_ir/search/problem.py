"""Everything that is known before a design is chosen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.quantize.calibration import Calibration, batch_size, calibrate
from tablenet_ir.search.settings import Settings
from tablenet_ir.support.arrays import Array, thinned
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import Target

_MOST_CALIBRATED = 2048  # samples; more would change little


@dataclass(frozen=True, eq=False)
class Problem:
    """`samples` are those that may steer choices, if any. `settings` is by layer node."""

    topology: Topology
    calibration: Calibration
    samples: Sequence[Array]
    settings: dict[str, Settings]
    common: Settings
    target: Target

    @classmethod
    def of(
        cls,
        graph: g.Graph,
        samples: Sequence[Array],
        settings: Sequence[Settings],
        common: Settings,
        target: Target,
        searching: bool,
    ) -> Problem:
        """`settings` has one entry per layer, in order."""
        if samples and (searching or any(s.bits or s.is_minifloat for s in settings)):
            graph = _without_own_rounding(graph)
        topology = Topology(graph)
        by_node = dict(zip((node.name for node in topology.layers), settings, strict=True))
        for tied in topology.ties:  # they share one table, and so one design
            merged = common
            for node in tied:
                merged = by_node[node.name] if by_node[node.name] != common else merged
            by_node.update(dict.fromkeys((node.name for node in tied), merged))
        for node in topology.layers:
            has_range = bool(samples) or node.inputs[0] in topology.own_bits
            _check(node, by_node[node.name], has_range, target)
        calibration = Calibration()
        if samples:
            calibration = calibrate(topology, [thinned(x, _MOST_CALIBRATED) for x in samples])
        return cls(topology, calibration, samples, by_node, common, target)

    @property
    def graph(self) -> g.Graph:
        return self.topology.graph

    @property
    def keeps_own_rounding(self) -> bool:
        """Whether this is a quantized model whose integers are to be reproduced."""
        return any(isinstance(node, g.Quantize) for node in self.graph.nodes)


def _check(node: g.Linear, settings: Settings, has_range: bool, target: Target) -> None:
    if settings.is_minifloat:
        if settings.bits or settings.rounding not in (None, "nearest"):
            raise TableNetError(
                f"layer {node.label}: bits and rounding are for fixed point, not {settings.format}"
            )
        return
    integers = target.is_chip or (settings.entry or "").startswith("i")
    if not has_range and (integers or settings.bits or settings.format or settings.rounding):
        raise TableNetError(
            f"layer {node.label}: fixed point needs to know the range of its input; give sample "
            "inputs with --calib"
        )
    if settings.rounding not in (None, "nearest") and max(settings.bits or (0,)) > 12:
        raise TableNetError(f"layer {node.label}: stochastic rounding takes at most 12 bits")
    if settings.bits and len(settings.bits) > 1 and settings.signed == "planes":
        raise TableNetError(f"layer {node.label}: bits per element need signed=offset")


def _without_own_rounding(graph: g.Graph) -> g.Graph:
    """A quantized model as the float one behind it, which saturates where it did."""

    def relaxed(node: g.Node) -> g.Node:
        if not isinstance(node, g.Quantize):
            return node
        low, high = (node.scale * (end - node.zero) for end in (node.low, node.high))
        return g.Clip(node.name, node.inputs, float(np.min(low)), float(np.max(high)))

    return replace(graph, nodes=tuple(map(relaxed, graph.nodes)))


def evaluate(graph: g.Graph, samples: Sequence[Array], names: Sequence[str]) -> list[Array]:
    """Some of the float graph's tensors, for any number of samples."""
    step, parts = batch_size(graph), []
    for first in range(0, len(samples[0]), step):
        with np.errstate(all="ignore"):
            batch = graph.trace([x[first : first + step] for x in samples])
            found = {name: y for name, y in batch if name in names}
        parts.append([found[name] for name in names])
    return [np.concatenate(column) for column in zip(*parts, strict=True)]
