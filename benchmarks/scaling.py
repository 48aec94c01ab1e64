"""Time and peak memory at ten times the layers, weights and samples, and of each refusal.

Every figure is that of one whole `tablenet` process, start-up included. The time is CPU time.
"""

from __future__ import annotations

import gzip
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

STRIPES = Path(__file__).resolve().parents[1] / "examples/stripes.lut"

# Layers, width and samples. Each case has ten times as much of one thing as the first.
CASES = {
    "base": (4, 256, 2_000),
    "10x layers": (40, 256, 2_000),
    "10x weights": (4, 810, 2_000),
    "10x samples": (4, 256, 20_000),
}
STEPS = {
    "compile": "compile model.onnx --calib calibration.npy --bits 4 --chunk 2 --planes 1 -o m.lut",
    "check": "check m.lut",
    "run, interpreter": "run m.lut x.npy --backend interp -o y.npy",
    "run, TVM, first": "run m.lut x.npy -o y.npy",
    "run, TVM, cached": "run m.lut x.npy -o y.npy",
    "run, TVM, from CSV": "run m.lut x.csv -o y.npy",
}
REFUSALS = {
    "`chunk = 40`": "check chunk.lut",
    "32 GiB of tables": "run tables.lut wide.npy",
    "A value of 10^10 elements": "check tensor.lut",
    "A million open brackets": "check nested.lut",
    "150 MiB of statements": "check long.lut",
    "A 10 GiB `.lut` file": "check huge.lut",
    "An `.npz` that declares 4 TB": f"run {STRIPES} bomb.npz",
    "A gzipped CSV of 2 GiB": f"run {STRIPES} bomb.csv.gz",
}


def write_case(layers: int, width: int, samples: int) -> None:
    import numpy as np
    from onnx import TensorProto, helper, numpy_helper, save

    rng, nodes, weights = np.random.default_rng(0), [], []
    for n in range(layers):
        w = rng.normal(0, (2 / width) ** 0.5, (width, width)).astype(np.float32)
        weights.append(numpy_helper.from_array(w, f"w{n}"))
        nodes.append(helper.make_node("MatMul", [f"x{n}", f"w{n}"], [f"y{n}"]))
        nodes.append(helper.make_node("Relu", [f"y{n}"], [f"x{n + 1}"]))
    first, last = (
        helper.make_tensor_value_info(f"x{n}", TensorProto.FLOAT, ["batch", width])
        for n in (0, layers)
    )
    graph = helper.make_graph(nodes, "mlp", [first], [last], weights)
    save(
        helper.make_model_gen_version(graph, opset_imports=[helper.make_opsetid("", 17)]),
        "model.onnx",
    )
    x = rng.random((samples, width), np.float32)
    np.save("calibration.npy", x[:256])
    np.save("x.npy", x)
    np.savetxt("x.csv", x, "%.4f", ",")


def write_refused_files() -> None:
    import numpy as np

    def dense(inputs: int, chunk: int) -> str:
        return f"""lut.module 1
        const @w : i8[1, {inputs}] = {[[1] * inputs]}
        table @t : i32 = linear(@w) {{chunk = {chunk}}}
        func @main(%x: u1[?, {inputs}]) -> i32[?, 1] {{
          %i = lut.index @t, %x
          %y = lut.gather @t, %i
          return %y
        }}"""

    Path("chunk.lut").write_text(dense(240, 40))
    Path("tables.lut").write_text(dense(240, 30))
    np.save("wide.npy", np.zeros((1, 240)))
    Path("tensor.lut").write_text(dense(4, 1).replace("?, 4", "?, 50000, 50000, 4"))
    Path("nested.lut").write_text(dense(4, 1).replace("[[", "[" * 10**6))
    Path("long.lut").write_text("lut.module 1\n" + "%y = add %x, 1\n" * 10 * 2**20)
    with open("huge.lut", "wb") as sparse:
        sparse.truncate(10 * 2**30)
    with zipfile.ZipFile("bomb.npz", "w") as archive, archive.open("x.npy", "w") as member:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(member, header)
    Path("bomb.csv.gz").write_bytes(gzip.compress(b"0,0\n" * 2**22) * 128)


def measure(arguments: str, expected_status: int) -> str:
    command = [sys.executable, "-m", "tablenet_ir", *arguments.split()]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        assert process.stderr is not None
        messages = process.stderr.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    refused = "past the limit" in messages
    if os.waitstatus_to_exitcode(status) != expected_status or refused != bool(expected_status):
        sys.exit(f"tablenet {arguments}\n{messages}")
    return f"{usage.ru_utime + usage.ru_stime:.1f} s, {usage.ru_maxrss // 1024} MiB"


def table(header: list[str], rows: Iterator[list[str]]) -> None:
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def main() -> None:
    # A child's peak memory starts from its parent's, so a worker writes the large files.
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1) as worker:
        os.chdir(scratch)
        os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
        columns = []
        for number, sizes in enumerate(CASES.values()):
            os.environ["TABLENET_CACHE_DIR"] = f"{scratch}/cache{number}"
            worker.submit(write_case, *sizes).result()
            columns.append([measure(step, 0) for step in STEPS.values()])
        table(["", *CASES], map(list, zip(STEPS, *columns, strict=True)))
        worker.submit(write_refused_files).result()
        table(["Refused", "After"], ([name, measure(line, 1)] for name, line in REFUSALS.items()))


if __name__ == "__main__":
    main()
