"""Accuracy of the default settings, on the paper's models and on models from other exporters."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import onnx
from common import PAPER_MODELS, SHARED, Data, print_table
from host_peers import quantized

import tablenet_ir
from tablenet_ir.frontend.reference import Reference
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


def int8_cells(data: Data) -> list[str]:
    """The dB of ONNX Runtime's int8 with each kind of scale, unless the model is quantized."""
    model = onnx.load(data.model)
    if any(node.op_type == "QuantizeLinear" for node in model.graph.node):
        return ["", ""]
    try:
        models = quantized(model, data.calibration)
    except RuntimeError:  # the quantizer cannot read what scikit-learn's exporter writes
        return ["fails", "fails"]
    outputs = (Reference(int8)([data.test])[-1] for int8 in models.values())
    return [f"{fidelity(y.reshape(data.expected.shape), data.expected):.1f}" for y in outputs]


def exported_rows(shared: Path) -> Iterator[list[str]]:
    for path in sorted(shared.glob("models/*/model.onnx")):
        data = Data.load(shared, path.parent.name)
        module = tablenet_ir.compile(data.model, data.calibration)
        y = data.run(module)
        equal = np.array_equal(data.run(module, "interp"), y)
        yield [
            path.parent.name,
            f"{fidelity(y, data.expected):.1f}",
            *int8_cells(data),
            format_size(figures(module).stored_bytes),
            "yes" if equal else "NO",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED)
    parser.add_argument("--only", choices=("paper", "exported"))
    options = parser.parse_args()
    if options.only != "exported":
        headers = ["Model", "Float top-1", "Default: drop", "Stored", "`--bits 4`: drop", "Stored"]
        print_table(headers, paper_rows(options.shared))
    if options.only != "paper":
        headers = ["Model", "TableNet", "int8 per tensor", "per channel", "Stored", "Same bits"]
        print_table(headers, exported_rows(options.shared))


if __name__ == "__main__":
    main()
