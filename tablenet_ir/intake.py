"""Turns the data that a request names into arrays, and finds the names of columns and classes."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import onnx

from tablenet_ir.data.dataset import Dataset, UnmatchedInputs, joined, read_dataset
from tablenet_ir.data.labels import Labels
from tablenet_ir.frontend.fixed_inputs import check_fixed_names
from tablenet_ir.frontend.loading import load_model
from tablenet_ir.frontend.operators.classical import class_names
from tablenet_ir.frontend.signature import true_inputs
from tablenet_ir.frontend.states import check_state_names
from tablenet_ir.ir.classes import suit
from tablenet_ir.ir.columns import Slot, Wanted
from tablenet_ir.ir.module import Module
from tablenet_ir.request import Request
from tablenet_ir.support import reading
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.names import names_in
from tablenet_ir.support.sheet import listed

_MOST_CLASS_FILE_BYTES = 2**24


@dataclass(frozen=True)
class Intake:
    """`request` holds only arrays. `is_order_assumed` says that the classes were just sorted."""

    request: Request
    columns: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    is_order_assumed: bool = False
    notes: tuple[str, ...] = ()

    def named(self, module: Module) -> Module:
        """The module with the names of its columns and classes."""
        classes = self.classes
        if classes and not suit(classes, module.outputs, module.scope):
            if self.request.classes is not None or self.is_order_assumed:
                raise _other_classes(classes, ", ".join(port.type for port in module.outputs))
            classes = ()  # the model's own text is something else, such as a vocabulary
        return replace(module, header=replace(module.header, columns=self.columns, classes=classes))


def take_in(request: Request) -> Intake:
    graph = load_model(request.model).graph
    check_fixed_names(graph, request.const or {})
    _check_states(graph, request)
    classes = _given_classes(request.classes) or tuple(class_names(graph))
    count = _class_count(graph, (request.state or {}).values())
    if request.classes is not None and count not in (None, len(classes)):
        raise _other_classes(classes, f"{count} classes")
    if request.calibration is None:
        if request.columns or request.drop:
            raise TableNetError("--columns and --drop choose among the columns of --calib")
        return Intake(request, classes=classes)

    slots, data = _slots(graph, request), request.calibration
    if len(slots) == 1 and _are_batches(data, slots[0]):
        data = joined(data)
    wanted = Wanted(names_in(request.columns), names_in(request.drop))
    try:
        found = read_dataset(data, slots, request.labels, wanted)
    except UnmatchedInputs as error:
        raise TableNetError(f"{error}{_about_settings(slots)}") from None
    labels = found.labels or _usable_subfolders(found, classes, count)
    values, is_order_assumed = None, False
    if labels:
        first = found.samples[0] if isinstance(found.samples, list) else found.samples
        if isinstance(first, Mapping):
            first = first.get(slots[0].label, ())
        labels = labels.for_samples(len(first)) if hasattr(first, "shape") else labels
        if not classes and (classes := labels.own_classes()):
            is_order_assumed = True
            if count not in (None, len(classes)):
                raise _other_classes(classes, f"{count} classes")
        values = labels.values(classes)
    samples = found.samples
    if found.images and isinstance(samples, np.ndarray) and not request.state:
        # Images come sorted by class, and some steps look only at the first samples.
        order = np.random.default_rng(0).permutation(len(samples))
        samples, values = samples[order], None if values is None else values[order]
    notes = []
    if found.columns:
        notes.append(f"The program reads the columns {listed(found.columns)}, by name.")
    if is_order_assumed:
        notes.append(f"Classes are numbered in sorted order: {listed(classes)}.")
    request = replace(request, calibration=samples, labels=values)
    return Intake(request, found.columns, classes, is_order_assumed, tuple(notes))


def _check_states(graph: onnx.GraphProto, request: Request) -> None:
    state = {} if request.state is None else request.state
    if not isinstance(state, Mapping):
        raise TableNetError('state takes a dict from inputs to outputs, as in {"h": "h_next"}')
    check_state_names(graph, state, request.const or {})
    is_rescaled = any(given is not None for given in (request.scale, request.mean, request.std))
    if state and is_rescaled and (first := true_inputs(graph)[0].name) in state:
        raise TableNetError(
            f"--scale, --mean and --std are for the model's first input, but {first!r} is a state"
        )


def _about_settings(slots: Sequence[Slot]) -> str:
    """A hint for data that lacks inputs. One that is a single number is likely to be a setting."""
    name = next((slot.label for slot in slots[1:] if not slot.shape or slot.shape == (1,)), None)
    return f"; if {name!r} never changes, fix it with --const {name}=VALUE" if name else ""


def _given_classes(given: str | os.PathLike[str] | Sequence[str] | None) -> tuple[str, ...]:
    """A list of names, names between commas, or a file with a name on each line."""
    if given is None:
        return ()
    if not isinstance(given, str | os.PathLike):
        names = [str(name) for name in given]
    elif "," in os.fspath(given) and not os.path.isfile(given):
        names = [name.strip() for name in os.fspath(given).split(",")]
    else:
        with reading.opened(Path(given)) as stream:
            content = reading.read_limited(stream, os.fspath(given), _MOST_CLASS_FILE_BYTES)
        names = [line.strip() for line in (reading.decode(content) or "").strip().splitlines()]
    if len(names) < 2 or not all(names):
        raise TableNetError(
            "--classes takes two or more names between commas, or a file with one on each line"
        )
    return tuple(names)


def _other_classes(classes: Sequence[str], outputs: str) -> TableNetError:
    return TableNetError(
        f"there are {len(classes)} class names ({listed(classes)}), but the model gives {outputs}; "
        "list all its classes, in the order of its outputs, with --classes"
    )


def _class_count(graph: onnx.GraphProto, states: Collection[str]) -> int | None:
    """How many classes the model tells apart, if it has one result and declares its size."""
    results = [y for y in graph.output if y.name not in states]
    sizes = [dim.dim_value for y in results for dim in y.type.tensor_type.shape.dim[1:]]
    is_known = len(results) == 1 and sizes and all(sizes)
    return max(int(np.prod(sizes)), 2) if is_known and max(sizes) > 1 else None


def _usable_subfolders(found: Dataset, classes: Sequence[str], count: int | None) -> Labels | None:
    """Subfolders that were not asked for as labels are used only if they can be the classes."""
    labels = found.subfolders
    if labels is None or classes:
        return labels
    if labels.numbers is not None:
        return labels if count and labels.numbers().max() < count else None
    return labels if len(labels.own_classes()) == count else None


def _slots(graph: onnx.GraphProto, request: Request) -> list[Slot]:
    """The inputs that data has to fill, with the shape of one sample as far as it is declared."""
    slots, dims = [], request.dims or {}
    for value in true_inputs(graph):
        if value.name in (request.const or {}) or value.name in (request.state or {}):
            continue
        declared = value.type.tensor_type
        sizes = [dim.dim_value if dim.dim_value > 0 else None for dim in declared.shape.dim]
        sizes = [n or dims.get(d.dim_param) for n, d in zip(sizes, declared.shape.dim, strict=True)]
        is_one_vector = len(sizes) == 1 and sizes[0] is not None
        shape = tuple(sizes if is_one_vector else sizes[1:])
        slots.append(Slot(value.name, shape if declared.HasField("shape") else (None,)))
    return slots


def _are_batches(data: object, slot: Slot) -> bool:
    """Whether a list holds batches. Its arrays then have one axis more than a sample has."""
    if not isinstance(data, list | tuple) or len(data) < 2:
        return False
    return all(isinstance(x, Mapping) or getattr(x, "ndim", 0) > len(slot.shape) for x in data)
