"""Runs the float graph on sample data and keeps a bounded summary of every tensor."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.selection import MASKED_INPUT
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.quantize.recurrences import with_steps_rotated
from tablenet_ir.quantize.vocabulary import with_other_rows
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.progress import track

RARELY_ACTIVE = 8  # a channel that is not zero in fewer samples shows no range of its own
_KEPT_ELEMENTS = 2**18  # of each tensor, to judge grids by
_FEWEST_KEPT_ROWS = 256  # however long a row is
_KEPT_EXTREMES = 8  # per channel, to estimate its tail from
_BATCH_ELEMENTS = 2**22  # of the largest tensor in one batch
_NARROW_SHARE = 1 / 8  # of a tensor's range; a channel with less loses three bits to the others
_QUIET_QUANTILE = 0.1
# The tail index of a hundred samples is about 0.15 if they are normal, and 0.45 if log-normal.
_HEAVY_TAIL_INDEX = 0.3


@dataclass(frozen=True, eq=False)
class Stats:
    """What calibration saw of one tensor. A row is a vector along its last axis, the channels.

    `rows` is a random choice from all the `count` rows. Per channel, `lowest` and `highest` hold
    the extremes of the few samples that went furthest, furthest first, and `active` counts the
    samples in which the channel is not all zero. `peaks` has each sample's greatest magnitude.
    `limit` is a magnitude that the tensor cannot pass, whatever the input, if one is known. `room`
    is how many times louder than the real samples the inputs were made, to widen the ranges.
    `grids` keeps the grids that have been chosen from these figures.
    """

    rows: Array
    lowest: Array
    highest: Array
    active: Array
    count: int
    peaks: Array
    limit: float = math.inf
    room: float = 1.0
    grids: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, batch: Array) -> Stats:
        """The figures of one batch of a tensor, with all of its rows."""
        cube = batch.reshape(len(batch), -1, batch.shape[-1] if batch.ndim > 1 else 1)
        lows, highs = cube.min(axis=1), cube.max(axis=1)
        rows = cube.reshape(-1, cube.shape[2])
        active = ((lows != 0) | (highs != 0)).sum(axis=0)
        peaks = np.maximum(-lows, highs).max(axis=1)
        return cls(rows, -_furthest(-lows), _furthest(highs), active, len(rows), peaks)

    @classmethod
    def merged(cls, parts: Sequence[Stats]) -> Stats:
        return cls(
            np.concatenate([part.rows for part in parts]),
            -_furthest(-np.concatenate([part.lowest for part in parts])),
            _furthest(np.concatenate([part.highest for part in parts])),
            np.sum([part.active for part in parts], axis=0),
            sum(part.count for part in parts),
            np.concatenate([part.peaks for part in parts]),
            max(part.limit for part in parts),
        )

    @property
    def low(self) -> Array:
        return np.asarray(self.lowest[0])

    @property
    def high(self) -> Array:
        return np.asarray(self.highest[0])

    @property
    def peak(self) -> float:
        """The greatest magnitude of all."""
        return float(self.peaks.max())

    @property
    def is_signed(self) -> bool:
        return bool(self.low.min() < 0)

    @property
    def quiet(self) -> float:
        """A small but common magnitude, as a share of the peak. Normal data has about 0.03."""
        return quiet_share(np.abs(self.rows), self.peak)

    @property
    def has_narrow_channel(self) -> bool:
        """Whether some channel varies within only a small part of the whole tensor's range."""
        spans = (self.high - self.low)[(self.active >= RARELY_ACTIVE) & (self.high > self.low)]
        return bool((spans < _NARROW_SHARE * (self.high.max() - self.low.min())).any())

    @cached_property
    def overshoot(self) -> float:
        """The factor by which new samples may well pass the peak; 1 unless the tail is heavy.

        This is e to the power of Hill's estimate of the tail index. The largest of as many new
        samples is that much larger in about one case out of four.
        """
        furthest = _furthest(self.peaks).astype(np.float64)
        if len(furthest) < _KEPT_EXTREMES or furthest[-1] <= 0:
            return 1.0
        index = float(np.log(furthest[:-1] / furthest[-1]).mean())
        return math.exp(min(index, 1.0)) if index > _HEAVY_TAIL_INDEX else 1.0

    def pooled(self) -> Stats:
        """The same data as one channel."""
        rows, lowest, highest = (a.reshape(-1, 1) for a in (self.rows, self.lowest, self.highest))
        active, count = self.active.max(keepdims=True), self.count * len(self.low)
        lowest, highest = -_furthest(-lowest), _furthest(highest)
        return Stats(rows, lowest, highest, active, count, self.peaks, self.limit, self.room)


def quiet_share(sizes: Array, peak: float) -> float:
    """The size that a tenth of these stay under, over the peak. Zeros do not count."""
    sizes = sizes[sizes > 0]
    return float(np.quantile(sizes, _QUIET_QUANTILE)) / peak if sizes.size else 1.0


def _furthest(peaks: Array) -> Array:
    """The greatest few along axis 0, greatest first."""
    return np.sort(peaks, axis=0)[::-1][:_KEPT_EXTREMES].copy()


@dataclass(frozen=True, eq=False)
class Calibration:
    """`stats` is by tensor. `vectors` has, for each layer, some of the vectors that its weights
    were applied to. Both are empty where there is no sample data. The `normalised` tensors are
    known to stay between -1 and 1.
    """

    stats: dict[str, Stats] = field(default_factory=dict)
    vectors: dict[str, Array] = field(default_factory=dict)
    normalised: frozenset[str] = frozenset()


def batch_size(graph: g.Graph) -> int:
    """How many samples the float graph can take at once in bounded memory."""
    sizes = list(map(graph.size, graph.shapes))
    for node in graph.nodes:
        if isinstance(node, g.Linear) and node.geometry:
            widest = max(map(graph.size, (node.name, *node.inputs)))
            sizes.append(widest * node.geometry.taps // 2)
    return max(_BATCH_ELEMENTS // max(sizes), 1)


def calibrate(
    topology: Topology, samples: Sequence[Array], normalised: Collection[str] = ()
) -> Calibration:
    """Summarize every tensor on the samples, which are one array for each input.

    The `normalised` tensors are known to stay between -1 and 1.
    """
    graph, total, rng = topology.graph, len(samples[0]), np.random.default_rng(0)
    readers: dict[str, list[g.Linear]] = {}
    for node in topology.layers:
        readers.setdefault(node.inputs[0], []).append(node)

    def some(rows: Array, batch: int) -> Array:
        """This batch's share of the rows that are kept."""
        share = math.ceil(max(_KEPT_ELEMENTS // rows.shape[1], _FEWEST_KEPT_ROWS) * batch / total)
        return rows[rng.choice(len(rows), min(share, len(rows)), replace=False)]

    stats: dict[str, Stats] = {}
    vectors: dict[str, list[Array]] = {node.name: [] for node in topology.layers}

    def record(name: str, seen: Stats) -> None:
        seen = replace(seen, rows=some(seen.rows, len(seen.peaks)))
        if name in normalised:
            seen = replace(seen, limit=1.0)
        stats[name] = Stats.merged([stats[name], seen]) if name in stats else seen

    step, rotated = batch_size(graph), with_steps_rotated(topology)
    for first in track(range(0, total, step), "Calibrating"):
        batch = [part[first : first + step] for part in samples]
        with np.errstate(all="ignore"):
            for name, x in graph.trace(batch):
                seen = Stats.of(np.maximum(x, MASKED_INPUT) if name in topology.mask_inputs else x)
                _require_finite(name, seen, first)
                record(name, seen)
                for node in readers.get(name, []):
                    met = node.vectors(x.reshape(-1, *graph.shapes[name]))  # each turn by itself
                    vectors[node.name].append(some(met.reshape(-1, met.shape[-1]), len(x)))
            for name, x in rotated.graph.trace(batch) if rotated else ():
                if rotated and name in rotated.within_steps and np.isfinite(x).all():
                    record(name, Stats.of(x))
            for name, x in () if first else with_other_rows(graph, batch):
                record(name, Stats.of(x))
    met_by_layers = {name: np.concatenate(parts) for name, parts in vectors.items()}
    found = Calibration(stats, met_by_layers, frozenset(normalised))
    for other in graph.nodes:
        if isinstance(other, g.Softmax) and not other.log:
            stats[other.name] = _of_chances(stats[other.name])
        elif isinstance(other, g.Last):  # all the turns show its range far better than one does
            stats[other.name] = stats[other.inputs[0]]
    for tied in topology.ties:
        _pool(topology, found, tied)
    return found


def _of_chances(seen: Stats) -> Stats:
    """The figures of a Softmax's result, in which a class that never won may win next time."""
    highest = _furthest(seen.highest.reshape(-1, 1))[: len(seen.highest)]
    return replace(seen, highest=np.broadcast_to(highest, seen.highest.shape), limit=1.0)


def _require_finite(name: str, seen: Stats, first: int) -> None:
    """`first` is the number of the batch's first sample."""
    finite = np.isfinite(seen.peaks)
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
