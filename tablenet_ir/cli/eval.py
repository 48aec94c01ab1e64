"""`tablenet eval`"""

from __future__ import annotations

import math
from typing import Any

import tablenet_ir
from tablenet_ir.cli import console, data_options, inputs, options
from tablenet_ir.cli.columns import show_summary

_LONGEST_SOURCE = 24  # characters of a tensor's name; --json has them all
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
    report = tablenet_ir.evaluate(
        tablenet_ir.load(program),
        data,
        labels,
        reference,
        backend=backend,
        threads=threads,
        max_table_bytes=max_table_bytes,
        columns=inputs.column_names(columns),
        drop=inputs.column_names(drop),
    )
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
    show_summary((), rows)
    if report.get("layers"):
        console.show(f"\nPer layer, on the first {report['layer_samples']} samples:")
        show_summary(
            ("value", "model's tensor", "type", "fidelity", "saturated"),
            map(_layer_row, report["layers"]),
            left=3,
        )


def _layer_row(layer: dict[str, Any]) -> tuple[str, ...]:
    source = layer["source"]
    if len(source) > _LONGEST_SOURCE:
        source = f"...{source[3 - _LONGEST_SOURCE :]}"
    saturated = f"{layer['saturated']:.2f}%"
    kind = layer["type"].replace(" ", "")
    return layer["value"], source, kind, _decibels(layer["fidelity_db"]), saturated


def _decibels(fidelity: float) -> str:
    return "exact" if fidelity == math.inf else f"{fidelity:.1f} dB"
