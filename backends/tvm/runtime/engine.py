"""Calls a built program on NumPy arrays."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import tvm_ffi

from tablenet_ir.backends.tvm.runtime.board import new_board
from tablenet_ir.backends.tvm.runtime.memory import aligned_bytes
from tablenet_ir.backends.tvm.runtime.native import load_or_build
from tablenet_ir.backends.tvm.runtime.threads import Team, usable_cores
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.samples import conform
from tablenet_ir.support.arrays import Array

# A grain is the fewest samples worth giving to another thread. It takes this many additions, as
# the IR counts them, which is about what one thread does in the time that another needs to wake.
_ADDS_PER_GRAIN = 2**23


class NativeEngine:
    """A compiled program as a function from a list of input arrays to a list of output arrays.

    Several Python threads may call it at once: each call borrows an arena of its own, and releases
    the GIL. With `threads` above 1, a large batch is also shared with helper threads.
    """

    refuses_nan = True

    def __init__(self, module: Module, threads: int, target: Any = None) -> None:
        self._entries, build = load_or_build(module, target)
        self._constants = tvm_ffi.from_dlpack(build.constants)
        self._arena_bytes = build.arena_bytes
        self._idle: list[tuple[Any, Any]] = []  # arenas not in use, each with a private board
        self._inputs = module.inputs
        self._outputs = [
            (port.shape, np.dtype(np.float32 if port.scalar.is_float else np.int32))
            for port in module.outputs
        ]
        self._threads = min(threads, usable_cores())
        if self._threads > 1:
            self._grain = -(-_ADDS_PER_GRAIN // max(figures(module).adds, 1))
            self._teams: dict[int, Team] = {}

    def __call__(self, inputs: Sequence[Array]) -> list[Array]:
        count = len(inputs[0])
        outputs = [np.empty((count, *shape), dtype) for shape, dtype in self._outputs]
        if self._threads > 1 and count >= 2 * self._grain:
            self._share_out(inputs, outputs)
        elif count:
            self._lead(inputs, outputs)
        return outputs

    def _lead(self, inputs: Sequence[Array], outputs: Sequence[Array], shared: Any = None) -> None:
        """Run a batch on this thread. Helpers join in if `shared` is the board that they watch."""
        try:
            arena, own = self._idle.pop()
        except IndexError:
            arena, own = self._new_arena(), self._new_board(1, 1)
        lead, board = self._entries.lead, own if shared is None else shared
        try:
            has_nan = lead(*inputs, self._constants, *outputs, arena, board)
        except BufferError:
            has_nan = lead(*map(_exportable, inputs), self._constants, *outputs, arena, board)
        self._idle.append((arena, own))
        if has_nan:
            conform(self._inputs, inputs)  # raises the error that says which sample has NaN

    def _share_out(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        """Run a batch with the helper threads, or alone if they are busy with another call."""
        process = os.getpid()  # a forked process has none of its parent's threads
        team = self._teams.get(process) or self._teams.setdefault(process, self._new_team())
        if not team.turn.acquire(blocking=False):
            self._lead(inputs, outputs)
            return
        try:
            team.wake(len(inputs[0]) // self._grain - 1)
            self._lead(inputs, outputs, team.board)
        finally:
            team.turn.release()

    def _new_team(self) -> Team:
        board = self._new_board(self._threads, self._grain)
        jobs = [
            partial(self._entries.assist, self._constants, self._new_arena(), board)
            for _ in range(self._threads - 1)
        ]
        return Team(board, jobs)

    def _new_arena(self) -> Any:
        return tvm_ffi.from_dlpack(aligned_bytes(self._arena_bytes))

    def _new_board(self, threads: int, grain: int) -> Any:
        ports = len(self._inputs) + len(self._outputs)
        return tvm_ffi.from_dlpack(new_board(ports, threads, grain))


def _exportable(x: Array) -> Array:
    """A view of `x` that is not marked read-only, since TVM refuses such arrays.

    This is safe, because the generated code never writes to an input.
    """
    return np.asarray(_Unmarked(x))


class _Unmarked:
    """Offers an array's memory to NumPy as writable, and keeps the array alive meanwhile."""

    def __init__(self, x: Array) -> None:
        self._owner = x
        self.__array_interface__ = x.__array_interface__ | {"data": (x.ctypes.data, False)}
