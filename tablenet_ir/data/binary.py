"""Arrays in .npy, IDX and ONNX's TensorProto. A declared size is checked before it is believed."""

from __future__ import annotations

import math
import tokenize
import warnings
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from tablenet_ir.ir import limits
from tablenet_ir.support.arrays import Array, Shape
from tablenet_ir.support.errors import TableNetError

_IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_PIECE = 2**22  # bytes read at a time


def read_npy(stream: IO[bytes], name: str) -> Array:
    try:
        major, _ = npy.read_magic(stream)
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, fortran_order, dtype = read_header(stream)
    except (SyntaxError, TypeError, ValueError, tokenize.TokenError):
        raise TableNetError(f"{name} is damaged or cut short: its header is unreadable") from None
    if dtype.kind not in "biuf":
        held = "pickled objects, which are never loaded" if dtype.hasobject else dtype
        raise TableNetError(f"{name} holds {held}; save an array of real numbers")
    if fortran_order:
        return _read_elements(stream, name, shape[::-1], dtype).T
    return _read_elements(stream, name, shape, dtype)


def is_idx(head: bytes) -> bool:
    return len(head) >= 4 and head[:2] == b"\0\0" and head[2] in _IDX_TYPES


def read_idx(stream: IO[bytes], name: str) -> Array:
    _, _, code, rank = stream.read(4)
    sizes = stream.read(4 * rank)
    if len(sizes) < 4 * rank:
        raise TableNetError(f"{name} is cut short in its header")
    shape = tuple(np.frombuffer(sizes, ">u4").tolist())
    return _read_elements(stream, name, shape, np.dtype(_IDX_TYPES[code]))


def read_tensor_proto(content: bytes, name: str) -> Array:
    import onnx
    from google.protobuf.message import DecodeError

    try:
        tensor = onnx.load_tensor_from_string(content)
        if tensor.data_location == onnx.TensorProto.EXTERNAL:
            raise TableNetError(f"{name} keeps its data in another file; save it in the tensor")
        _check_shape(tuple(tensor.dims), name)
        array = onnx.numpy_helper.to_array(tensor)
    except (DecodeError, KeyError, TypeError, ValueError):
        raise TableNetError(f"{name} is not an ONNX tensor, or is damaged or cut short") from None
    # bfloat16 and the other types that NumPy itself lacks
    return array.astype(np.float32) if array.dtype.kind == "V" else array


def _check_shape(shape: Shape, name: str) -> None:
    if len(shape) > limits.MAX_RANK or any(n < 0 for n in shape):
        raise TableNetError(f"{name} is damaged: it declares the shape {list(shape[:16])}")
    if math.prod(max(n, 1) for n in shape) > limits.MAX_DATA_ELEMENTS:
        raise TableNetError(
            f"{name} declares the shape {list(shape)}, past the limit of "
            f"{limits.MAX_DATA_ELEMENTS:,} elements; split it into several files"
        )


def _read_elements(stream: IO[bytes], name: str, shape: Shape, dtype: np.dtype[Any]) -> Array:
    """The rest of the stream. Memory is taken as data arrives, not as the header promises."""
    _check_shape(shape, name)
    size, content = math.prod(shape) * dtype.itemsize, bytearray()
    while len(content) <= size and (piece := stream.read(_PIECE)):
        content += piece
    if len(content) != size:
        fault = "is cut short" if len(content) < size else "goes on after its array"
        raise TableNetError(f"{name} {fault}: {dtype.name}{list(shape)} takes {size:,} bytes")
    array = np.frombuffer(content, dtype).reshape(shape)
    return array.astype(dtype.newbyteorder("="), copy=False)
