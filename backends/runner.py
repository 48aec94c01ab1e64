"""A built module as users call it: their arrays in, the model's own shapes and types out."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tablenet_ir.backends.base import Engine
from tablenet_ir.ir.columns import from_sheet
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Output
from tablenet_ir.ir.samples import Samples, conform, entry_dtype, warn_if_out_of_range
from tablenet_ir.ir.types import Scalar
from tablenet_ir.support.arrays import Array, thinned
from tablenet_ir.support.errors import TableNetError

_LARGE_BATCH, _SPOT_CHECK = 1024, 128  # every call of that size checks the range of so many samples


class Runner:
    """Gives an array for one output, and a dict by name for several. Threads may share it.

    `remake` builds another of its kind. It is what a pickle holds, since machine code cannot be.
    """

    def __init__(self, module: Module, engine: Engine, remake: Callable[[], Runner]) -> None:
        self._remake = remake
        self._inputs, self._outputs, self._engine = module.inputs, module.outputs, engine
        self._columns = module.header.columns
        self._dtypes = [port.scalar.dtype for port in module.outputs]
        port = module.inputs[0]
        self._shape = port.shape if len(module.inputs) == 1 else None
        self._dtype, self._is_float = entry_dtype(port), port.scalar.is_float
        self._bounds = port.bounds
        self._dtype_is_exact = Scalar.of(self._dtype) == port.scalar and not port.accepts
        self._is_unbounded = self._is_float and not port.accepts
        self._refuses_nan: bool = getattr(engine, "refuses_nan", False)
        self._has_checked_range = False

    def __call__(self, samples: Samples) -> Array | dict[str, Array]:
        if type(samples) is np.ndarray and self._fits(samples):
            arrays = [samples]
        else:
            arrays = conform(self._inputs, from_sheet(self._inputs, self._columns, samples))
        count, ports = len(arrays[0]), self._outputs
        results = self._engine(arrays) if count else [np.empty((0, *p.shape)) for p in ports]
        if count and not self._has_checked_range:
            self._has_checked_range = True
            warn_if_out_of_range(self._inputs, arrays)
        elif count >= _LARGE_BATCH:
            warn_if_out_of_range(self._inputs, [thinned(x, _SPOT_CHECK) for x in arrays])
        if len(ports) == 1:
            return _as_declared(ports[0], self._dtypes[0], results[0])
        declared = zip(ports, self._dtypes, results, strict=True)
        return {port.label: _as_declared(port, dtype, y) for port, dtype, y in declared}

    @property
    def state(self) -> dict[str, Array]:
        """What is carried from one call to the next: nothing, unless this is a `Stream`."""
        return {}

    def reset(self, state: Samples | None = None) -> None:
        """Start a new stream. A program without states has nothing to forget."""
        if state is not None and len(state):
            raise TableNetError("this program has no states; compile it with --state")

    def __reduce__(self) -> tuple[Any, ...]:
        return self._remake, (), self.state or None

    def __setstate__(self, state: dict[str, Array]) -> None:
        self.reset(state)

    def _fits(self, x: Array) -> bool:
        """Whether the engine can take the array as it is."""
        if x.shape[1:] != self._shape or x.dtype != self._dtype or not (x.ndim and x.size):
            return False
        flags = x.flags
        if not (flags.c_contiguous and flags.aligned):
            return False
        if self._is_unbounded:
            return self._refuses_nan or not math.isnan(x.min())
        low, high = self._bounds
        return self._dtype_is_exact or low <= x.min().item() <= x.max().item() <= high


def _as_declared(port: Output, dtype: np.dtype[np.generic], y: Array) -> Array:
    if port.stacked:
        y = y.reshape(-1, *port.shape[1:])
    if y.dtype == dtype:
        return y
    with np.errstate(over="ignore"):
        return y.astype(dtype)
