"""Accuracy of the default settings, on the paper's models and on models from other exporters."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import PAPER_MODELS, SHARED, Data, print_table

import tablenet_ir
from tablenet_ir.ir.figures import figures
from tablenet_ir.search.metrics import fidelity
from tablenet_ir.support.sizes import format_size


def paper_rows(shared: Path) -> Iterator[list[str]]:
    for name in PAPER_MODELS:
        data = Data.load(shared, name)
        row = [name, data.accuracy(data.expected)]
        for bits in (None, 4):
            module = tablenet_ir.compile(data.model, data.calibration, bits=bits)
            row += [f"{data.drop(module):.2f}", format_size(figures(module).stored_bytes)]
        yield row


def exported_rows(shared: Path) -> Iterator[list[str]]:
    for path in sorted(shared.glob("models/*/model.onnx")):
        data = Data.load(shared, path.parent.name)
        module = tablenet_ir.compile(data.model, data.calibration)
        y = data.run(module)
        equal = np.array_equal(data.run(module, "interp"), y)
        yield [
            path.parent.name,
            f"{fidelity(y, data.expected):.1f}",
            format_size(figures(module).stored_bytes),
            "yes" if equal else "NO",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED)
    shared = parser.parse_args().shared
    headers = ("Model", "Float top-1", "Default: drop", "Stored", "`--bits 4`: drop", "Stored")
    print_table(headers, paper_rows(shared))
    print_table(("Model", "Fidelity (dB)", "Stored", "Same bits"), exported_rows(shared))


if __name__ == "__main__":
    main()
