"""tablenet compile"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from tablenet_ir.cli import console, data_options, inputs, model_options, options, outputs
from tablenet_ir.cli.columns import show_layers
from tablenet_ir.data import destinations
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.reading import STANDARD


def _pin(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Design")


def _goal(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Search")


def command(
    model: model_options.Model,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="M.lut", help="The program.")],
    calib: model_options.Calibration = None,
    labels: options.Labels = None,
    bits: Annotated[str | None, _pin("N", "Bits per activation; 4/2 varies by element.")] = None,
    chunk: Annotated[str | None, _pin("M", "Elements per index; 8/4 for unequal chunks.")] = None,
    planes: Annotated[str | None, _pin("G", "Bitplanes per index.")] = None,
    entry: Annotated[str | None, _pin("TYPE", "i2 to i8, i16, i32, f16 or f32.")] = None,
    format: Annotated[str | None, _pin("F", "Activations: fixed, binary16 or eXmY.")] = None,
    order: Annotated[str | None, _pin("O", "Chunks: contiguous or alternating.")] = None,
    signed: Annotated[str | None, _pin("FORM", "Signed inputs: offset or planes.")] = None,
    conv: Annotated[str | None, _pin("FORM", "Convolutions: sliding or overlap.")] = None,
    block: Annotated[str | None, _pin("N", "The side of an overlap-add input block.")] = None,
    rounding: Annotated[str | None, _pin("R", "nearest, or stochastic: random or dither.")] = None,
    seed: Annotated[str | None, _pin("N", "The seed of --rounding random.")] = None,
    codebook: Annotated[str | None, _pin("B", "Codes fitted to the data: true or false.")] = None,
    layer: Annotated[
        list[str] | None, _pin("NAME:KEY=VALUE,...", "Settings for one layer, as in fc1:bits=4.")
    ] = None,
    target: model_options.Target = "host",
    budget: Annotated[str | None, _goal("SIZE", "The most for tables and constants.")] = None,
    flash: Annotated[str | None, _goal("SIZE", "The most for code, tables and constants.")] = None,
    ram: Annotated[str | None, _goal("SIZE", "The most for arena, input, output, stack.")] = None,
    max_drop: Annotated[float | None, _goal("POINTS", "The most top-1 accuracy to lose.")] = None,
    min_db: Annotated[float | None, _goal("DB", "The least fidelity, for regression.")] = None,
    hold_out: Annotated[
        bool, typer.Option("--hold-out", help="Calibrate on half the samples and score the rest.")
    ] = False,
    dim: model_options.Dims = None,
    const: model_options.Constants = None,
    state: model_options.States = None,
    logits: model_options.Logits = False,
    columns: data_options.Columns = None,
    drop: data_options.Drop = None,
    classes: data_options.Classes = None,
    scale: data_options.Scale = None,
    mean: data_options.Mean = None,
    std: data_options.Std = None,
) -> None:
    """Compile an ONNX model to a lookup-table program. What is not pinned is chosen."""
    from tablenet_ir.compiler import fulfil
    from tablenet_ir.request import Request
    from tablenet_ir.search.settings import Settings

    destinations.check_program_output(output, [model, *(calib or ()), labels])
    pins = {"bits": bits, "chunk": chunk, "planes": planes, "entry": entry, "format": format}
    pins |= {"order": order, "signed": signed, "conv": conv, "block": block, "codebook": codebook}
    request = Request(
        model,
        settings=Settings.of(pins | {"rounding": rounding, "seed": seed}, "--"),
        layers=_layers(layer or ()),
        dims=model_options.read_dims(dim),
        const=model_options.read_constants(const),
        state=model_options.read_states(state),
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
        flash=flash,
        ram=ram,
        max_drop=max_drop,
        min_db=min_db,
        hold_out=hold_out,
        logits=logits,
    )
    compiled = fulfil(request)
    outputs.write_program(compiled.module, output)
    with contextlib.redirect_stdout(sys.stderr if output == STANDARD else sys.stdout):
        show_layers(compiled.module)
        console.show_prose("\n".join(compiled.notes))


def _layers(specs: Sequence[str]) -> dict[str | int, dict[str, str]]:
    layers: dict[str | int, dict[str, str]] = {}
    for spec in specs:
        name, _, text = spec.rpartition(":")
        pairs = [part.partition("=") for part in text.split(",")]
        if not name or not all(key and value for key, _, value in pairs):
            raise TableNetError(f"--layer takes settings as in fc1:bits=4,chunk=8/4, not {spec!r}")
        layers.setdefault(name, {}).update((key.strip(), value.strip()) for key, _, value in pairs)
    return layers
