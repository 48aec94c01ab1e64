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


def profile(module: Module, x: Array, batch: int, evicted: int = 0) -> list[tuple[Call, float]]:
    """Each call's seconds per sample, from the cycle counter in its best round on each tile.

    So many bytes as `evicted` are read before each tile, as the rest of a model would.
    """
    program = lower(module, _ISA)
    program = replace(program, tile=min(program.tile, batch))
    calls = [call for call in program.calls if call.counts is None or program.tile in call.counts]
    stamps = program.port((len(calls) + 1,), "int64")
    program.calls = [_reading(program, evicted)] if evicted else []
    program.calls.append(_stamp(stamps, 0))
    for number, call in enumerate(calls, 1):
        program.calls += [call, _stamp(stamps, number)]
    x = x[: len(x) // program.tile * program.tile]
    arrays = [x, *(np.zeros((len(x), *port.shape), port.dtype) for port in program.ports[1:])]
    run, rounds = _built(program, arrays), []
    for _ in range(_ROUNDS):
        seconds, counters = run(), arrays[stamps.memory.port or 0][:: program.tile]
        rounds.append(np.diff(counters) * seconds / (counters[-1, -1] - counters[0, 0]))
    times = np.min(rounds, axis=0).mean(axis=0) / program.tile
    return list(zip(calls, times.tolist(), strict=True))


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
