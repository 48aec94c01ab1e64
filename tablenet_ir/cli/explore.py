"""tablenet explore"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from tablenet_ir.cli import console, data_options, inputs, model_options, options, outputs
from tablenet_ir.support import atomic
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
    from tablenet_ir.report import exploration, page
    from tablenet_ir.request import Request

    if output is not None:
        outputs.check_output(output, [model, *(calib or ()), labels])
    request = Request(
        model,
        dims=model_options.read_dims(dim),
        const=model_options.read_constants(const),
        calibration=calib or None,
        labels=labels,
        columns=inputs.column_names(columns),
        drop=inputs.column_names(drop),
        classes=classes,
        scale=scale,
        mean=mean,
        std=std,
        target=target,
        budget=budget,
        logits=logits,
    )
    given = {"--calib": calib, "--labels": labels and [labels], "--dim": dim, "--target": [target]}
    given |= {"--const": const, "--columns": columns, "--drop": drop}
    once = {"--classes": classes, "--scale": scale, "--mean": mean, "--std": std}
    given |= {flag: [value] for flag, value in once.items() if value is not None}
    flags = [word for flag, values in given.items() for v in values or () for word in (flag, v)]
    report = exploration.explore(request, [str(model), *flags, *["--logits"] * logits])
    if output is not None:
        atomic.write_file(output, page.render(report).encode(errors="replace"))
    if json:
        console.show_json(report)
    else:
        _show(report)


def _show(report: Mapping[str, Any]) -> None:
    rows = [
        (
            point["point"],
            format_size(point["stored_bytes"]),
            round(point["cost"]),
            "-" if point["drop"] is None else f"{point['drop']:.2f} ± {point['drop_margin']:.2f}",
            f"{point['fidelity_db']:.1f} dB",
        )
        for point in report["points"]
    ]
    drop = "top-1 drop" if report["labelled"] else "% changed"
    console.show_table(("point", "stored", report["cost_unit"], drop, "fidelity"), rows, left=0)
    console.show(
        f"Measured on {report['held_out_samples']:,} held-out samples, with 95% intervals. "
        "The report and --json give the command that builds each point."
    )
