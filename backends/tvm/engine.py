"""Calls a built program on NumPy arrays."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import tvm_ffi

from tablenet_ir.backends.tvm.board import new_board
from tablenet_ir.backends.tvm.memory import aligned_bytes
from tablenet_ir.backends.tvm.native import load_or_build
from tablenet_ir.backends.tvm.threads import Team, usable_cores
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.geometry import Array
from tablenet_ir.ir.module import Module

_ADDS_PER_GRAIN = 2**23  # as the IR counts them; about what is done while another thread wakes


class NativeEngine:
    """Each call in progress borrows an arena, so calls may overlap. They release the GIL."""

    def __init__(self, module: Module, threads: int, target: Any = None) -> None:
        self._entries, build = load_or_build(module, target)
        self._constants = tvm_ffi.from_dlpack(build.constants)
        self._arena_bytes = build.arena_bytes
        self._idle_arenas: list[Any] = []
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
            self._call(self._entries.run, inputs, outputs)
        return outputs

    def _call(
        self, function: Any, inputs: Sequence[Array], outputs: Sequence[Array], *rest: Any
    ) -> None:
        try:
            arena = self._idle_arenas.pop()
        except IndexError:
            arena = self._new_arena()
        try:
            function(*inputs, self._constants, *outputs, arena, *rest)
        except BufferError:
            function(*map(_exportable, inputs), self._constants, *outputs, arena, *rest)
        self._idle_arenas.append(arena)

    def _new_arena(self) -> Any:
        return tvm_ffi.from_dlpack(aligned_bytes(self._arena_bytes))

    def _share_out(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        """The helpers serve one call at a time. A call that overlaps it runs alone."""
        process = os.getpid()  # a forked process has none of its parent's threads
        team = self._teams.get(process)
        if team is None:
            team = self._teams.setdefault(process, self._new_team(len(inputs) + len(outputs)))
        if not team.turn.acquire(blocking=False):
            self._call(self._entries.run, inputs, outputs)
            return
        try:
            team.wake(len(inputs[0]) // self._grain - 1)
            self._call(self._entries.lead, inputs, outputs, team.board)
        finally:
            team.turn.release()

    def _new_team(self, ports: int) -> Team:
        board = tvm_ffi.from_dlpack(new_board(ports, self._threads, self._grain))
        jobs = [
            partial(self._entries.assist, self._constants, self._new_arena(), board)
            for _ in range(self._threads - 1)
        ]
        return Team(board, jobs)


def _exportable(x: Array) -> Array:
    """The same memory without NumPy's read-only mark, which TVM refuses. Inputs are only read."""
    return np.asarray(_Unmarked(x))


class _Unmarked:
    def __init__(self, x: Array) -> None:
        self._owner = x
        self.__array_interface__ = x.__array_interface__ | {"data": (x.ctypes.data, False)}
