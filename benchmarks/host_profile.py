"""Where a program's time goes, and how fast this machine could at best fetch rows or shuffle."""

from __future__ import annotations

import functools
import operator
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from tvm import tirx

from tablenet_ir.backends.fusion import Kernel, fuse
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.backends.tvm.code.calls import Call, Program, Tensor
from tablenet_ir.backends.tvm.code.isa import find_isa
from tablenet_ir.backends.tvm.code.vectors import splat
from tablenet_ir.backends.tvm.code.writer import Variable, Writer
from tablenet_ir.backends.tvm.kernels.placed import entry_type
from tablenet_ir.backends.tvm.program.link import link
from tablenet_ir.backends.tvm.program.lower import lower
from tablenet_ir.backends.tvm.runtime.memory import aligned_bytes
from tablenet_ir.backends.tvm.toolchains.target import find_target
from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.support.arrays import Array

_ISA = find_isa(find_target())
_LANES = _ISA.vector_bytes // 2
_ROUNDS = 15
_CHAINS = 8  # of operations that do not wait for each other


class Profile:
    """A program that reads the cycle counter between its calls.

    So many bytes as `evicted` are read before each tile, as the rest of a model would. Profiles
    that are to be compared should `measure` in turns, since a shared machine's speed drifts.
    """

    def __init__(self, module: Module, x: Array, batch: int, evicted: int = 0) -> None:
        program = lower(module, _ISA)
        program = replace(program, tile=min(program.tile, batch))
        self._tile = tile = program.tile
        self._calls = [c for c in program.calls if c.counts is None or tile in c.counts]
        stamps = program.port((len(self._calls) + 1,), "int64")
        program.calls = [_reading(program, evicted)] if evicted else []
        program.calls.append(_stamp(stamps, 0))
        for number, call in enumerate(self._calls, 1):
            program.calls += [call, _stamp(stamps, number)]
        x = x[: len(x) // tile * tile]
        arrays = [x, *(np.zeros((len(x), *port.shape), port.dtype) for port in program.ports[1:])]
        self._run, self._counters = _built(program, arrays), arrays[stamps.memory.port or 0][::tile]
        self._least = np.full((len(self._counters), len(self._calls)), np.inf)

    def measure(self, rounds: int = _ROUNDS) -> Profile:
        for _ in range(rounds):
            self._run()
            self._least = np.minimum(self._least, np.diff(self._counters))
        return self

    def times(self) -> list[tuple[Call, float]]:
        """Each call's seconds per sample, from its best round on each tile."""
        seconds = self._least.mean(axis=0) / self._tile / _counter_rate()
        return list(zip(self._calls, seconds.tolist(), strict=True))


@functools.cache
def _counter_rate() -> float:
    """The cycle counter's ticks per second."""
    program = Program(1, 0)
    program.calls.append(_stamp(program.port((1,), "int64"), 0))
    counter = np.zeros((1, 1), np.int64)
    run = _built(program, [counter])

    run()
    first, start = int(counter.item()), time.perf_counter()
    time.sleep(0.5)
    run()
    return (int(counter.item()) - first) / (time.perf_counter() - start)


def _stamp(stamps: Tensor, number: int) -> Call:
    w = Writer()
    w.tensor("stamps", stamps).store(
        number, tirx.call_llvm_intrin("int64", "llvm.readcyclecounter")
    )
    return w.finish("stamp")


def _built(program: Program, arrays: list[Array]) -> Callable[[], float]:
    """A function that runs the program and gives the seconds that it took."""
    linked = link(program, "probe")
    function, arena = linked.compile(find_target())["probe_run"], aligned_bytes(linked.arena_bytes)

    def run() -> float:
        start = time.perf_counter()
        function(*arrays[: program.inputs], linked.constants, *arrays[program.inputs :], arena)
        return time.perf_counter() - start

    return run


def limits(module: Module, x: Array) -> dict[tuple[str, str], float]:
    """The least seconds per sample for each layer's result and kind of kernel."""
    tables = {op.index: op.table for op in module.ops if isinstance(op, ops.Gather)}
    lookups, rows = Counter[str](), Counter[str]()
    for name, value in Interpreter(module).trace([x]):
        if name in tables:
            lookups[tables[name]] += value.size
            rows[tables[name]] += int(np.count_nonzero(value))
    least = {}
    for kernel in (step for step in fuse(module, encoders=True) if isinstance(step, Kernel)):
        table = kernel.table
        row_bytes = table.width * np.dtype(entry_type(table)).itemsize
        size = 1 << max((table.stored_rows * row_bytes).bit_length() - 1, 12)
        least[kernel.name, "rows"] = rows[table.name] * row_bytes / bandwidth(size)
        least[kernel.name, "registers"] = lookups[table.name] * table.width / shuffle_rate()
    return {key: seconds / len(x) for key, seconds in least.items()}


@functools.cache
def bandwidth(size: int) -> float:
    """Bytes per second when `size` bytes are read in order, again and again."""
    program = Program(max(2**25 // size, 1), 0)
    return size / _best_time(program, _reading(program, size))


@functools.cache
def shuffle_rate() -> float:
    """Entries per second from tables in registers, with nothing else to do."""
    w, program, steps = Writer(), Program(256, 0), 1000
    data = w.constant("data", np.zeros(_CHAINS * _LANES, np.uint16))
    chains = [w.variable("index", data.load(n * _LANES, _LANES)) for n in range(_CHAINS)]
    table = _ISA.lookups(w, "table", np.full(16, 256, np.uint16))
    for _ in w.loop(w.count * steps, "step"):
        for chain in chains:
            chain.value = table.read(0, chain.value)
    return steps * _CHAINS * _LANES / _best_time(program, _probe(program, w, chains))


def _reading(program: Program, size: int) -> Call:
    w = Writer()
    data = w.constant("data", np.ones(size // 2, np.uint16))
    chains = [w.variable("total", splat(0, "uint16", _LANES)) for _ in range(_CHAINS)]
    for _ in w.loop(w.count, "sample"):
        for block in w.loop(size // 2 // _LANES // _CHAINS, "block"):
            for n, chain in enumerate(chains):
                chain.value = (chain.value >> 1) + data.load((block * _CHAINS + n) * _LANES, _LANES)
    return _probe(program, w, chains)


def _probe(program: Program, w: Writer, chains: list[Variable]) -> Call:
    """A call that stores its results, so that LLVM keeps the work."""
    total = functools.reduce(operator.add, (chain.value for chain in chains))
    w.tensor("out", program.port((_LANES,), "uint16")).store(0, total)
    return w.finish("probe")


def _best_time(program: Program, call: Call) -> float:
    program.calls.append(call)
    run = _built(program, [np.zeros((program.tile, _LANES), np.uint16)])
    return min(run() for _ in range(_ROUNDS)) / program.tile
