"""tablenet explore"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import tablenet_ir
from tablenet_ir.cli import console, data_options, inputs, model_options, options, outputs
from tablenet_ir.cli.columns import show_data
from tablenet_ir.report import wording
from tablenet_ir.support.sizes import format_size


def command(
    model: model_options.Model,
    calib: model_options.Calibration = None,
    labels: options.Labels = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="REPORT.html", help="The report.")
    ] = None,
    target: model_options.Target = "host",
    budget: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Leave out larger designs.")
    ] = None,
    dim: model_options.Dims = None,
    const: model_options.Constants = None,
    state: model_options.States = None,
    logits: model_options.Logits = False,
    json: options.Json = False,
    columns: data_options.Columns = None,
    drop: data_options.Drop = None,
    classes: data_options.Classes = None,
    scale: data_options.Scale = None,
    mean: data_options.Mean = None,
    std: data_options.Std = None,
) -> None:
    """Show the designs that trade stored bytes, cost and accuracy, and how to build each."""
    report = tablenet_ir.explore(
        model,
        calib or None,
        labels,
        output=output,
        target=target,
        budget=budget,
        dims=model_options.read_dims(dim),
        logits=logits,
        const=model_options.read_constants(const),
        state=model_options.read_states(state),
        columns=inputs.column_names(columns),
        drop=inputs.column_names(drop),
        classes=classes,
        scale=scale,
        mean=mean,
        std=std,
    )
    if json:
        console.show_json(report)
    else:
        _show(report)
    if output is not None:
        with contextlib.redirect_stdout(sys.stderr if json else sys.stdout):
            outputs.say_written(output)


def _show(report: Mapping[str, Any]) -> None:
    points = report["points"]
    cells = {
        "point": [p["point"] for p in points],
        "stored": [format_size(p["stored_bytes"]) for p in points],
        report["cost_unit"]: [round(p["cost"]) for p in points],
    }
    if any(p["drop"] is not None for p in points):
        drop = "top-1 drop" if report["labelled"] else "% changed"
        cells[drop] = [f"{p['drop']:.2f} ± {p['drop_margin']:.2f}" for p in points]
    cells["fidelity"] = [f"{p['fidelity_db']:.1f} dB" for p in points]
    cells["pick"] = [wording.roles(report, p["point"]) for p in points]
    show_data(list(cells), zip(*cells.values(), strict=True), left=0)
    console.show_prose(
        f"\n{wording.baselines(report)} {wording.rule(report)}\n"
        f"Measured on {report['held_out_samples']:,} held-out samples, with 95% intervals. "
        "The page that -o writes, and --json, give the command that builds each point."
    )
