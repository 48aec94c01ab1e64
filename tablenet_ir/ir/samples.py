"""Fits the arrays that users bring to a program's inputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tablenet_ir.ir.errors import TableNetError
from tablenet_ir.ir.geometry import Array
from tablenet_ir.ir.ports import Input
from tablenet_ir.ir.types import I32_MAX

Samples = Array | Sequence[Array] | Mapping[str, Array]


def entry_dtype(port: Input) -> np.dtype[Any]:
    """The type in which backends receive an input."""
    if port.scalar.is_float:
        return np.dtype(np.float32)
    return port.scalar.dtype if port.scalar.max <= I32_MAX else np.dtype(np.int32)


def conform(ports: Sequence[Input], samples: Samples, what: str = "the data") -> list[Array]:
    """One contiguous `[samples, *shape]` array of `entry_dtype` per input, or an error."""
    if isinstance(samples, Mapping):
        samples = [samples[port.label] for port in ports]
    arrays = [samples] if isinstance(samples, np.ndarray) else list(samples)
    fitted = []
    for port, x in zip(ports, arrays, strict=True):
        if x.shape[1:] != port.shape:
            raise TableNetError(f"{what} has shape {list(x.shape)}, but expected {port.type}")
        fitted.append(np.ascontiguousarray(x, entry_dtype(port)))
    return fitted
