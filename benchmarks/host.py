"""The TVM backend beside ONNX Runtime: the tables of docs/benchmarks/host.md.

Run it on an idle machine. Most of its time goes to compiling, which `--keep` saves in a rerun.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", TVM_NUM_THREADS="1")

import numpy as np
from common import SHARED, print_table
from host_profile import Profile, limits
from host_programs import (
    DEFAULT,
    DROP,
    FOUR_BITS,
    LENETS,
    MATCHED,
    MLPS,
    REAL_MODELS,
    TARGET,
    Programs,
)

import tablenet_ir
from tablenet_ir.backends.fusion import Kernel, fuse
from tablenet_ir.backends.runner import Runner
from tablenet_ir.ir.figures import figures
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.sizes import format_size
from tablenet_ir.timing import Contender, OnnxContender, program_contender, race

PAPER_PROGRAMS = [
    *((name, DROP) for name in (*MLPS, *LENETS)),
    ("fashion_mlp", FOUR_BITS),
    ("fashion_mlp", DEFAULT),
    ("fashion_lenet", DEFAULT),
]
PROFILED = [("fashion_lenet", DROP), *((name, MATCHED) for name in REAL_MODELS)]
# Samples in one turn. There are enough that the CPU cannot learn their branches.
_REAL_SAMPLES, _PAPER_SAMPLES = 64, 256
Row = Sequence[str]


class Benchmark:
    def __init__(self, programs: Programs, seconds: float) -> None:
        self._programs, self._seconds = programs, seconds
        self.data, self.module = programs.data, programs.module

    def _samples(self, name: str, count: int) -> Array:
        test = self.data(name).test
        return np.ascontiguousarray(test[np.arange(count) % len(test)], np.float32)

    def _speed(self, name: str, module: tablenet_ir.Module, batch: int, count: int) -> Row:
        """Microseconds of the program and of the faster form of each peer, then the two ratios."""
        contenders = {"ours": program_contender(tablenet_ir.build(module))}
        for kind, path in self._programs.onnx_models(name).items():
            contenders[kind] = OnnxContender(path, module.inputs)
        times = race(contenders, [self._samples(name, count)], batch, self._seconds)
        ours = times["ours"]
        peers = [min(times[k] for k in times if k.startswith(peer)) for peer in ("float", "int8")]
        return *(f"{1e6 * t:,.1f}" for t in (ours, *peers)), *(f"{t / ours:.2f}x" for t in peers)

    def real_models(self, flags: str) -> Iterator[Row]:
        for name in REAL_MODELS:
            module = self.module(name, flags)
            db = self._programs.fidelity(name, self.data(name).run(module))
            yield (
                name,
                f"{db:.1f}",
                f"{self._programs.int8_fidelity(name):.1f}",
                format_size(figures(module).stored_bytes),
                *self._speed(name, module, 1, _REAL_SAMPLES),
            )

    def paper_models(self, batch: int) -> Iterator[Row]:
        for name, flags in PAPER_PROGRAMS:
            module = self.module(name, flags)
            drop = f"{self.data(name).drop(module):.2f}" if batch == 1 else None
            cells = self._speed(name, module, batch, _PAPER_SAMPLES)
            yield name, f"`{flags}`", *filter(None, [drop]), *cells

    def kernels(self) -> Iterator[Row]:
        """The costliest layer of each kind of kernel."""
        for name, flags in PROFILED:
            module, x = self.module(name, flags), self._samples(name, 16)
            times, least = Profile(module, x, 1).measure().times(), limits(module, x)
            total = sum(seconds for _, seconds in times)
            layers = [(call, t) for call, t in times if (call.source, call.hint) in least]
            by_time = sorted(layers, key=lambda layer: layer[1])
            steps = fuse(module, encoders=True)
            tables = {step.name: step.table for step in steps if isinstance(step, Kernel)}
            for call, seconds in {layer[0].hint: layer for layer in by_time}.values():
                table, limit = tables[call.source], least[call.source, call.hint]
                shape = f"{table.partition.inputs} x {table.outputs}"
                cells = f"{1e6 * seconds:.1f}", f"{seconds / total:.0%}", f"{1e6 * limit:.1f}"
                yield name, shape, call.hint, *cells, f"{limit / seconds:.0%}"

    def scaling(self) -> Iterator[Row]:
        for name in (*MLPS, *LENETS):
            module, x = self.module(name, DROP), self._samples(name, 2560)
            one, two = (tablenet_ir.build(module, threads=n) for n in (1, 2))
            batches = np.split(x, 10)
            ratios = (
                self._ratio(_calls(one, batches[:1]), _calls(two, batches[:1])),
                _ratio_after_pauses(one, two, batches[0]),
                10 * self._ratio(_calls(one, [x]), _calls(one, batches)),
            )
            memory = (format_size(_working_memory(module, part)) for part in (batches[0], x))
            yield name, *(f"{ratio:.2f}x" for ratio in ratios), *memory

    def _ratio(self, first: Contender, second: Contender) -> float:
        times = race({"first": first, "second": second}, [np.zeros(1)], 1, 3 * self._seconds)
        return times["first"] / times["second"]

    def commands(self) -> Iterator[Row]:
        for name in ("fashion_lenet", "vww_mobilenet"):
            data = self.data(name)
            with tempfile.TemporaryDirectory() as folder:
                np.save(Path(folder, "calibration.npy"), data.calibration[:512])
                np.save(Path(folder, "x.npy"), self._samples(name, 256))
                compiling = [
                    "compile",
                    str(data.model),
                    "--calib",
                    "calibration.npy",
                    "-o",
                    "m.lut",
                ]
                running = ["run", "m.lut", "x.npy", "-o", "y.npy"]
                yield name, *(_command(words, folder) for words in (compiling, running, running))


def _calls(run: Runner, batches: Sequence[Array]) -> Contender:
    return lambda _: lambda: [run(x) for x in batches]


def _ratio_after_pauses(first: Runner, second: Runner, x: Array) -> float:
    """Of the median times of a call that begins once every thread has gone to sleep."""

    def seconds(run: Runner) -> float:
        time.sleep(0.02)
        start = time.perf_counter()
        run(x)
        return time.perf_counter() - start

    medians = np.median([(seconds(first), seconds(second)) for _ in range(100)], axis=0)
    return float(medians[0] / medians[1])


def _working_memory(module: tablenet_ir.Module, x: Array) -> int:
    """What a first call allocates besides its result. The native code allocates nothing."""
    run = tablenet_ir.build(module)
    tracemalloc.start()
    size = np.asarray(run(x)).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - size


def _command(words: list[str], folder: str) -> str:
    """The time and peak memory of a whole `tablenet` process, with its cache in `folder`."""
    report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
    code = f"{report}; import runpy; runpy.run_module('tablenet_ir', run_name='__main__')"
    environment, start = os.environ | {"TABLENET_CACHE_DIR": folder}, time.perf_counter()
    command = [sys.executable, "-c", code, *words]
    done = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    kibibytes = int(done.stdout.split(b"VmHWM:")[1].split()[0])
    return f"{time.perf_counter() - start:.1f} s, {format_size(1024 * kibibytes)}"


def main() -> None:
    times = ["TableNet", "ORT float", "ORT int8", "vs float", "vs int8"]
    real = ["Model", "dB", "int8 dB", "Stored", *times]
    kernel = ["Model", "Inputs x outputs", "Kernel", "µs", "Share", "Limit, µs", "Of limit"]
    scaling = ["Two threads", "After a pause", "Time, 10x samples", "Memory, 256", "Memory, 2,560"]
    # For each table: its headers, how many columns are aligned left, and its rows.
    tables: dict[str, tuple[Row, int, Callable[[Benchmark], Iterator[Row]]]] = {
        "matched": (real, 1, lambda run: run.real_models(MATCHED)),
        "defaults": (real, 1, lambda run: run.real_models(DEFAULT)),
        "paper": (["Batch 1", "Flags", "Drop", *times], 2, lambda run: run.paper_models(1)),
        "batches": (["Batch 256", "Flags", *times], 2, lambda run: run.paper_models(256)),
        "kernels": (kernel, 3, Benchmark.kernels),
        "scaling": (["Model", *scaling], 1, Benchmark.scaling),
        "commands": (["Model", "`compile`", "First `run`", "Cached `run`"], 1, Benchmark.commands),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED, help="the models and data")
    parser.add_argument("--keep", type=Path, help="a folder for programs, which reruns use again")
    parser.add_argument("--seconds", type=float, default=5.0, help="per comparison")
    parser.add_argument("--only", nargs="+", choices=tables, help="the tables to print")
    options = parser.parse_args()
    if not options.shared.is_dir():
        parser.error(f"{options.shared} is not a folder; give the models and data with --shared")
    print(f"Programs are compiled with `--target {TARGET}`.\n")
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        run = Benchmark(Programs(options.shared.resolve(), folder), options.seconds)
        for headers, left, rows in map(tables.__getitem__, options.only or tables):
            print_table(headers, list(rows(run)), left)


if __name__ == "__main__":
    main()
