"""Builds the generated C with the host's compiler and calls it on batches."""

from __future__ import annotations

import ctypes
import math
import os
import shlex
import threading
from collections.abc import Sequence

import numpy as np

from tablenet_ir.backends.c.code.syntax import FLOAT32, DType
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.toolchains.tools import run_tool, workspace
from tablenet_ir.ir.module import Module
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
        self._positions = {port.name: n for n, port in enumerate(module.inputs)}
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
        count = len(inputs[0])
        rows = [x.reshape(count, math.prod(x.shape[1:])) for x in inputs]
        floats = np.concatenate(rows, axis=1, dtype=np.float32)
        codes = self._each("net_quantize_input", floats, self._inputs.size, self._inputs.dtype)
        for segment in self._inputs.segments:
            if segment.name in self._positions:  # an integer input, which a float might round
                codes[:, segment.span] = rows[self._positions[segment.name]]
        with self._lock:
            codes = self._each("net_run", codes, self._outputs.size, self._outputs.dtype)
        floats = self._each("net_dequantize_output", codes, self._outputs.size, FLOAT32)
        return [
            (floats[:, s.span] if s.op else codes[:, s.span].astype(np.int32)).reshape(
                count, *s.info.shape
            )
            for s in self._outputs.segments
        ]

    def _each(self, symbol: str, x: Array, size: int, dtype: DType) -> Array:
        """Call a function of the library on every row of `x`. Each call writes `size` elements."""
        function, y = self._library[symbol], np.empty((len(x), size), dtype)
        function.argtypes, function.restype = (ctypes.c_void_p, ctypes.c_void_p), None
        source, target = x.ctypes.data, y.ctypes.data
        for row in range(len(x)):
            function(source + row * x.strides[0], target + row * y.strides[0])
        return y


def build(module: Module) -> HostEngine:
    """An engine that runs the generated C on this machine."""
    return HostEngine(module)
