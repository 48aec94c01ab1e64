"""The TVM backend beside ONNX Runtime and TVM's float build: the tables of docs/benchmarks/host.md.

Run it on an idle machine. It takes about twelve minutes.
"""

from __future__ import annotations

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", TVM_NUM_THREADS="1")

import numpy as np
from common import SHARED, Data, print_table
from host_peers import TvmFloat, quantized
from host_profile import limits, profile

import tablenet_ir
from tablenet_ir.backends.fusion import Kernel, fuse
from tablenet_ir.backends.runner import Runner
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.sizes import format_size
from tablenet_ir.timing import Contender, OnnxContender, program_contender, race

MLPS, LENETS = ("mnist_mlp", "fashion_mlp"), ("mnist_lenet", "fashion_lenet")
TINY_MODELS = ("kws_dscnn", "cifar_resnet8", "vww_mobilenet")
DROP, FOUR_BITS, DEFAULT = "--max-drop 0.5", "--bits 4", "default"
PROGRAMS = [
    *((name, DROP) for name in (*MLPS, *LENETS)),
    *((name, FOUR_BITS) for name in MLPS),
    *((name, DEFAULT) for name in ("fashion_mlp", "fashion_lenet", *TINY_MODELS)),
]
Row = Sequence[str]


class Benchmark:
    def __init__(self, shared: Path, folder: Path, seconds: float) -> None:
        self._folder, self._seconds = folder, seconds
        self.data = functools.cache(lambda name: Data.load(shared, name, training_images=4000))
        self._peers = functools.cache(self._build_peers)

    def module(self, name: str, flags: str) -> tablenet_ir.Module:
        path = self._folder / f"{name}{flags.replace(' ', '')}.lut"
        if not path.exists():
            data = self.data(name)
            x, y = data.calibration, data.calibration_labels
            if flags == DROP:
                module = tablenet_ir.compile(data.model, x, y, max_drop=0.5)
            else:
                bits = 4 if flags == FOUR_BITS else None
                module = tablenet_ir.compile(data.model, x[:512], bits=bits)
            module.save(path)
        return tablenet_ir.load(path)

    def _samples(self, name: str, count: int) -> Array:
        test = self.data(name).test
        return np.ascontiguousarray(test[np.arange(count) % len(test)], np.float32)

    def _build_peers(self, name: str) -> dict[str, Contender]:
        data = self.data(name)
        ports = self.module(name, next(flags for other, flags in PROGRAMS if other == name)).inputs
        int8 = quantized(data.model, data.calibration[:512].astype(np.float32))
        return {
            "float": OnnxContender(data.model, ports),
            "int8": OnnxContender(int8, ports),
            "tvm": TvmFloat(data.model),
        }

    def drops(self) -> Iterator[Row]:
        """Of the MLPerf Tiny models. search.py and accuracy.py score the other programs."""
        for name in TINY_MODELS:
            yield name, f"{self.data(name).drop(self.module(name, DEFAULT)):.2f}"

    def speeds(self, batch: int) -> Iterator[Row]:
        for name, flags in PROGRAMS:
            ours = program_contender(tablenet_ir.build(self.module(name, flags)))
            contenders = {"ours": ours, **self._peers(name)}
            times = race(contenders, [self._samples(name, 512)], batch, self._seconds)
            ratios = (f"{times[peer] / times['ours']:.2f}x" for peer in ("float", "int8"))
            yield name, f"`{flags}`", *(f"{1e6 * t:,.1f}" for t in times.values()), *ratios

    def kernels(self) -> Iterator[Row]:
        """Every layer of the searched programs, and the costliest of each kind in the others."""
        for name, flags in PROGRAMS:
            if flags != DROP and name not in TINY_MODELS:
                continue
            module, x = self.module(name, flags), self._samples(name, 256)
            times, least = profile(module, x, 256), limits(module, x[:32])
            total = sum(seconds for _, seconds in times)
            layers = [(call, t) for call, t in times if (call.source, call.hint) in least]
            if flags != DROP:
                by_time = sorted(layers, key=lambda layer: layer[1])
                layers = list({layer[0].hint: layer for layer in by_time}.values())
            tables = {step.name: step.table for step in fuse(module) if isinstance(step, Kernel)}
            for call, seconds in layers:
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED, help="the models and data")
    parser.add_argument("--keep", type=Path, help="a folder for programs, which reruns use again")
    parser.add_argument("--seconds", type=float, default=6.0, help="per comparison")
    options = parser.parse_args()
    if not options.shared.is_dir():
        parser.error(f"{options.shared} is not a folder; give the models and data with --shared")
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        run = Benchmark(options.shared.resolve(), folder, options.seconds)
        print_table(["Model", "Points lost"], run.drops())
        for batch in (1, 256):
            times = ["TableNet", "ORT float", "ORT int8", "TVM float", "vs float", "vs int8"]
            print_table([f"Batch {batch}", "Flags", *times], run.speeds(batch), 2)
        headers = ["Model", "Inputs x outputs", "Kernel", "µs", "Share", "Limit, µs", "Of limit"]
        print_table(headers, run.kernels(), 3)
        headers = [
            "Two threads",
            "After a pause",
            "Time, 10x samples",
            "Memory, 256",
            "Memory, 2,560",
        ]
        print_table(["Model", *headers], run.scaling())
        print_table(["Model", "`compile`", "First `run`", "Cached `run`"], run.commands())


if __name__ == "__main__":
    main()
