"""Everything that is known before a design is chosen."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.frontend.training import TrainedQuantize
from tablenet_ir.quantize.balancing import balance_layers, needs_channel_steps
from tablenet_ir.quantize.calibration import Calibration, batch_size, calibrate
from tablenet_ir.quantize.effects import Probe
from tablenet_ir.quantize.precision import Precision
from tablenet_ir.quantize.trials import choose_precision, wide_everywhere
from tablenet_ir.search.settings import Settings
from tablenet_ir.support.arrays import Array, thinned
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import Target
from tablenet_ir.targets.cost.fpga import suited_to

_MOST_CALIBRATED = 2048  # samples; more would change little


@dataclass(frozen=True, eq=False)
class Problem:
    """`samples` are those that may steer choices, if any. `settings` is by layer node.

    `wide` names nodes that are known to need logarithms. Two remedies for a poor result need no
    new calibration: `finer` adds bits to function tables and products, and `wide_everywhere` has
    all of them read logarithms.
    """

    topology: Topology
    calibration: Calibration
    samples: Sequence[Array]
    settings: dict[str, Settings]
    common: Settings
    target: Target
    wide: frozenset[str] = frozenset()
    finer: int = 0
    wide_everywhere: bool = False
    _precisions: dict[int, Precision] = field(default_factory=dict, init=False, repr=False)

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
        recodes = any(s.bits or s.is_minifloat or s.codebook == "true" for s in settings)
        if samples and (searching or recodes):
            graph = _without_own_rounding(graph)
        topology = Topology(graph)
        by_node = dict(zip((node.name for node in topology.layers), settings, strict=True))
        for tied in topology.ties:  # they share one table, and so one design
            merged = common
            for node in tied:
                merged = by_node[node.name] if by_node[node.name] != common else merged
            by_node.update(dict.fromkeys((node.name for node in tied), merged))
        for node in topology.layers:
            if by_node[node.name].codebook == "true" and not samples:
                raise TableNetError(
                    f"layer {node.label}: a codebook is fitted to data; give samples with --calib"
                )
            has_range = bool(samples) or node.inputs[0] in topology.own_bits
            _check(node, by_node[node.name], has_range, target)
        calibration, target = _calibrated(topology, samples), suited_to(target, _products(topology))
        return cls(topology, calibration, samples, by_node, common, target).balanced()

    def balanced(self) -> Problem:
        """With the layers rewritten whose inputs span too much for fixed point."""
        if not self.samples or any(s.is_minifloat for s in (self.common, *self.settings.values())):
            return self
        pinned = [name for name, settings in self.settings.items() if settings != self.common]
        balanced = balance_layers(self.probe, self.calibration, pinned)
        if balanced is None:
            return self
        topology = Topology(balanced.graph)
        settings = {balanced.layers.get(name, name): s for name, s in self.settings.items()}
        normalised = self.calibration.normalised.union(balanced.normalised)
        calibration, wide = _calibrated(topology, self.samples, normalised), balanced.wide
        return replace(
            self,
            topology=topology,
            calibration=calibration,
            settings=settings,
            wide=self.wide | wide,
        )

    @cached_property
    def probe(self) -> Probe:
        return Probe(self.topology, self.samples)

    def precision(self, fine_bits: int) -> Precision:
        """Which functions and products need more than one grid of this many bits."""
        if self.wide_everywhere:
            return wide_everywhere(self.topology, self.calibration, self.wide)
        if fine_bits not in self._precisions:
            found = choose_precision(self.probe, self.calibration, fine_bits, self.wide)
            self._precisions[fine_bits] = found
        return self._precisions[fine_bits]

    @cached_property
    def uneven_inputs(self) -> frozenset[str]:
        """The model's inputs that layers read, and that need a step for each channel."""
        read = {self.topology.anchor(node.inputs[0]) for node in self.topology.layers}
        inputs = read.intersection(self.topology.ports)
        return frozenset(x for x in inputs if needs_channel_steps(self.probe, self.calibration, x))

    @property
    def graph(self) -> g.Graph:
        return self.topology.graph

    @property
    def keeps_own_rounding(self) -> bool:
        """Whether this is a quantized model whose integers are to be reproduced."""
        return any(isinstance(node, g.Quantize) for node in self.graph.nodes)


def _products(topology: Topology) -> int:
    """How many products of a weight and an input the layers make of one sample."""
    return sum(topology.graph.size(node.name) * node.weight.shape[1] for node in topology.layers)


def _calibrated(
    topology: Topology, samples: Sequence[Array], normalised: Collection[str] = ()
) -> Calibration:
    if not samples:
        return Calibration()
    return calibrate(topology, [thinned(x, _MOST_CALIBRATED) for x in samples], normalised)


def _check(node: g.Linear, settings: Settings, has_range: bool, target: Target) -> None:
    if settings.codebook == "true" and settings.against_codebook:
        raise TableNetError(
            f"layer {node.label}: a codebook cannot be combined with {settings.against_codebook}"
        )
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
    """A quantized model as the float one behind it, which saturates where it did.

    There is no such model behind one that was trained with its roundings, so those stay.
    """

    def relaxed(node: g.Node) -> g.Node:
        if not isinstance(node, g.Quantize) or isinstance(node, TrainedQuantize):
            return node
        low, high = (node.scale * (end - node.zero) for end in (node.low, node.high))
        return g.Clip(node.name, node.inputs, float(np.min(low)), float(np.max(high)))

    return replace(graph, nodes=tuple(map(relaxed, graph.nodes)))


def evaluate(graph: g.Graph, samples: Sequence[Array], names: Sequence[str]) -> list[Array]:
    """Some of the float graph's tensors, for any number of samples."""
    step, parts = batch_size(graph), []
    for first in range(0, len(samples[0]), step):
        with np.errstate(all="ignore"):
            batch = graph.trace([x[first : first + step] for x in samples], in_loops=False)
            found = {name: y for name, y in batch if name in names}
        parts.append([found[name] for name in names])
    return [np.concatenate(column) for column in zip(*parts, strict=True)]
