"""The arguments that `compile` and `explore` share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from tablenet_ir.cli.options import DATA_FORMATS
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import TARGETS

Model = Annotated[Path, typer.Argument(metavar="MODEL.onnx", help="The model.")]
Calibration = Annotated[
    list[str] | None,
    typer.Option("--calib", metavar="X", help=f"Sample inputs ({DATA_FORMATS}); one per input."),
]
Target = Annotated[
    str, typer.Option("--target", metavar="T", help=f"The machine: {', '.join(TARGETS)}.")
]
Dims = Annotated[
    list[str] | None,
    typer.Option("--dim", metavar="NAME=N", help="Pin a symbolic dimension of the model."),
]
Constants = Annotated[
    list[str] | None,
    typer.Option("--const", metavar="NAME=VALUE", help="Fix an input, such as a sample rate."),
]
States = Annotated[
    list[str] | None,
    typer.Option(
        "--state", metavar="INPUT=OUTPUT", help="Carry an output back to an input, frame by frame."
    ),
]
Logits = Annotated[bool, typer.Option("--logits", help="Stop before a final softmax.")]


def read_constants(specs: Sequence[str] | None) -> dict[str, str]:
    return _pairs("--const", specs, "an input and its value, as in sr=16000")


def read_states(specs: Sequence[str] | None) -> dict[str, str]:
    return _pairs("--state", specs, "an input and an output, as in h=h_next")


def _pairs(flag: str, specs: Sequence[str] | None, takes: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for spec in specs or ():
        name, _, value = spec.rpartition("=")
        if not (name and value):
            raise TableNetError(f"{flag} takes {takes}, not {spec!r}")
        if pairs.setdefault(name, value) != value:
            raise TableNetError(f"{flag} is given twice for {name!r}")
    return pairs


def read_dims(specs: Sequence[str] | None) -> dict[str, int]:
    dims = {}
    for spec in specs or ():
        name, _, size = spec.rpartition("=")
        if not (name and size.isdecimal() and len(size) < 10 and int(size) > 0):
            raise TableNetError(
                f"--dim takes a name and a positive size, as in time=100, not {spec!r}"
            )
        dims[name] = int(size)
    return dims
