"""Every shared model on RV32I with default settings: equal bits, and no library call.

Prints the last table of docs/benchmarks/riscv.md. `measure` raises an error if a bit differs.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from common import SHARED, Data, print_table

from tablenet_ir.backends import c
from tablenet_ir.compiler import fulfil
from tablenet_ir.request import Request
from tablenet_ir.support.sizes import format_size

_SAMPLES = 10


def row(shared: Path, name: str) -> list[str]:
    data = Data.load(shared, name)
    compiled = fulfil(Request(data.model, data.calibration, target="rv32i"))
    found = c.measure(compiled.module, data.test[:_SAMPLES], "rv32i")
    return [
        name,
        f"{found.instructions:,.0f}",
        f"{compiled.cost / found.instructions - 1:+.0%}",
        format_size(found.flash_bytes),
        format_size(found.ram_bytes),
        ", ".join(found.library_calls) or "none",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="by default, all")
    parser.add_argument("--shared", type=Path, default=SHARED, help="holds models/ and data/")
    arguments = parser.parse_args()
    files = sorted((arguments.shared / "models").glob("*/*.onnx"))
    names = arguments.models or [f.parent.name if f.stem == "model" else f.stem for f in files]
    headers = ("Model", "Instructions", "Predicted", "Flash", "RAM", "Library calls")
    print_table(headers, (row(arguments.shared, name) for name in names))


if __name__ == "__main__":
    main()
