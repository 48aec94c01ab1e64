"""`tablenet_ir.compile` and `explore`, which start from an ONNX model."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tablenet_ir.compiler import fulfil
from tablenet_ir.data import destinations
from tablenet_ir.data.dataset import Data, GivenLabels
from tablenet_ir.frontend.loading import GivenModel, as_source
from tablenet_ir.ir.module import Module
from tablenet_ir.report import exploration, page
from tablenet_ir.request import Request
from tablenet_ir.search.settings import Settings
from tablenet_ir.support import atomic

Numbers = float | Sequence[float] | str


def compile(
    model: GivenModel,
    calibration: Data = None,
    labels: GivenLabels = None,
    *,
    bits: int | Sequence[int] | None = None,
    chunk: int | Sequence[int] | None = None,
    planes: int | None = None,
    entry: str | None = None,
    format: str | None = None,
    order: str | None = None,
    signed: str | None = None,
    conv: str | None = None,
    block: int | None = None,
    rounding: str | None = None,
    seed: int | None = None,
    layers: Mapping[str | int, Mapping[str, object]] | None = None,
    target: str = "host",
    budget: str | int | None = None,
    max_drop: float | None = None,
    min_db: float | None = None,
    hold_out: bool = False,
    dims: Mapping[str, int] | None = None,
    logits: bool = False,
    flash: str | int | None = None,
    ram: str | int | None = None,
    codebook: bool | None = None,
    const: Mapping[str, object] | None = None,
    state: Mapping[str, str] | None = None,
    columns: Sequence[str] | None = None,
    drop: Sequence[str] | None = None,
    classes: str | os.PathLike[str] | Sequence[str] | None = None,
    scale: Numbers | None = None,
    mean: Numbers | None = None,
    std: Numbers | None = None,
) -> Module:
    """Compile an ONNX model to a program. What is not pinned by a keyword is chosen.

    The program is checked against the model, and a poor one draws a `TableNetWarning`. The report
    that `tablenet compile` prints goes to the "tablenet_ir" logger, at level INFO.

    Args:
        model: A path, an `onnx.ModelProto`, bytes, or a file that is open for reading bytes.
        calibration: A few hundred samples: an array with the samples on axis 0, a DataFrame, the
            path of a data file or a folder of images, or an iterable of batches. For several
            inputs, a dict by name or a list in order. Without it, activations are floats.
        labels: The true class of each sample: an array, a list of names, a path with an optional
            ":COLUMN", or the name of a column of `calibration`.
        bits: Bits per activation, from 1 to 16. A list gives each input channel its own, in turn.
        chunk: Elements per index, from 1 to 64. A list gives unequal chunks, in turn.
        planes: Adjacent bitplanes per index.
        entry: The type of table entries: "i2" to "i8", "i16", "i32", "f16" or "f32".
        format: The format of activations: "fixed", "binary16", or one such as "e4m3".
        order: Which elements share a chunk: "contiguous" or "alternating".
        signed: Signed activations as codes with an "offset", or as two's complement "planes".
        conv: The form of convolutions: "sliding" or "overlap".
        block: The side of an input block for conv="overlap".
        rounding: "nearest", or stochastic: "random" or "dither".
        seed: The seed of rounding="random".
        layers: Settings for single layers, by name or by place from 0, as in {"fc1": {"bits": 4}}.
        target: The machine whose cost counts, such as "host", "rv32i" or "cortex-m0".
        budget: The most for tables and constants, in bytes or as in "64KiB".
        max_drop: The most points of top-1 accuracy to lose. Without labels, the most percent of
            predictions that may change.
        min_db: The least fidelity: the energy of the model's output over that of the error, in dB.
        hold_out: Calibrate on half of the samples, and check on the other half.
        dims: Sizes for the model's symbolic dimensions, as in {"time": 100}.
        logits: Stop before a final Softmax.
        flash: The most for code, tables and constants on a chip.
        ram: The most for working memory, input, output and stack on a chip.
        codebook: Whether codes stand for numbers fitted to the data, or are evenly spaced.
        const: Inputs to fix, by name, as in {"sr": 16000}.
        state: For each input that is a state, the output that feeds it in the next call, as in
            {"h": "h_next"}. `calibration` is then one sequence of frames for the other inputs.
        columns: The columns of a table that are inputs, in order.
        drop: The columns of a table that are no inputs.
        classes: The names of the classes in the order of the outputs, or a file with one per line.
        scale: With `mean` and `std`, says that the model takes `(raw * scale - mean) / std`. The
            program then takes the raw values, such as pixels from 0 to 255.
        mean: One number, or one per channel.
        std: One number, or one per channel.
    """
    pins = {"bits": bits, "chunk": chunk, "planes": planes, "entry": entry, "format": format}
    pins |= {"order": order, "signed": signed, "conv": conv, "block": block}
    settings = Settings.of(pins | {"rounding": rounding, "seed": seed, "codebook": codebook})
    request = Request(as_source(model), calibration, labels, settings, layers or {}, target)
    request = replace(request, budget=budget, flash=flash, ram=ram)
    request = replace(request, max_drop=max_drop, min_db=min_db, hold_out=hold_out)
    request = replace(request, dims=dims, logits=logits, const=const, state=state)
    request = replace(request, columns=columns, drop=drop, classes=classes)
    compiled = fulfil(replace(request, scale=scale, mean=mean, std=std))
    for note in compiled.notes:
        logging.getLogger("tablenet_ir").info("%s", note)
    return compiled.module


def explore(
    model: GivenModel,
    calibration: Data,
    labels: GivenLabels = None,
    *,
    output: str | os.PathLike[str] | None = None,
    target: str = "host",
    budget: str | int | None = None,
    dims: Mapping[str, int] | None = None,
    logits: bool = False,
    const: Mapping[str, object] | None = None,
    state: Mapping[str, str] | None = None,
    columns: Sequence[str] | None = None,
    drop: Sequence[str] | None = None,
    classes: str | os.PathLike[str] | Sequence[str] | None = None,
    scale: Numbers | None = None,
    mean: Numbers | None = None,
    std: Numbers | None = None,
) -> dict[str, Any]:
    """Build and measure the designs that trade size, cost and accuracy, and recommend three.

    Args:
        model: The ONNX model, as for `compile`.
        calibration: Samples, as for `compile`. Half of them calibrate, and half are scored.
        labels: The true class of each sample, as for `compile`.
        output: Where to write the result as an HTML page too.
        target: The machine whose cost counts.
        budget: Leave out designs that store more than this.
        dims: Sizes for the model's symbolic dimensions.
        logits: Stop before a final Softmax.
        const: Inputs to fix, by name.
        state: The output that feeds each input that is a state, as for `compile`.
        columns: The columns of a table that are inputs, in order.
        drop: The columns of a table that are no inputs.
        classes: The names of the classes in the order of the outputs.
        scale: With `mean` and `std`, how raw values become the model's input, as for `compile`.
        mean: One number, or one per channel.
        std: One number, or one per channel.

    Returns:
        What `tablenet explore --json` prints. "recommended" has the numbers of the "smallest",
        "balanced" and "fastest" of the "points". To build a point, give `compile` the same model
        and samples, `hold_out=True`, and the point's "settings" as `layers`.
    """
    if output is not None:
        read = [model, labels, *(calibration if isinstance(calibration, list) else [calibration])]
        destinations.check_output(Path(output), read)
    request = Request(as_source(model), calibration, labels, target=target, budget=budget)
    request = replace(request, dims=dims, logits=logits, const=const, state=state)
    request = replace(request, columns=columns, drop=drop, classes=classes)
    report = exploration.explore(replace(request, scale=scale, mean=mean, std=std))
    if output is not None:
        atomic.write_file(Path(output), page.render(report).encode(errors="replace"))
    return report
