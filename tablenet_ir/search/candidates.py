"""The designs that a layer could have, each with its size, cost and rounding noise."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from tablenet_ir.design.layer import LayerDesign
from tablenet_ir.design.workload import Workload
from tablenet_ir.frontend import graph as g
from tablenet_ir.ir.errors import RuleError
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.types import Scalar
from tablenet_ir.lowering.forms import Form, form_of, vectors_for
from tablenet_ir.lowering.layers import REACH, guessed_codes, usage_of
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.grids import Grid, calibrated_grid, own_grid
from tablenet_ir.quantize.units import Weights, choose_units
from tablenet_ir.quantize.usage import Usage
from tablenet_ir.search.problem import Problem
from tablenet_ir.search.settings import Settings
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets.chooser import partitions

_WEIGHTS_LOOKED_AT = 2**15
_COMPENSATION = 0.5  # of the noise of one-plane narrow entries that narrow-entries leaves


@dataclass(frozen=True)
class Candidate:
    """The noises are variances in the layer's output, summed over its channels."""

    plan: LayerDesign
    design: Workload
    input_noise: float
    entry_noise: float

    @property
    def settings(self) -> Settings:
        """The settings that pin exactly this design."""
        plan, coding = self.plan, self.plan.coding
        pins = Settings(chunk=plan.chunk, planes=plan.planes, entry=str(plan.entry))
        if self.design.form != "dense":
            pins = replace(pins, conv=self.design.form)
        if isinstance(coding, Minifloat):
            return replace(pins, format=str(coding))
        return replace(
            pins,
            bits=plan.widths or (coding.bits,),
            scales="channel" if coding.per_channel else "tensor",
            signed="planes" if coding.centred else None,
            symmetric="true" if plan.symmetric else None,
        )


def candidates(
    problem: Problem, node: g.Linear, bits: Sequence[int], wide: bool
) -> list[Candidate]:
    """Designs that keep to the layer's settings, with `bits` where those leave them open.

    `wide` adds the designs that only a search can judge.
    """
    settings, found = problem.settings[node.name], list[Candidate]()
    for coding in _codings(problem, node, settings, bits, wide):
        for block in _blocks(node, settings):
            sample = _LayerSample(problem, node, coding, block)
            if settings.block or settings.conv or not block or not sample.has_offset:
                found += sample.candidates(
                    settings, _entries(problem, settings, coding, wide), wide
                )
    return found


def _codings(
    problem: Problem, node: g.Linear, settings: Settings, choices: Sequence[int], wide: bool
) -> Iterator[Coding | Minifloat]:
    topology, name = problem.topology, node.inputs[0]
    stats = problem.calibration.stats.get(name)
    if settings.is_minifloat or (stats is None and name not in topology.own_bits):
        yield Minifloat.parse(settings.format or "binary16", _may_be_negative(problem, name))
        return
    if settings.bits:
        choices = [max(settings.bits)]
    elif name in topology.own_bits and not wide and problem.keeps_own_rounding:
        choices = [min(topology.own_bits[name], 12)]
    forms = [settings.signed == "planes"]
    if wide and not settings.signed and stats is not None and stats.low.min() < 0:
        forms.append(True)
    uniform = not topology.keeps_channels(name)
    scales = [False] if uniform else _scales(problem, node, settings, wide)
    rounding = cast(Any, settings.rounding or "nearest")
    for bits, centred, per_channel in itertools.product(choices, forms, scales):
        yield Coding(bits, centred, per_channel, uniform, rounding, settings.seed or 0)


def _scales(problem: Problem, node: g.Linear, settings: Settings, wide: bool) -> list[bool]:
    """Whether to try a step per channel. It costs narrow entries some of their range."""
    if settings.scales:
        return [settings.scales == "channel"]
    anchor = problem.topology.anchor(node.inputs[0])
    stats = problem.calibration.stats.get(anchor)
    if stats is None or len(stats.low) == 1:
        return [False]
    if anchor in problem.topology.ports:  # firmware prefers one scale, unless features need theirs
        return [stats.is_uneven]
    depthwise = node.groups == len(stats.low)
    return [True, False] if (wide or settings.entry in ("i4", "i8")) and not depthwise else [True]


def _may_be_negative(problem: Problem, name: str) -> bool:
    stats, nodes = problem.calibration.stats.get(name), problem.topology.nodes
    while isinstance(node := nodes.get(name), g.Reshape | g.Transpose | g.Take | g.Pool):
        name = node.inputs[0]
    if isinstance(node, g.Clip) and node.low >= 0:
        return False
    return stats is None or bool(stats.low.min() < 0) or isinstance(node, g.Linear | g.Binary)


def _blocks(node: g.Linear, settings: Settings) -> list[int]:
    if node.geometry is None or node.transposed or settings.conv == "sliding":
        return [0]
    if settings.conv or settings.block:
        return [settings.block or 1]
    # Strides and dilations would fill an overlap-add table with zeros.
    return [0, 1] if max(node.geometry.stride + node.geometry.dilation) == 1 else [0]


def _entries(
    problem: Problem, settings: Settings, coding: Coding | Minifloat, wide: bool
) -> list[str]:
    if settings.entry:
        return [settings.entry]
    if isinstance(coding, Minifloat):
        return ["f16" if coding.exponent_bits <= 5 else "f32"]
    if problem.keeps_own_rounding:
        return ["i32"]  # anything less would tip some of the model's own roundings
    if wide:
        return ["i16", "i8", "i4"]
    if coding.bits > 12:
        return ["i32"]
    return ["i16", "i8"] if coding.rounding == "nearest" else ["i16"]


class _LayerSample:
    """A layer in one form and coding, cut down to enough weights and codes to judge designs by."""

    def __init__(
        self, problem: Problem, node: g.Linear, coding: Coding | Minifloat, block: int
    ) -> None:
        self.label, self.plan = node.label, LayerDesign(coding, Scalar("i", 16), block=block)
        shape = problem.graph.shapes[node.inputs[0]]
        self.form, own = form_of(node, shape, block), form_of(node, shape)
        self.codes, self.input_noise = guessed_codes(self.plan, self.form), 0.0
        self.signed = self.has_offset = False
        step = np.ones(())
        vectors = problem.calibration.vectors.get(node.name)
        if vectors is not None:
            x = vectors.reshape(len(vectors), node.groups, -1)
            if isinstance(coding, Minifloat):
                codes = coding.encode(x)
                errors = coding.decode(codes) - x
            else:
                grid = _grid(problem, node.inputs[0], coding)
                step, self.signed, self.has_offset = (
                    grid.step,
                    grid.low < 0,
                    bool(grid.origin.any()),
                )
                spread = replace(grid, step=own.spread(step), zero=0, pivot=own.spread(grid.origin))
                codes, errors = spread.encode(x).astype(np.int32), (spread.round(x) - x) * (x != 0)
            self.codes = vectors_for(self.form, node, codes)
            gains = np.square(_thinned(own)[0]).sum(axis=(1, 2)) * _thinned(own)[1]
            self.input_noise = float((gains * errors.var(axis=0)).sum())
        weights, self.repeats = _thinned(self.form)
        self.weights = Weights(weights * self.form.spread(step)[:, None, None].astype(np.float32))

    def candidates(self, settings: Settings, entries: list[str], wide: bool) -> Iterator[Candidate]:
        coding, inputs = self.plan.coding, self.form.weight.shape[3]
        head = coding.head_bits if isinstance(coding, Minifloat) else 0
        widths = settings.bits if settings.bits and len(settings.bits) > 1 else ()
        longest = max(settings.chunk) if settings.chunk else None
        for chunk, planes in partitions(inputs, self.plan.bits, head, longest, settings.planes):
            plan = replace(
                self.plan,
                chunk=settings.chunk or (chunk,),
                planes=planes,
                order=settings.order or "contiguous",
                widths=widths,
            )
            usage = usage_of(plan, self.codes, self.signed)
            try:
                replace(usage.partition, planes=1 if widths else planes).check()
            except RuleError as error:
                raise TableNetError(f"layer {self.label}: {error}") from None
            for entry in entries:
                found = self._candidate(replace(plan, entry=Scalar.parse(entry)), usage)
                halvable = not (head or self.signed or found.design.is_float)
                worthwhile = wide and found.design.index_bits > 1 and plan.bits % planes == 0
                if settings.symmetric == "true" and not halvable:
                    raise TableNetError(
                        f"layer {self.label}: symmetric needs unsigned codes and integer entries"
                    )
                if settings.symmetric != "true":
                    yield found
                if halvable and (
                    settings.symmetric == "true" or (worthwhile and not settings.symmetric)
                ):
                    halved = (
                        replace(found.plan, symmetric=True),
                        replace(found.design, symmetric=True),
                    )
                    yield Candidate(*halved, found.input_noise, 2 * found.entry_noise)

    def _candidate(self, plan: LayerDesign, usage: Usage) -> Candidate:
        form, units = self.form, choose_units(self.weights, usage, plan.entry, REACH)
        groups, taps, channels, inputs = form.weight.shape
        unit = np.maximum(np.maximum(units.finest, units.enough), 1e-300)
        design = Workload(
            form=form.kind,
            positions=form.positions,
            groups=groups,
            inputs=inputs,
            width=taps * channels,
            taps=taps if form.scatter else form.window.taps if form.window else 1,
            chunk=min(max(plan.chunk), inputs),
            planes=plan.planes,
            digit_bits=usage.partition.digit_bits,
            entry_bits=plan.entry.bits,
            density=usage.density,
            is_float=plan.entry.is_float,
            # Rounding the unit to a power of two makes entries up to twice as large.
            peak=min(1.4 * float(np.median(units.peak / unit)), plan.entry.max),
        )
        noise = float(units.noise.sum()) * self.repeats
        if plan.entry.bits <= 8 and plan.planes == 1:
            noise *= _COMPENSATION
        return Candidate(plan, design, self.input_noise, noise)


def _grid(problem: Problem, name: str, coding: Coding) -> Grid:
    """The codes that a layer will read: the model's own, where it has them and they are kept."""
    source = problem.topology.nodes.get(problem.topology.anchor(name))
    if isinstance(source, g.Quantize) and not coding.centred:
        grid = own_grid(source)
        if grid.bits == coding.bits and not (grid.step.ndim or np.ndim(grid.zero)):
            return grid
    return calibrated_grid(problem.calibration, name, coding)


def _thinned(form: Form) -> tuple[Array, float]:
    """Some of a form's output channels, and how many each stands for."""
    channels = form.weight.shape[2]
    step = min(-(-form.weight.size // _WEIGHTS_LOOKED_AT), max(channels // 8, 1))
    some = form.weight[:, :, ::step]
    return some, channels / some.shape[2]
