"""Calls a built program on NumPy arrays."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import tvm_ffi

from tablenet_ir.backends.tvm.memory import aligned_bytes
from tablenet_ir.backends.tvm.native import load_or_build
from tablenet_ir.backends.tvm.threads import Helpers
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.geometry import Array
from tablenet_ir.ir.module import Module

_PARTS_PER_THREAD = 8
_ADDS_PER_PART = 2**26  # as the IR counts them; about what is done while another thread wakes


class NativeEngine:
    """Each call in progress borrows an arena, so calls may overlap. They release the GIL."""

    def __init__(self, module: Module, threads: int, target: Any = None) -> None:
        self._run, build = load_or_build(module, target)
        self._constants = tvm_ffi.from_dlpack(build.constants)
        self._arena_bytes = build.arena_bytes
        self._idle_arenas: list[Any] = []
        self._outputs = [
            (port.shape, np.dtype(np.float32 if port.scalar.is_float else np.int32))
            for port in module.outputs
        ]
        self._threads = threads
        if threads > 1:
            self._least_share = -(-_ADDS_PER_PART // max(figures(module).adds, 1))
            self._pools: dict[int, Helpers] = {}

    def __call__(self, inputs: Sequence[Array]) -> list[Array]:
        count = len(inputs[0])
        outputs = [np.empty((count, *shape), dtype) for shape, dtype in self._outputs]
        if self._threads > 1 and count >= 2 * self._least_share:
            self._share_out(inputs, outputs)
        elif count:
            self._run_here(inputs, outputs)
        return outputs

    def _run_here(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        try:
            arena = self._idle_arenas.pop()
        except IndexError:
            arena = tvm_ffi.from_dlpack(aligned_bytes(self._arena_bytes))
        try:
            self._run(*inputs, self._constants, *outputs, arena)
        except BufferError:
            self._run(*map(_exportable, inputs), self._constants, *outputs, arena)
        self._idle_arenas.append(arena)

    def _share_out(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        """Threads take parts as they come free, so a slow or late one holds up little."""
        count = len(inputs[0])
        parts = min(self._threads * _PARTS_PER_THREAD, count // self._least_share)
        waiting = deque(slice(count * n // parts, count * (n + 1) // parts) for n in range(parts))

        def work() -> None:
            while True:
                try:
                    samples = waiting.popleft()
                except IndexError:
                    return
                self._run_here([x[samples] for x in inputs], [y[samples] for y in outputs])

        process = os.getpid()  # a forked process has none of its parent's threads
        if process not in self._pools:
            self._pools = {process: Helpers(self._threads - 1)}
        self._pools[process].run(work, min(self._threads, parts) - 1)


def _exportable(x: Array) -> Array:
    """The same memory without NumPy's read-only mark, which TVM refuses. Inputs are only read."""
    return np.asarray(_Unmarked(x))


class _Unmarked:
    def __init__(self, x: Array) -> None:
        self._owner = x
        self.__array_interface__ = x.__array_interface__ | {"data": (x.ctypes.data, False)}
