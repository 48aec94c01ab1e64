"""Turns inputs of an ONNX model into constants, as `--const NAME=VALUE` asks."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import onnx

from tablenet_ir.frontend.loading import MAX_CONSTANT_ELEMENTS, ModelSource, load_model
from tablenet_ir.frontend.signature import Declared, declare, true_inputs
from tablenet_ir.support.arrays import Array, Shape
from tablenet_ir.support.errors import TableNetError, suggest

_TRUTHS = {"true": 1, "false": 0}
_FIRST_IR_VERSION_WITH_PLAIN_INITIALIZERS = 4  # before it, each had to be an input too


def check_fixed_names(graph: onnx.GraphProto, const: Collection[str]) -> None:
    known = [value.name for value in true_inputs(graph)]
    for name in const:
        if name not in known:
            hint = suggest(str(name), known) or f"; it has {', '.join(map(repr, known))}"
            raise TableNetError(f"--const: the model has no input {name!r}{hint}")
    if const and set(known) <= set(const):
        raise TableNetError("--const fixes every input of the model; at least one has to be left")


def with_fixed_inputs(
    model: ModelSource, const: Mapping[str, object], dims: Mapping[str, int]
) -> ModelSource:
    """A copy of the model in which the inputs that `const` names are initializers.

    A value is a number, an array, or text such as "16000", "true" or "1,8,8". One number fills the
    whole tensor. `dims` pins symbolic sizes. With nothing to fix, the model itself is returned.
    """
    if not const:
        return model
    copy = onnx.ModelProto()
    copy.CopyFrom(load_model(model))
    graph = copy.graph
    known = {value.name: value for value in true_inputs(graph)}
    check_fixed_names(graph, const)
    shapes = (value.type.tensor_type.shape.dim for value in known.values())
    batches = {sizes[0].dim_param for sizes in shapes if sizes}
    for name, given in const.items():
        numbers = _numbers(name, given)
        declared = declare(known[name], numbers.shape)
        if not known[name].type.tensor_type.HasField("shape"):
            declared = Declared(name, declared.dtype, numbers.shape)
        shape = _shape(declared, numbers.size, dims, batches)
        data = np.resize(_of_type(name, numbers, declared.dtype), shape)
        graph.initializer.append(onnx.numpy_helper.from_array(data, name))
        graph.input.remove(known[name])
    copy.ir_version = max(copy.ir_version, _FIRST_IR_VERSION_WITH_PLAIN_INITIALIZERS)
    return copy


def symbolic_sizes(model: onnx.ModelProto) -> set[str]:
    """The names of the symbolic sizes in a model's inputs, as `--dim` takes them."""
    declared = (declare(value, ()) for value in true_inputs(model.graph))
    return {size for x in declared for size in x.sizes if isinstance(size, str)}


def _numbers(name: str, given: object) -> Array:
    try:
        if isinstance(given, str):
            parts = [_number(text.strip().lower()) for text in given.split(",")]
            given = parts if len(parts) > 1 else parts[0]
        numbers = np.asarray(given)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "biuf" or not numbers.size or np.isnan(numbers).any():
        raise TableNetError(
            f"--const {name} takes a number, true, false or a list such as 1,8,8, not {given!r}"
        )
    return numbers


def _number(text: str) -> int | float:
    if text in _TRUTHS:
        return _TRUTHS[text]
    return int(text) if text.lstrip("+-").isdecimal() else float(text)


def _of_type(name: str, numbers: Array, dtype: np.dtype[Any]) -> Array:
    """The numbers in the input's type. Only a float type may round them."""
    with np.errstate(all="ignore"):
        held = numbers.astype(dtype)
    changed = np.isinf(held) != np.isinf(numbers) if dtype.kind == "f" else held != numbers
    if changed.any():
        wrong = numbers.ravel()[np.argmax(changed)]
        raise TableNetError(f"--const {name}: the input is {dtype}, which cannot hold {wrong}")
    return held


def _shape(declared: Declared, count: int, dims: Mapping[str, int], batches: set[str]) -> Shape:
    """The input's shape for one sample. A list of `count` numbers can give one symbolic size."""
    sizes = [dims.get(n, n) if isinstance(n, str) else n for n in declared.sizes]
    symbolic = [axis for axis, n in enumerate(sizes) if isinstance(n, str)]
    shape = [1 if isinstance(n, str) else n for n in sizes]
    unknown = [axis for axis in symbolic if axis > 0 and sizes[axis] not in batches]
    if count > 1 and len(free := unknown or symbolic) == 1:
        shape[free[0]] = max(count // math.prod(shape), 1)
    elif unknown:
        size = sizes[unknown[0]]
        raise TableNetError(
            f"--const {declared.name}: axis {unknown[0]} of the input has the symbolic size "
            f"{size!r}; pin it with --dim {size}=N"
        )
    if not 1 <= math.prod(shape) <= MAX_CONSTANT_ELEMENTS:
        raise TableNetError(f"--const {declared.name}: no constant can have the shape {shape}")
    if count not in (1, math.prod(shape)):
        raise TableNetError(
            f"--const {declared.name}: the input has the shape {shape}, so give one number for "
            f"each element or one for all, not {count}"
        )
    return tuple(shape)
