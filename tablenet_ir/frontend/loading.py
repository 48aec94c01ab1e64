"""Reads an ONNX file and its external data, trusting neither."""

from __future__ import annotations

import io
import math
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import onnx
import onnx.inliner
from google.protobuf.message import Message

from tablenet_ir.frontend.refusals import expect
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.sizes import format_size

ModelSource = str | os.PathLike[str] | onnx.ModelProto
GivenModel = ModelSource | bytes | bytearray | memoryview | IO[bytes]

MAX_MODEL_BYTES = 2**31 - 1  # what one protobuf message can hold
MAX_CONSTANT_ELEMENTS = 2**28
MAX_INLINED_NODES = 200_000
MAX_CALL_DEPTH = 64


def describe(source: ModelSource) -> str:
    """What messages call the model."""
    return "the model" if isinstance(source, onnx.ModelProto) else os.fspath(source)


def as_source(given: GivenModel) -> ModelSource:
    """A path or a message as it is, and bytes or an open file as the message that they hold."""
    if isinstance(given, str | os.PathLike | onnx.ModelProto):
        return given
    is_bytes = isinstance(given, bytes | bytearray | memoryview)
    if isinstance(given, io.TextIOBase) or not (is_bytes or hasattr(given, "read")):
        raise TypeError(
            "a model is a path, an onnx.ModelProto, bytes, or a file opened with mode 'rb', not "
            f"{type(given).__name__}"
        )
    try:
        data = given if isinstance(given, bytes | bytearray | memoryview) else given.read()
        return _decoded(bytes(data))
    except (OSError, ValueError) as error:
        raise TableNetError(f"cannot read the model: {error}") from None


def load_model(source: ModelSource) -> onnx.ModelProto:
    """A model with its data in memory and no local functions. A given message is not changed."""
    try:
        if isinstance(source, onnx.ModelProto):
            model, folder = source, None
        else:
            model, folder = _parse(Path(source)), Path(source).parent
        if not (model.graph.output and model.opset_import):
            raise ValueError("it has no outputs or no opset; is it truncated, or not ONNX?")
        _read_tensors(model, folder)
        return _inline(model) if model.functions else model
    except OSError as error:
        raise TableNetError(f"cannot read {describe(source)}: {error.strerror}") from None
    except ValueError as error:
        raise TableNetError(f"cannot read {describe(source)}: {error}") from None


def to_array(tensor: onnx.TensorProto | onnx.SparseTensorProto) -> Array:
    """A constant's values, or a `ValueError`."""
    shape = list(tensor.dims)
    if min(shape, default=0) < 0 or math.prod(shape) > MAX_CONSTANT_ELEMENTS:
        raise ValueError(f"its shape {shape} is not within {MAX_CONSTANT_ELEMENTS:,} elements")
    try:
        if isinstance(tensor, onnx.TensorProto):
            return onnx.numpy_helper.to_array(tensor)
        values, indices = to_array(tensor.values), to_array(tensor.indices)
        array = np.zeros(shape, values.dtype)
        array.flat[indices if indices.ndim == 1 else np.ravel_multi_index(indices.T, shape)] = (
            values
        )
        return array
    except (ValueError, TypeError, KeyError, IndexError) as error:
        raise ValueError(f"its data is damaged ({error})") from None


def _parse(path: Path) -> onnx.ModelProto:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("it is not a file")
    if status.st_size > MAX_MODEL_BYTES:
        raise ValueError(f"it is over the limit of {format_size(MAX_MODEL_BYTES)}")
    return _decoded(path.read_bytes())


def _decoded(data: bytes) -> onnx.ModelProto:
    try:
        return onnx.load_model_from_string(data)
    except Exception:  # protobuf's parsers differ in what they raise
        raise ValueError("it is truncated, or not an ONNX model") from None


def _tensors(message: Message) -> Iterator[onnx.TensorProto]:
    """Every tensor at any depth. On the way, checks that names are text."""
    if isinstance(message, onnx.TensorProto):
        yield message
        return
    for field, value in message.ListFields():
        values = [value] if isinstance(value, Message | str | bytes) else value
        if field.type == field.TYPE_MESSAGE:
            for child in values:
                yield from _tensors(child)
        elif field.type == field.TYPE_STRING and field.name != "doc_string":
            expect(all(isinstance(text, str) for text in values), "a name in it is not UTF-8 text")


def _read_tensors(model: onnx.ModelProto, folder: Path | None) -> None:
    room = MAX_MODEL_BYTES
    for tensor in _tensors(model):
        if tensor.data_location != onnx.TensorProto.EXTERNAL:
            continue
        if folder is None:
            raise ValueError(f"{tensor.name!r} is external data; pass the model's path instead")
        entries = {entry.key: entry.value for entry in tensor.external_data}
        location = str(entries.get("location", ""))
        try:
            span = int(entries.get("offset", 0)), int(entries.get("length", 0))
            data = _read_external(folder, location, *span, room)
        except (OSError, ValueError, RuntimeError) as error:
            reason = error.strerror if isinstance(error, OSError) else error
            raise ValueError(f"external data {location!r} of {tensor.name!r}: {reason}") from None
        room -= len(data)
        tensor.raw_data = data
        tensor.data_location = onnx.TensorProto.DEFAULT
        del tensor.external_data[:]


def _read_external(folder: Path, location: str, offset: int, length: int, room: int) -> bytes:
    path = (folder / location).resolve()
    if not path.is_relative_to(folder.resolve()):
        raise ValueError("it points outside the model's folder")
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("it is not a file")
    length = length or status.st_size - offset
    if min(offset, length) < 0 or offset + length > status.st_size:
        raise ValueError("the file is shorter than the model says")
    if length > room:
        raise ValueError(f"the weights are over the limit of {format_size(MAX_MODEL_BYTES)}")
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(length)


def all_nodes(body: onnx.GraphProto | onnx.FunctionProto) -> Iterator[onnx.NodeProto]:
    """The nodes of a graph and of the graphs in their attributes."""
    for node in body.node:
        yield node
        for graph in subgraphs(node):
            yield from all_nodes(graph)


def subgraphs(node: onnx.NodeProto) -> list[onnx.GraphProto]:
    return [attribute.g for attribute in node.attribute if attribute.HasField("g")]


def _inline(model: onnx.ModelProto) -> onnx.ModelProto:
    functions = {(f.domain, f.name, f.overload): f for f in model.functions}
    sizes: dict[tuple[str, str, str], int] = {}

    def size(body: onnx.GraphProto | onnx.FunctionProto, depth: int) -> int:
        if depth > MAX_CALL_DEPTH:
            raise ValueError(f"its functions recurse, or nest more than {MAX_CALL_DEPTH} deep")
        keys = [(node.domain, node.op_type, node.overload) for node in all_nodes(body)]
        for key in keys:
            if key in functions and key not in sizes:
                sizes[key] = size(functions[key], depth + 1)
        return sum(sizes.get(key, 0) + 1 for key in keys)

    if size(model.graph, 0) > MAX_INLINED_NODES:
        raise ValueError(f"its functions expand to more than {MAX_INLINED_NODES:,} nodes")
    try:
        inlined = onnx.inliner.inline_local_functions(model, convert_version=True)
    except Exception as error:  # onnx's C++ errors share no narrower base
        raise ValueError(f"its functions cannot be inlined ({error})") from None
    known = {entry.domain for entry in inlined.opset_import}
    for entry in (entry for function in model.functions for entry in function.opset_import):
        if entry.domain not in known:
            known.add(entry.domain)
            inlined.opset_import.append(entry)
    return inlined
