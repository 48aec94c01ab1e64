"""`tablenet eval`"""

from __future__ import annotations

import math
from typing import Any

import tablenet_ir
from tablenet_ir.backends.registry import make_engine
from tablenet_ir.backends.stream import warn_of_saturated_states
from tablenet_ir.cli import console, data_options, inputs, options
from tablenet_ir.data.for_program import read_for
from tablenet_ir.evaluation.report import evaluate
from tablenet_ir.ir.streams import Wiring

_FIGURES = {
    "samples": ("samples", "{:,}"),
    "accuracy": ("accuracy", "{:.2f}%"),
    "reference_accuracy": ("float model's accuracy", "{:.2f}%"),
    "rmse": ("RMS error", "{:.4g}"),
    "reference_rmse": ("float model's RMS error", "{:.4g}"),
    "agreement": ("same class as the float model", "{:.2f}%"),
}


def command(
    program: options.Program,
    data: options.Data,
    labels: options.Labels = None,
    reference: options.Reference = None,
    backend: options.BackendChoice = "tvm",
    threads: options.Threads = 1,
    max_table_bytes: options.MaxTableBytes = None,
    as_json: options.Json = False,
    columns: data_options.Columns = None,
    drop: data_options.Drop = None,
) -> None:
    """Score a program against labels, its float model, or both."""
    module = inputs.read_program(program)
    picked, dropped = inputs.column_names(columns), inputs.column_names(drop)
    found = read_for(module, data, labels, picked, dropped, scoring=True)
    samples, truth = found.inputs, found.labels
    if truth is None and reference is None:
        raise tablenet_ir.TableNetError("nothing to score against; give --labels or --reference")
    ran = Wiring.of(module).record(make_engine(module, backend, threads, max_table_bytes), samples)
    warn_of_saturated_states(module, ran.inputs)
    report = evaluate(module, ran.inputs, ran.outputs, truth, reference)
    if as_json:
        console.show_json(report)
    else:
        _show(report)


def _show(report: dict[str, Any]) -> None:
    rows = [
        (text, form.format(report[key])) for key, (text, form) in _FIGURES.items() if key in report
    ]
    for label, fidelity in report.get("output_fidelity_db", {}).items():
        before = ", before the softmax" if report["logits"] else ""
        rows.append((f"fidelity of {label}{before}", _decibels(fidelity)))
    console.show_table((), rows)
    if report.get("layers"):
        console.show(f"\nPer layer, on the first {report['layer_samples']} samples:")
        console.show_table(
            ("value", "model's tensor", "type", "fidelity", "saturated"),
            map(_layer_row, report["layers"]),
            left=3,
        )


def _layer_row(layer: dict[str, Any]) -> tuple[str, ...]:
    source = layer["source"] if len(layer["source"]) <= 40 else f"...{layer['source'][-37:]}"
    saturated = f"{layer['saturated']:.2f}%"
    return layer["value"], source, layer["type"], _decibels(layer["fidelity_db"]), saturated


def _decibels(fidelity: float) -> str:
    return "exact" if fidelity == math.inf else f"{fidelity:.1f} dB"
