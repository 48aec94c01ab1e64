"""Builds the generated C with the host's compiler and calls it on batches."""

from __future__ import annotations

import ctypes
import math
import os
import shlex
import threading
from collections.abc import Sequence

import numpy as np

from tablenet_ir.backends.c.code.syntax import FLOAT32
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.program.interface import Side
from tablenet_ir.backends.c.toolchains.tools import run_tool, workspace
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError

_ADVICE = "; install a C compiler (on Debian, gcc and libc6-dev) or name one in CC"
_FLAGS = ("-std=c99", "-O2", "-fPIC", "-shared", "-o", "net.so")


class HostEngine:
    """Runs a module through its generated C, which is built as a shared library.

    The library is built with its tables blank, and they are copied in after it is loaded. That is
    far quicker than having the compiler parse them as text.
    """

    def __init__(self, module: Module) -> None:
        sources = Sources(module, target="host")
        self._inputs, self._outputs = sources.inputs, sources.outputs
        self._wiring, self._state = Wiring.of(module), sources.state
        self._lock = threading.Lock()  # all calls share one static arena
        compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
        with workspace(sources.files(blank_arrays=True)) as folder:
            run_tool([*compiler, *_FLAGS, "net.c", "net_float.c"], folder, _ADVICE)
            try:
                self._library = ctypes.CDLL(str(folder / "net.so"))
            except OSError as error:
                raise TableNetError(f"cannot load what {compiler[0]} built: {error}") from None
        for symbol, data in sources.unit.arrays.items():
            place = ctypes.addressof(ctypes.c_char.in_dll(self._library, symbol))
            ctypes.memmove(place, data.ctypes.data, data.nbytes)

    def __call__(self, inputs: Sequence[Array]) -> list[Array]:
        wiring, state = self._wiring, self._state
        given = self._codes("net_quantize_input", self._inputs, wiring.frames, inputs)
        returned = np.empty((len(given), self._outputs.size), self._outputs.dtype)
        if state is None:
            with self._lock:
                self._each("net_run", given, returned)
            return self._numbers("net_dequantize_output", self._outputs, returned)
        held = self._codes("net_quantize_state", state.before, list(wiring.states), inputs)
        with self._lock:
            self._each("net_step", held, given, returned)
        states = self._numbers("net_dequantize_state", state.after, held)
        shown = self._numbers("net_dequantize_output", self._outputs, returned)
        found = dict(zip((*wiring.states.values(), *wiring.shown), (*states, *shown), strict=True))
        return [found[at] for at in range(len(found))]

    def _codes(
        self, symbol: str, side: Side, positions: Sequence[int], inputs: Sequence[Array]
    ) -> Array:
        """A row of codes for each sample, from the inputs at these positions."""
        count, ports = len(inputs[0]), self._wiring.inputs
        rows = {
            ports[at].name: inputs[at].reshape(count, math.prod(ports[at].shape))
            for at in positions
        }
        codes = np.empty((count, side.size), side.dtype)
        self._each(symbol, np.concatenate(list(rows.values()), axis=1, dtype=np.float32), codes)
        for segment in side.segments:
            if segment.name in rows:  # an integer input, which a float might round
                codes[:, segment.span] = rows[segment.name]
        return codes

    def _numbers(self, symbol: str, side: Side, codes: Array) -> list[Array]:
        """The outputs that rows of codes stand for."""
        floats = np.empty((len(codes), side.size), FLOAT32)
        self._each(symbol, codes, floats)
        return [
            (floats[:, s.span] if s.op else codes[:, s.span].astype(np.int32)).reshape(
                len(codes), *s.info.shape
            )
            for s in side.segments
        ]

    def _each(self, symbol: str, *arrays: Array) -> None:
        """Call a function of the library once for each sample, with that row of every array."""
        function = getattr(self._library, symbol)
        function.argtypes, function.restype = (ctypes.c_void_p,) * len(arrays), None
        places = [(x.ctypes.data, x.strides[0]) for x in arrays]
        for row in range(len(arrays[0])):
            function(*[start + row * stride for start, stride in places])


def build(module: Module) -> HostEngine:
    """An engine that runs the generated C on this machine."""
    return HostEngine(module)
