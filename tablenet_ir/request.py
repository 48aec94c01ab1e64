"""Checks what a caller asks to compile, and turns it into a problem for the search."""

from __future__ import annotations

import functools
import numbers
import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import onnx

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.fixed_inputs import with_fixed_inputs
from tablenet_ir.frontend.idle_channels import without_idle_channels
from tablenet_ir.frontend.loading import load_model
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.raw_input import with_raw_input
from tablenet_ir.frontend.signature import true_inputs
from tablenet_ir.frontend.states import sizes_of_one_call, with_states
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.ir.ports import Input
from tablenet_ir.ir.samples import Samples, conform
from tablenet_ir.search.bounded import Bound
from tablenet_ir.search.closed_loop import CalibrationStream, wiring_of
from tablenet_ir.search.judge import Judge, fitted_classes
from tablenet_ir.search.original import Original
from tablenet_ir.search.problem import Problem
from tablenet_ir.search.settings import Settings, by_layer
from tablenet_ir.search.sizes import Sizes
from tablenet_ir.support.arrays import Array, Shape
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import find_target

Model = str | os.PathLike[str] | onnx.ModelProto

_FEWEST_TO_HOLD_OUT = 16
_DATA = ("calibration", "labels", "columns", "drop", "classes")
_NOT_PLAIN_FLAGS = ("model", "settings", "layers", "target", *_DATA)


@dataclass(frozen=True)
class Prepared:
    """An imported and calibrated model.

    The judges exist where samples are held out, and only `steering`'s took part in calibration.
    """

    original: Original
    calibrated_on: Callable[[Sequence[Array]], Problem]  # the same problem, with other samples
    problem: Problem
    labels: Array | None  # of the problem's samples
    steering: Judge | None = None
    checking: Judge | None = None


@dataclass(frozen=True)
class Request:
    """The arguments of `tablenet_ir.compile`, with the per-layer ones gathered in `settings`.

    `calibration` and `labels` may be in any form until `intake.take_in` has made arrays of them.
    """

    model: Model
    calibration: Any = None
    labels: Any = None
    settings: Settings = field(default_factory=Settings)
    layers: Mapping[str | int, Mapping[str, object]] = field(default_factory=dict)
    target: str = "host"
    budget: str | int | None = None
    max_drop: float | None = None
    min_db: float | None = None
    hold_out: bool = False
    dims: Mapping[str, int] | None = None
    logits: bool = False
    flash: str | int | None = None
    ram: str | int | None = None
    const: Mapping[str, object] | None = None
    columns: str | Sequence[str] | None = None
    drop: str | Sequence[str] | None = None
    classes: str | os.PathLike[str] | Sequence[str] | None = None
    scale: object = None
    mean: object = None
    std: object = None
    state: Mapping[str, str] | None = None

    @property
    def limits(self) -> Sizes:
        return Sizes.asked(find_target(self.target), self.budget, self.flash, self.ram)

    @property
    def bound(self) -> Bound | None:
        for name, value, top in (("max-drop", self.max_drop, 100), ("min-db", self.min_db, 200)):
            if value is not None and not (isinstance(value, numbers.Real) and 0 <= value <= top):
                raise TableNetError(f"{name} must be a number from 0 to {top}, not {value!r}")
        unbounded = self.max_drop is None and self.min_db is None
        return None if unbounded else Bound(self.max_drop, self.min_db)

    @property
    def searches(self) -> bool:
        """Whether a bound or a limit on size takes the place of the default design."""
        return self.bound is not None or bool(self.limits.limited)

    @property
    def model_name(self) -> str:
        """The name of the model's file, without its folder. It is empty for a model in memory."""
        if isinstance(self.model, onnx.ModelProto):
            return ""
        return os.fsencode(os.path.basename(self.model)).decode(errors="replace")

    @property
    def flags(self) -> str:
        """The options of `tablenet compile` that ask for this, apart from the target and data."""
        words = []
        for key, value in self.settings.pinned().items():
            words += [f"--{key}", _spelt(value)]
        for layer, given in self.layers.items():
            words += ["--layer", f"{layer}:{Settings.of(given)}"]
        for option in fields(self):
            flag, value = f"--{option.name.replace('_', '-')}", getattr(self, option.name)
            if option.name in _NOT_PLAIN_FLAGS or value is None or value is False:
                continue
            if isinstance(value, Mapping):  # the keyword `dims` is the repeated flag `--dim`
                for key, item in value.items():
                    words += [flag.removesuffix("s"), f"{key}={_spelt(item)}"]
            else:
                words += [flag] if value is True else [flag, _spelt(value)]
        return shlex.join(words)

    @functools.cached_property
    def _model_of_raw_input(self) -> Model:
        return with_raw_input(self.model, self.scale, self.mean, self.std)

    @property
    def runnable_model(self) -> Model:
        """The model with the inputs that the program will have."""
        return with_fixed_inputs(self._model_of_raw_input, self.const or {}, self.dims or {})

    def prepare(self) -> Prepared:
        """Import the model and calibrate it."""
        target, holds_out = find_target(self.target), self.hold_out or self.bound is not None
        searching = self.searches
        if self.calibration is None and (holds_out or self.labels is not None):
            raise TableNetError("measuring accuracy needs sample inputs; give them with --calib")
        if self.calibration is None and self.state:
            raise TableNetError("--state needs a sequence of frames; give one with --calib")
        graph = self._imported(self.logits)
        whole_graph = functools.cache(lambda: self._imported(logits=False))
        samples = self._samples(graph)
        stream = CalibrationStream.recorded(graph, samples) if self.state else None
        original = Original(
            self.runnable_model, graph, whole_graph if self.logits else None, stream
        )
        samples = list(stream.inputs) if stream else samples
        labels = None if self.labels is None else fitted_classes(original, samples, self.labels)
        names = [node.label for node in graph.nodes if isinstance(node, g.Linear)]
        settings = by_layer(names, self.settings, self.layers)
        if not any(layer.counts_inputs for layer in settings):
            graph = without_idle_channels(graph)

        def calibrated_on(some: Sequence[Array]) -> Problem:
            return Problem.of(graph, some, settings, self.settings, target, searching)

        if not holds_out:
            return Prepared(original, calibrated_on, calibrated_on(samples), labels)
        if len(samples[0]) < _FEWEST_TO_HOLD_OUT:
            raise TableNetError(
                f"half of the calibration samples are held out to check accuracy, so at least "
                f"{_FEWEST_TO_HOLD_OUT} are needed, not {len(samples[0])}"
            )
        order = np.random.default_rng(0).permutation(len(samples[0]))
        steering, checking = (
            Judge(original, [x[half] for x in samples], None if labels is None else labels[half])
            for half in np.array_split(order, 2)
        )
        quantities = self.labels is not None and labels is None
        if self.max_drop is not None and (quantities or not steering.classifies):
            raise TableNetError(
                "--max-drop is for classifiers, and this model's output is not one class per "
                "sample; bound its error with --min-db"
            )
        problem = calibrated_on(steering.samples)
        return Prepared(original, calibrated_on, problem, steering.labels, steering, checking)

    def _imported(self, logits: bool) -> g.Graph:
        model, shapes = self._model_of_raw_input, _shapes(self.calibration)
        dims = dict(self.dims or {})
        if self.state:
            declared = load_model(self.runnable_model).graph
            dims = sizes_of_one_call(declared, self.state) | dims
            if isinstance(shapes, list):
                frames = [x.name for x in true_inputs(declared) if x.name not in self.state]
                shapes = dict(zip(frames, shapes, strict=False))
        graph = import_onnx(model, sample_shapes=shapes, dims=dims, logits=logits, const=self.const)
        return with_states(graph, self.state) if self.state else graph

    def _samples(self, graph: g.Graph) -> list[Array]:
        """An array for each input that is no state."""
        if self.calibration is None:
            return []
        wiring = wiring_of(graph)
        ports = wiring.frame_ports
        wiring.warn_of_given_states(self.calibration, "the calibration data")
        if isinstance(self.calibration, Mapping):
            _suggest_const([port for port in ports if port.label not in self.calibration], ports)
        samples = conform(ports, self.calibration, "the calibration data")
        if not len(samples[0]):
            raise TableNetError("the calibration data holds no samples")
        masks = Topology(graph).mask_inputs
        for at, x in zip(wiring.frames, samples, strict=True):
            allowed = x < np.inf if graph.inputs[at].tensor in masks else np.isfinite(x)
            if not (finite := allowed.reshape(len(x), -1).all(axis=1)).all():
                raise TableNetError(
                    f"the calibration data holds infinity at sample {finite.argmin()} "
                    "(counting from 0)"
                )
        return samples


def _suggest_const(missing: Sequence[Input], ports: Sequence[Input]) -> None:
    """Refuses calibration data that lacks only single numbers, which are likely to be settings."""
    if 0 < len(missing) < len(ports) and not any(port.shape for port in missing):
        name = missing[0].label
        raise TableNetError(
            f"the calibration data has no array for the input {name!r}; add one, or if that input "
            f"never changes, fix it with --const {name}=VALUE"
        )


def _spelt(value: object) -> str:
    """A value as the command line takes it."""
    if isinstance(value, tuple | list | np.ndarray):
        return ",".join(map(_spelt, np.ravel(value).tolist()))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _shapes(samples: Samples | None) -> Mapping[str, Shape] | list[Shape] | None:
    """The arrays' shapes, which can pin a model's symbolic dimensions."""
    if isinstance(samples, Mapping):
        return {name: getattr(samples[name], "shape", ()) for name in samples}
    if isinstance(samples, list | tuple) and all(isinstance(x, np.ndarray) for x in samples):
        return [x.shape for x in samples]
    return [samples.shape] if isinstance(samples, np.ndarray) else None
