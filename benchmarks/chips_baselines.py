"""Measures the int8 baselines of chips.py: cycles on a simulated chip, and accuracy."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from tablenet_ir.backends.c import Measurement
from tablenet_ir.backends.c.toolchains.emulation import Machine, emulate
from tablenet_ir.backends.c.toolchains.tools import run_tool, workspace
from tablenet_ir.support.arrays import Array

Flags = Sequence[str]


class Network(Protocol):
    """A model as C with the entry `net_run`. Its outputs have the type of its input codes."""

    outputs: int

    def quantize(self, x: Array) -> Array: ...

    def dequantize(self, codes: Array) -> Array: ...

    def files(self) -> dict[str, str]: ...


def fastest(
    network: Network, builds: Sequence[Flags], machine: Machine, test: Array, timed: int
) -> tuple[Measurement, Array]:
    """The build with the fewest cycles on the first `timed` samples, and its scores on all.

    Simulating every sample would take hours, so the scores come from the same C on this machine,
    and the simulated outputs are checked against them.
    """
    codes, files = network.quantize(test), network.files()
    output = (network.outputs, codes.dtype)
    runs = [
        (*emulate(files, "net_run", codes[:timed], output, machine, flags[0], flags[1:]), flags)
        for flags in builds
    ]
    simulated, found, flags = min(runs, key=lambda run: run[1].cycles or 0)
    scores = np.zeros((len(codes), network.outputs), codes.dtype)
    with workspace(files) as folder:
        run_tool(["cc", *flags, "-fPIC", "-shared", "net.c", "-o", "net.so"], folder)
        run = ctypes.CDLL(str(folder / "net.so")).net_run
    for given, got in zip(codes, scores, strict=True):
        run(ctypes.c_void_p(given.ctypes.data), ctypes.c_void_p(got.ctypes.data))
    np.testing.assert_array_equal(simulated, scores[:timed])
    return found, network.dequantize(scores)
