"""The inputs of an ONNX model: their types, their batch axis, and their other symbolic sizes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import onnx

from tablenet_ir.support.arrays import Shape
from tablenet_ir.support.errors import TableNetError, suggest

SampleShapes = Mapping[str, Shape] | Sequence[Shape]


@dataclass(frozen=True)
class Declared:
    """An input. A symbolic size is its name, or "input:axis" where the model gives it none."""

    name: str
    dtype: np.dtype[Any]
    sizes: tuple[int | str, ...]

    def shape(self, batch: int) -> Shape:
        """The shape once only the batch is symbolic."""
        return tuple(batch if isinstance(n, str) else n for n in self.sizes)

    @property
    def batch_axis(self) -> int | None:
        return next((axis for axis, n in enumerate(self.sizes) if isinstance(n, str)), None)


def port_dtype(element_type: int, what: str) -> np.dtype[Any]:
    """The NumPy type of an input or output, if programs can have it."""
    if element_type in onnx.helper.get_all_tensor_dtypes():
        dtype = np.dtype(onnx.helper.tensor_dtype_to_np_dtype(element_type))
        if dtype.kind in "biuf" and dtype.isbuiltin == 1:
            return dtype
        raise TableNetError(
            f"{what} has type {onnx.TensorProto.DataType.Name(element_type).lower()}; "
            "only bool, float16, float, double and integers of 8 to 64 bits are supported"
        )
    raise TableNetError(f"{what} is not a tensor of a known type")


def true_inputs(graph: onnx.GraphProto) -> list[onnx.ValueInfoProto]:
    """The inputs that are not initializers."""
    constants = {tensor.name for tensor in graph.initializer}
    constants |= {tensor.values.name for tensor in graph.sparse_initializer}
    return [value for value in graph.input if value.name not in constants]


def declare(value: onnx.ValueInfoProto, sample: Shape | None = None) -> Declared:
    """`sample` is the shape of the data, which gives the rank where the model does not."""
    what, tensor = f"input {value.name!r}", value.type.tensor_type
    dtype = port_dtype(tensor.elem_type, what)
    dims = list(tensor.shape.dim)
    if not tensor.HasField("shape"):
        if sample is None:
            raise TableNetError(f"{what} has no shape; give calibration data to take it from")
        dims = [onnx.TensorShapeProto.Dimension()] * len(sample)
    sizes = tuple(
        dim.dim_value if dim.dim_value > 0 else dim.dim_param.strip("?") or f"{value.name}:{axis}"
        for axis, dim in enumerate(dims)
    )
    return Declared(value.name, dtype, sizes)


def pinned_inputs(
    graph: onnx.GraphProto, samples: SampleShapes | None, dims: Mapping[str, int]
) -> list[Declared]:
    """The inputs, in which the only symbolic size left is the batch."""
    values = true_inputs(graph)
    if not values or len({value.name for value in values}) < len(values):
        raise TableNetError("the model has no inputs, or two of the same name")
    if not isinstance(samples, Mapping):
        samples = dict(zip((value.name for value in values), samples or (), strict=False))
    inputs = [declare(value, samples.get(value.name)) for value in values]
    _check_flags(inputs, dims)
    inputs = _pin(inputs, dims)
    batches = {x.sizes[0] for x in inputs if x.sizes and isinstance(x.sizes[0], str)}
    inputs = _with_unnamed_batches(inputs, samples)
    for x in inputs:
        seen = _sizes_in_data(x, samples.get(x.name, ()))
        inputs = _pin(inputs, {name: n for name, n in seen.items() if name not in batches})
    for x in inputs:
        _check_pinned(x, batches, [other for other in inputs if other.batch_axis is None])
    return inputs


def _with_unnamed_batches(
    inputs: Sequence[Declared], samples: Mapping[str, Shape]
) -> list[Declared]:
    """Finds the batch in inputs such as a recurrent state of the shape [2, ?, 128].

    The model does not say that `?` is the batch. It is taken to be if another input starts with a
    batch axis and has data, and this one has no data or as many samples of the shape [2, 128].
    """
    batched = next((x for x in inputs if x.batch_axis == 0 and samples.get(x.name)), None)
    if batched is None:
        return list(inputs)
    found = []
    for x in inputs:
        fixed = [n for n in x.sizes if isinstance(n, int)]
        is_unnamed = x.batch_axis and x.sizes[x.batch_axis] == f"{x.name}:{x.batch_axis}"
        if is_unnamed and len(fixed) == len(x.sizes) - 1:
            without_batch = (samples[batched.name][0], *fixed)
            if _squeezed(samples.get(x.name, without_batch)) == _squeezed(without_batch):
                sizes = (batched.sizes[0] if isinstance(n, str) else n for n in x.sizes)
                x = replace(x, sizes=tuple(sizes))
        found.append(x)
    return found


def _squeezed(shape: Shape) -> Shape:
    return tuple(n for n in shape if n != 1)


def _check_flags(inputs: Sequence[Declared], dims: Mapping[str, int]) -> None:
    known = sorted({n for x in inputs for n in x.sizes if isinstance(n, str)})
    for name, size in dims.items():
        if name not in known:
            hint = suggest(name, known) or f"; it has {', '.join(map(repr, known)) or 'none'}"
            raise TableNetError(f"the model has no symbolic dimension {name!r}{hint}")
        if size < 1:
            raise TableNetError(f"dimension {name!r} must be at least 1, not {size}")


def _check_pinned(x: Declared, batches: set[str], unbatched: Sequence[Declared]) -> None:
    for axis, size in enumerate(x.sizes):
        if not isinstance(size, str):
            continue
        if size not in batches or axis != x.batch_axis:
            raise TableNetError(
                f"axis {axis} of input {x.name!r} has the symbolic size {size!r}; pin it with "
                f"--dim {size}=N, or give calibration data with all {len(x.sizes)} axes"
            )
        if unbatched:
            other = unbatched[0].name
            raise TableNetError(
                f"input {x.name!r} has the symbolic batch size {size!r}, but another input has "
                f"no batch axis; pin it with --dim {size}=1, or if {other!r} never changes, fix "
                f"that with --const {other}=VALUE"
            )


def _pin(inputs: Sequence[Declared], dims: Mapping[str, int]) -> list[Declared]:
    return [
        replace(x, sizes=tuple(dims.get(n, n) if isinstance(n, str) else n for n in x.sizes))
        for x in inputs
    ]


def _sizes_in_data(x: Declared, data: Shape) -> dict[str, int]:
    """Data may have an axis of samples before the model's own, or lack the axes of length 1."""
    sizes, found = x.sizes[1:], data[1:]
    if len(data) == len(x.sizes) + 1:
        found = data[2:]
    elif len(data) < len(x.sizes):
        sizes = tuple(n for n in sizes if n != 1)
    if len(sizes) != len(found):
        return {}
    return {name: int(n) for name, n in zip(sizes, found, strict=True) if isinstance(name, str)}
