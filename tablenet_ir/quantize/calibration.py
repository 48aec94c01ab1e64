"""Runs the float graph on sample data and keeps a bounded summary of every tensor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.progress import track

_KEPT_ELEMENTS = 2**18  # of each tensor
RARELY_ACTIVE = 8  # samples; a channel that is seen in fewer shows no range of its own
_KEPT_EXTREMES = 8
_BATCH_ELEMENTS = 2**22  # of the largest tensor in one batch


@dataclass(frozen=True, eq=False)
class Stats:
    """Some of a tensor's rows along its last axis, and per channel what all `count` rows showed.

    `lowest` and `highest` hold the extremes of the few samples that went furthest, furthest first.
    `active` counts the samples in which a channel is not all zero.
    """

    rows: Array
    lowest: Array
    highest: Array
    active: Array
    count: int
    grids: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)  # by coding

    @classmethod
    def merged(cls, parts: Sequence[Stats]) -> Stats:
        return cls(
            np.concatenate([part.rows for part in parts]),
            -_furthest(-np.concatenate([part.lowest for part in parts])),
            _furthest(np.concatenate([part.highest for part in parts])),
            np.sum([part.active for part in parts], axis=0),
            sum(part.count for part in parts),
        )

    @property
    def low(self) -> Array:
        return np.asarray(self.lowest[0])

    @property
    def high(self) -> Array:
        return np.asarray(self.highest[0])

    @property
    def is_uneven(self) -> bool:
        """Whether many channels use only a small part of the whole tensor's range."""
        spans = (self.high - self.low)[self.active >= RARELY_ACTIVE]
        return bool(
            len(spans) and np.quantile(spans, 0.25) < (self.high.max() - self.low.min()) / 8
        )

    def pooled(self) -> Stats:
        """The same data as one channel."""
        rows, lowest, highest = (a.reshape(-1, 1) for a in (self.rows, self.lowest, self.highest))
        active, count = self.active.max(keepdims=True), self.count * len(self.low)
        return Stats(rows, -_furthest(-lowest), _furthest(highest), active, count)


def _furthest(peaks: Array) -> Array:
    return np.sort(peaks, axis=0)[::-1][:_KEPT_EXTREMES]


@dataclass(frozen=True, eq=False)
class Calibration:
    """`vectors` has, per layer, some of the vectors that its weights met. Empty without data."""

    stats: dict[str, Stats] = field(default_factory=dict)
    vectors: dict[str, Array] = field(default_factory=dict)


def batch_size(graph: g.Graph) -> int:
    """How many samples the float graph can take at once in bounded memory."""
    sizes = [math.prod(shape) for shape in graph.shapes.values()]
    for node in graph.nodes:
        if isinstance(node, g.Linear) and node.geometry:
            widest = max(math.prod(graph.shapes[name]) for name in (node.name, *node.inputs))
            sizes.append(widest * node.geometry.taps // 2)
    return max(_BATCH_ELEMENTS // max(sizes), 1)


def calibrate(topology: Topology, samples: Sequence[Array]) -> Calibration:
    graph, total, rng = topology.graph, len(samples[0]), np.random.default_rng(0)
    readers: dict[str, list[g.Linear]] = {}
    for node in topology.layers:
        readers.setdefault(node.inputs[0], []).append(node)

    def some(rows: Array, batch: int) -> Array:
        """This batch's share of the rows that are kept."""
        share = math.ceil(max(_KEPT_ELEMENTS // rows.shape[1], 256) * batch / total)
        return rows[rng.choice(len(rows), min(share, len(rows)), replace=False)]

    stats: dict[str, Stats] = {}
    vectors: dict[str, list[Array]] = {node.name: [] for node in topology.layers}
    step = batch_size(graph)
    for first in track(range(0, total, step), "Calibrating"):
        with np.errstate(all="ignore"):
            for name, x in graph.trace([part[first : first + step] for part in samples]):
                cube = x.reshape(len(x), -1, x.shape[-1] if x.ndim > 1 else 1)
                lows, highs = cube.min(axis=1), cube.max(axis=1)
                _require_finite(name, lows, highs, first)
                rows = cube.reshape(-1, cube.shape[2])
                active = ((lows != 0) | (highs != 0)).sum(axis=0)
                seen = Stats(some(rows, len(x)), lows, highs, active, len(rows))
                stats[name] = Stats.merged([stats[name], seen] if first else [seen])
                for node in readers.get(name, []):
                    met = node.vectors(x)
                    vectors[node.name].append(some(met.reshape(-1, met.shape[-1]), len(x)))
    found = Calibration(stats, {name: np.concatenate(parts) for name, parts in vectors.items()})
    for tied in topology.ties:
        _pool(topology, found, tied)
    return found


def _require_finite(name: str, lows: Array, highs: Array, first: int) -> None:
    finite = (np.isfinite(lows) & np.isfinite(highs)).all(axis=1)
    if not finite.all():
        raise TableNetError(
            f"the model's tensor {name!r} is NaN or infinite for calibration sample "
            f"{first + int(finite.argmin())}"
        )


def _pool(topology: Topology, calibration: Calibration, tied: Sequence[g.Linear]) -> None:
    """Give layers with the same weights the same statistics, so that they can share a table."""
    anchors = list(dict.fromkeys(topology.anchor(node.inputs[0]) for node in tied))
    if len(tied) == 1 or len({len(calibration.stats[name].low) for name in anchors}) > 1:
        return
    parts = [calibration.stats[name] for name in anchors]
    thinned = [replace(part, rows=part.rows[:: len(parts)]) for part in parts]
    calibration.stats.update(dict.fromkeys(anchors, Stats.merged(thinned)))
    vectors = np.concatenate([calibration.vectors[node.name][:: len(tied)] for node in tied])
    calibration.vectors.update(dict.fromkeys((node.name for node in tied), vectors))
