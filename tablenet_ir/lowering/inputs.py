"""Gives each layer its input as codes, quantizing a tensor once for all that read it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tablenet_ir.design.layer import ModelDesign
from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.lowering import encoders, movement
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.requantize import (
    STOCHASTIC_BITS,
    proved_grid,
    requantize,
    round_stochastically,
)
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize.calibration import Calibration
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.grid_choice import calibrated_grid
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.quantize.roles import shown_tensors

_SHOWN_BITS = 12


class LayerInputs:
    """`anchors` are the tensors that are held as codes, each in the widest coding that is asked.

    A `precise` tensor is never one, because its other readers need more than a layer does, and nor
    is one that a loop carries. One that is also an output is held with more bits. `sources` are the
    anchors together with the other tensors that layers read.
    """

    def __init__(
        self,
        emit: Emitter,
        topology: Topology,
        calibration: Calibration,
        design: ModelDesign,
        value: Callable[[str], Value],
        precise: frozenset[str],
    ) -> None:
        self.emit, self.topology, self.calibration = emit, topology, calibration
        self.design, self.value = design, value
        asked: dict[str, list[Coding | Minifloat]] = {}
        for node in topology.layers:
            asked.setdefault(topology.anchor(node.inputs[0]), []).append(
                design.layers[node.name].coding
            )
        precise |= topology.carried
        self.sources = {name for name in asked if name in precise}
        self.anchors: dict[str, Coding] = {}
        shown = shown_tensors(topology) - topology.own_bits.keys()
        for name, codings in asked.items():
            fixed = [coding.fine for coding in codings if isinstance(coding, Coding)]
            if len(fixed) == len(codings) and name not in precise:
                widest = max(fixed, key=lambda coding: coding.bits)
                if name in shown and widest.bits < _SHOWN_BITS:
                    widest = replace(widest, bits=_SHOWN_BITS, rounding="nearest")
                self.anchors[name] = replace(widest, uniform=any(c.uniform for c in fixed))
        self._anchor_sequences(precise)
        self.sources.update(self.anchors)
        self._codes: dict[tuple[str, Coding], Value] = {}
        self._encoded: dict[tuple[str, Coding], encoders.CodebookValue] = {}
        self._floats: dict[tuple[str, Minifloat, bool], Value] = {}

    def _anchor_sequences(self, precise: frozenset[str]) -> None:
        """A sequence is stored as codes too, if only items read it and all of them are anchors."""
        asked: dict[str, list[Coding]] = {}
        for node in self.topology.graph.nodes:
            if isinstance(node, g.Item) and node.name in self.anchors:
                asked.setdefault(node.inputs[0], []).append(self.anchors[node.name])
        for name, codings in asked.items():
            if len(codings) == self.topology.use_counts[name] and name not in precise:
                widest = max(codings, key=lambda coding: coding.bits)
                self.anchors[name] = replace(widest, uniform=any(c.uniform for c in codings))

    def grid(self, name: str, coding: Coding) -> Grid | None:
        if name not in self.calibration.stats:
            return None
        return calibrated_grid(self.calibration, name, coding)

    def peak(self, name: str) -> float:
        """The greatest magnitude in calibration, or 0 without it."""
        stats = self.calibration.stats.get(name)
        return stats.peak if stats else 0.0

    def quantized(self, name: str, coding: Coding, lower: Callable[[Grid | None], Value]) -> Value:
        """A tensor as codes. `lower` gives its value, and is told the grid that awaits it."""
        extra = 0 if coding.rounding == "nearest" else STOCHASTIC_BITS
        grid = self.grid(name, coding)
        x = lower(grid and grid.finer(extra))
        grid = grid or proved_grid(self.emit, x, coding)
        if not extra or self.emit.info(x).scalar.bits <= coding.bits:
            return requantize(self.emit, x, grid)
        x = requantize(self.emit, x, grid.finer(extra))
        return round_stochastically(self.emit, x, coding, grid)

    def codes(self, node: g.Linear) -> Value:
        """A layer's input, with a scale that varies along the last axis at most."""
        emit, design = self.emit, self.design.layers[node.name]
        coding = design.coding
        if isinstance(coding, Minifloat):
            return self._minifloats(node.inputs[0], coding, tight=not design.entry.is_float)
        if coding.codebook:
            return self._codebook_codes(node.inputs[0], coding)
        x = self._carried(node.inputs[0], coding)
        if x.scale.ndim > 1:
            x = requantize(emit, x, proved_grid(emit, x, replace(coding, uniform=True)))
        if design.widths:
            bits = np.resize(design.widths, emit.info(x).shape[-1])
            x = emit.positive(x)
            step = x.scale * (2**coding.bits - 1) / (np.exp2(bits) - 1)
            x = requantize(emit, x, Grid(step, 0, (1 << bits) - 1, 0, x.offset))
        return x

    def _carried(self, name: str, coding: Coding) -> Value:
        path = []
        while (name, coding) not in self._codes and (node := self.topology.carrier(name)):
            path.append(node)
            name = node.inputs[0]
        if (name, coding) not in self._codes:
            x = self.value(name)
            if self.anchors.get(name) != coding:
                x = self.quantized(name, coding, lambda _: x)
            self._codes[name, coding] = x
        x = self._codes[name, coding]
        for node in reversed(path):
            x = self._codes[node.name, coding] = movement.carry(self.emit, node, x)
        return x

    def _codebook_codes(self, name: str, coding: Coding) -> encoders.CodebookValue:
        """A tensor in a codebook's codes. Its other readers go on reading the fine codes.

        The encoder stands as early as it can, so that backends can fuse it into the layer before.
        """
        if (name, coding) in self._encoded:
            return self._encoded[name, coding]
        fine, node = self._carried(name, coding.fine), self.topology.carrier(name)
        keeps_codes = node and encoders.keeps_codes(node) and encoders.can_encode(fine)
        if node and keeps_codes and encoders.can_encode(self._carried(node.inputs[0], coding.fine)):
            x = encoders.carry(self.emit, node, self._codebook_codes(node.inputs[0], coding))
        else:
            if not encoders.can_encode(fine):
                even = replace(coding.fine, uniform=coding.uniform or fine.scale.ndim > 1)
                fine = requantize(self.emit, fine, calibrated_grid(self.calibration, name, even))
            x = encoders.encode(self.emit, fine, self.calibration.stats[name], coding.bits)
        self._encoded[name, coding] = x
        return x

    def _minifloats(self, name: str, minifloat: Minifloat, tight: bool) -> Value:
        if (key := (name, minifloat, tight)) not in self._floats:
            x = self.emit.centred(self.value(name))
            x = self.emit.levelled(x, range(1, len(self.emit.info(x).shape)))
            self._floats[key] = self.emit.encoded(x, minifloat, self.peak(name), name, tight)
        return self._floats[key]
