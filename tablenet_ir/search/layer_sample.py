"""Estimates the work and noise of a layer's designs from a sample of its weights and inputs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from tablenet_ir.design.candidate import Candidate
from tablenet_ir.design.layer import LayerDesign, planes_of
from tablenet_ir.design.workload import workload_of
from tablenet_ir.frontend import graph as g
from tablenet_ir.ir.errors import RuleError
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.tables import ENTRIES
from tablenet_ir.ir.types import Scalar
from tablenet_ir.lowering.forms import Form, form_of, vectors_for
from tablenet_ir.lowering.layers import REACH
from tablenet_ir.quantize.codebooks import calibrated_codebook
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.encoded import Encoded
from tablenet_ir.quantize.grid_choice import calibrated_grid, own_grid
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.quantize.rounding import NARROW_BITS, compensated_noise
from tablenet_ir.quantize.trained import weight_steps
from tablenet_ir.quantize.units import Weights, choose_units
from tablenet_ir.quantize.usage import Usage, guessed_codes
from tablenet_ir.search.problem import Problem
from tablenet_ir.search.settings import Settings
from tablenet_ir.support.arrays import Array, thinned
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets.chooser import partitions

_WEIGHTS_LOOKED_AT = 2**15
# A search has a thousand candidates for each layer, so each looks at less.
_WEIGHTS_IN_A_SEARCH, _CODES_IN_A_SEARCH, _FEWEST_VECTORS = 2**13, 2**14, 32
# Lowering rounds a unit down to a power of two, which makes entries 1 to 2 times as large.
_TYPICAL_GROWTH = 1.4
# A symmetric table has no zero rows, so about twice as many rounded entries enter each sum.
_SYMMETRIC_NOISE = 2
_MOST_INDEX_BITS_WITH_HEADROOM = 4
_WHOLE_ENTRIES = [Scalar.parse(name) for name in ("i8", "i16", "i32")]


class LayerSample:
    """A layer in one form and coding, reduced to enough weights and codes to judge designs by.

    `wide` says that it serves a search.
    """

    def __init__(
        self, problem: Problem, node: g.Linear, coding: Coding | Minifloat, block: int, wide: bool
    ) -> None:
        self.label, self.coding, self.block, self.wide = node.label, coding, block, wide
        looked_at = _WEIGHTS_IN_A_SEARCH if wide else _WEIGHTS_LOOKED_AT
        shape = problem.graph.shapes[node.inputs[0]]
        self.form, own = form_of(node, shape, block), form_of(node, shape)
        self.groups, _, _, self.inputs = self.form.weight.shape
        self.codes, self.input_noise = guessed_codes(coding, self.groups, self.inputs), 0.0
        self.signed = self.has_offset = False
        self.codebook: tuple[float, ...] | None = None
        step = np.ones(())
        vectors = problem.calibration.vectors.get(node.name)
        self.has_samples = vectors is not None
        if vectors is not None:
            x = vectors.reshape(len(vectors), node.groups, -1)
            if isinstance(coding, Minifloat):
                encoded = Encoded.of(x, coding)
            elif coding.codebook:
                grid, codebook = calibrated_codebook(problem.calibration, node.inputs[0], coding)
                step, self.codebook = grid.step, tuple(codebook.numbers.tolist())
                encoded = Encoded.of_codebook(x, own.spread(step), codebook)
            else:
                grid = _grid(problem, node.inputs[0], coding)
                step, self.signed = grid.step, grid.low < 0
                self.has_offset = bool(grid.origin.any())
                spread = replace(grid, step=own.spread(step), zero=0, pivot=own.spread(grid.origin))
                encoded = Encoded.of(x, spread)
            self.codes = vectors_for(self.form, node, encoded.codes)
            weights, repeats = _some_channels(own, _WEIGHTS_LOOKED_AT)
            gains = np.square(weights, dtype=np.float64).sum(axis=(1, 2))
            self.input_noise = encoded.noise(gains * repeats)
        weights, self.repeats = _some_channels(self.form, looked_at)
        self.weights = Weights(weights * self.form.spread(step)[:, None, None].astype(np.float32))
        # If the weights are codes too: the largest of them.
        self.largest_code: float | None = None
        steps = weight_steps(problem.topology, node)
        if steps is not None and isinstance(coding, Coding) and not coding.codebook:
            self.largest_code = float(np.rint(np.abs(node.weight).max(axis=1) / steps).max())

    def candidates(self, settings: Settings, entries: list[str]) -> Iterator[Candidate]:
        """A candidate for each partition and entry type that the settings allow."""
        widths = settings.bits if settings.bits and len(settings.bits) > 1 else ()
        codes, wide = self.codes, self.wide
        if wide:
            codes = thinned(codes, max(_CODES_IN_A_SEARCH // codes[0].size, _FEWEST_VECTORS))
        for partition in self._partitions(settings):
            designs = [
                LayerDesign(self.coding, partition, Scalar.parse(entry), widths, self.block)
                for entry in entries
                if settings.entry or _is_worth_trying(Scalar.parse(entry), partition)
            ]
            usage = designs[0].usage(codes, self.signed)
            if self.largest_code is not None and not settings.entry:
                designs = [replace(designs[0], entry=self._whole_entry(partition))]
            try:
                replace(usage.partition, planes=1 if widths else partition.planes).check()
            except RuleError as error:
                raise TableNetError(f"layer {self.label}: {error}") from None
            for design in designs:
                # The defaults leave compensation's gain as a margin, unless the type is pinned.
                found = self._candidate(design, usage, compensated=wide or bool(settings.entry))
                yield from self._whole_or_halved(found, settings, wide)

    def _whole_entry(self, partition: Partition) -> Scalar:
        """The narrowest type that holds every sum of whole weights in a row."""
        peak = self._whole_peak(partition)
        return next((entry for entry in _WHOLE_ENTRIES if peak <= entry.max), _WHOLE_ENTRIES[-1])

    def _whole_peak(self, partition: Partition) -> float:
        largest_digits = min(max(partition.chunk), self.inputs) * ((1 << partition.planes) - 1)
        return (self.largest_code or 0.0) * largest_digits

    def _partitions(self, settings: Settings) -> Iterator[Partition]:
        minifloat = self.coding if isinstance(self.coding, Minifloat) else None
        base = Partition(self.inputs, self.groups, order=settings.order or "contiguous")
        if minifloat:
            base = replace(base, format=minifloat, signed=minifloat.signed)
        head, bits = minifloat.head_bits if minifloat else 0, planes_of(self.coding)
        longest = max(settings.chunk) if settings.chunk else None
        base, pinned = replace(base, codebook=self.codebook), settings.planes
        for chunk, planes in partitions(
            self.inputs, bits, head, longest, bits if self.codebook else pinned
        ):
            yield replace(base, chunk=settings.chunk or (chunk,), planes=planes)

    def _whole_or_halved(
        self, whole: Candidate, settings: Settings, wide: bool
    ) -> Iterator[Candidate]:
        """The candidate, its twin with a symmetric table, or both."""
        work, pinned = whole.workload, settings.symmetric == "true"
        halvable = not (isinstance(self.coding, Minifloat) or self.signed or work.is_float)
        halvable = halvable and not self.codebook
        if pinned and not halvable:
            raise TableNetError(
                f"layer {self.label}: symmetric needs unsigned codes and integer entries"
            )
        if not pinned:
            yield whole
        worthwhile = wide and work.index_bits > 1 and whole.design.bits % work.planes == 0
        worthwhile = worthwhile and whole.design.entry in ENTRIES and self.largest_code is None
        if pinned or (halvable and worthwhile and not settings.symmetric):
            halved = replace(work, design=replace(whole.design, symmetric=True))
            yield Candidate(halved, whole.input_noise, _SYMMETRIC_NOISE * whole.entry_noise)

    def _candidate(self, design: LayerDesign, usage: Usage, compensated: bool) -> Candidate:
        if 0 < (peak := self._whole_peak(usage.partition)) <= design.entry.max:
            work = workload_of(design, self.form.placement, usage, peak)
            return Candidate(work, self.input_noise, 0.0)
        units = choose_units(self.weights, usage, design.entry, REACH)
        unit = np.maximum(np.maximum(units.finest, units.enough), 1e-300)
        work = workload_of(design, self.form.placement, usage, _TYPICAL_GROWTH * units.peak / unit)
        noise = float(units.noise.sum()) * self.repeats
        partition = usage.partition
        is_plain = not (partition.format or partition.signed or partition.codebook)
        if compensated and is_plain and design.entry.bits <= NARROW_BITS:
            # narrow-entries will keep the better of plain and compensated rounding.
            noise *= min(self._compensated_noise / usage.lookup_noise, 1)
        return Candidate(work, self.input_noise, noise)

    @cached_property
    def _compensated_noise(self) -> float:
        return compensated_noise(self.codes) if self.has_samples else np.inf


def _is_worth_trying(entry: Scalar, partition: Partition) -> bool:
    """An entry that leaves bits of its lane spare is too coarse for the sum of many weights."""
    return (
        entry in ENTRIES
        or max(partition.chunk) * partition.planes <= _MOST_INDEX_BITS_WITH_HEADROOM
    )


def _grid(problem: Problem, name: str, coding: Coding) -> Grid:
    """The codes that a layer will read: the model's own, where it has them and they are kept."""
    source = problem.topology.nodes.get(problem.topology.anchor(name))
    if isinstance(source, g.Quantize) and not coding.centred:
        grid = own_grid(source)
        if grid.bits == coding.bits and not (grid.step.ndim or np.ndim(grid.zero)):
            return grid
    return calibrated_grid(problem.calibration, name, coding)


def _some_channels(form: Form, weights: int) -> tuple[Array, float]:
    """The weights of some of a form's output channels, and how many channels each stands for."""
    channels = form.weight.shape[2]
    step = min(-(-form.weight.size // weights), max(channels // 8, 1))
    some = form.weight[:, :, ::step]
    return some, channels / some.shape[2]
