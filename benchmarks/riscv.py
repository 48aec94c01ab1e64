"""Instructions per inference on RV32: TableNet, int8 C and emx-onnx-cgen.

Prints the first tables of docs/benchmarks/riscv.md.
"""

from __future__ import annotations

import argparse
import math
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx
from common import SHARED, Data, print_table
from riscv_int8 import FLAGS, SPARSE_FROM, Int8Network

from tablenet_ir.backends import c
from tablenet_ir.backends.c.toolchains.emulation import emulate
from tablenet_ir.backends.c.toolchains.tools import run_tool, workspace
from tablenet_ir.compiler import fulfil
from tablenet_ir.request import Request
from tablenet_ir.search.settings import Settings
from tablenet_ir.support.arrays import Array

_BYTE = np.dtype(np.uint8)


@dataclass(frozen=True)
class Case:
    """`samples` test samples are emulated; accuracy is taken on all of them."""

    name: str
    target: str
    budget: str
    samples: int
    bits: int | None = None
    max_drop: float | None = None

    @property
    def flags(self) -> str:
        keys = ("target", "budget", "bits", "max_drop")
        given = {key.replace("_", "-"): getattr(self, key) for key in keys}
        return " ".join(f"--{key} {value}" for key, value in given.items() if value)

    def request(self, data: Data) -> Request:
        labels = data.calibration_labels if self.max_drop else None
        goals = (self.target, self.budget, self.max_drop)
        settings = Settings.of({"bits": self.bits})
        return Request(data.model, data.calibration, labels, settings, {}, *goals)


CASES = (
    Case("mnist_tiny", "rv32i", "256KiB", 500, bits=5),
    Case("fashion_tiny", "rv32i", "256KiB", 500, bits=5),
    Case("mnist_mcu", "rv32ec", "13.5KiB", 500, max_drop=0.5),
    Case("kws_dscnn", "rv32i", "960KiB", 20, max_drop=1),
    Case("cifar_resnet8", "rv32i", "960KiB", 20, max_drop=1),
)


def tablenet(case: Case, data: Data, expected: Array) -> dict[str, str]:
    compiled = fulfil(case.request(data))
    scores = data.run(compiled.module, "c")
    found = c.measure(compiled.module, data.test[: case.samples], case.target)
    return {
        "Flags": f"`{case.flags}`",
        "TableNet": f"{found.instructions:,.0f}",
        "Most": f"{found.most_instructions:,}",
        "Predicted": f"{compiled.cost / found.instructions - 1:+.0%}",
        "Code": _kib(found.code_bytes),
        "Tables": _kib(found.constant_bytes),
        "RAM": _kib(found.ram_bytes),
        "TableNet %": data.accuracy(scores),
        "TableNet differs": _differing(scores, expected),
    }


def int8(case: Case, data: Data, expected: Array) -> dict[str, str]:
    def run(target: str, sparse_from: float, x: Array) -> tuple[Array, c.Measurement]:
        net = Int8Network(data.model, data.calibration, sparse_from)
        output = (net.outputs, _BYTE)
        return emulate(net.files(), "net_run", net.quantize(x), output, target, "-O2", FLAGS)

    x = data.test[: case.samples]
    scores, whole = run("rv32im", SPARSE_FROM, data.test)
    return {
        "int8, RV32I": f"{run('rv32i', 0, x)[1].instructions:,.0f}",
        "int8 blocked, RV32IM": f"{run('rv32im', math.inf, x)[1].instructions:,.0f}",
        "int8 sparse, RV32IM": f"{run('rv32im', SPARSE_FROM, x)[1].instructions:,.0f}",
        "int8 flash": _kib(whole.flash_bytes),
        "int8 %": data.accuracy(scores),
        "int8 differs": _differing(scores, expected),
    }


def emx(tool: str | None, case: Case, data: Data, expected: Array) -> dict[str, str]:
    """Float C, on a tenth of the samples since it is so slow."""
    columns = {target: f"emx, {target.upper()}" for target in ("rv32i", "rv32im")}
    if tool is None:
        return dict.fromkeys(columns.values(), "not installed")
    options = "--model-name net --large-temp-threshold 0 --large-weight-threshold 0"
    batch = onnx.load(data.model).graph.input[0].type.tensor_type.shape.dim[0].dim_param
    options += f" --input-dim {batch}=1" if batch else ""
    with workspace({}) as folder:
        run_tool([tool, "compile", str(data.model), "net.c", *options.split()], folder)
        files = {"net.c": (folder / "net.c").read_text()}
    x, counts = data.test[: case.samples // 10], {}
    for target, column in columns.items():
        y, found = emulate(files, "net", x, (expected.shape[1], x.dtype), target, "-O2")
        np.testing.assert_allclose(y, expected[: len(x)], atol=1e-3)
        counts[column] = f"{found.instructions:,.0f}"
    return counts


def _differing(scores: Array, expected: Array) -> str:
    return f"{(scores.argmax(axis=1) != expected.argmax(axis=1)).sum()} of {len(scores):,}"


def _kib(size: int) -> str:
    return f"{size / 1024:,.2f}"


TABLES = (
    (
        "TableNet",
        "int8, RV32I",
        "emx, RV32I",
        "int8 blocked, RV32IM",
        "int8 sparse, RV32IM",
        "emx, RV32IM",
    ),
    ("Flags", "Code", "Tables", "RAM", "int8 flash", "Most", "Predicted"),
    ("Float %", "TableNet %", "int8 %", "TableNet differs", "int8 differs"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=[case.name for case in CASES])
    parser.add_argument("--shared", type=Path, default=SHARED, help="holds models/ and data/")
    parser.add_argument("--emx", default=shutil.which("emx-onnx-cgen"), help="its executable")
    arguments = parser.parse_args()
    results = {}
    for case in CASES:
        if case.name in arguments.models:
            data = Data.load(arguments.shared.resolve(), case.name)
            expected = data.expected.reshape(len(data.test), -1)
            row = {"Float %": data.accuracy(expected)} | tablenet(case, data, expected)
            row |= int8(case, data, expected) | emx(arguments.emx, case, data, expected)
            results[case.name] = row
    for columns in TABLES:
        rows = ([name, *(row[column] for column in columns)] for name, row in results.items())
        print_table(("Model", *columns), rows, left=1 + ("Flags" in columns))


if __name__ == "__main__":
    main()
