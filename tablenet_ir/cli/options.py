"""The arguments and options that several commands share."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

import typer

from tablenet_ir.backends.registry import BACKENDS
from tablenet_ir.targets.fpga import DESIGNS

DATA_FORMATS = ".npy, .npz[:KEY], IDX, .pb, CSV, TSV or a folder of images"


def choice(flag: str, names: Collection[str], text: str) -> Any:
    """An option that takes one of the names, which come from a registry, in any case."""

    def check(name: str | None) -> str | None:
        if name is not None and name.lower() not in names:
            raise typer.BadParameter(f"{name!r} is not one of {', '.join(names)}.")
        return name and name.lower()

    return typer.Option(flag, metavar=f"[{'|'.join(names)}]", callback=check, help=text)


Program = Annotated[
    Path, typer.Argument(metavar="M.lut", help="The program, or - for the standard input.")
]
Data = Annotated[
    list[str],
    typer.Argument(
        metavar="X...", help=f"Samples ({DATA_FORMATS}): one file, or one for each input."
    ),
]
Labels = Annotated[
    str | None,
    typer.Option("--labels", metavar="Y", help="The true classes: a file, or FILE:COLUMN."),
]
Reference = Annotated[
    Path | None,
    typer.Option("--reference", metavar="MODEL.onnx", help="The float model to compare with."),
]
BackendChoice = Annotated[str, choice("--backend", BACKENDS, "What runs the program.")]
THREADS = typer.Option("--threads", metavar="N", min=1, help="Threads for TVM.")
Threads = Annotated[int, THREADS]
MaxTableBytes = Annotated[
    str | None,
    typer.Option(
        "--max-table-bytes", metavar="SIZE", help="The most that tables may take [default: 2GiB]."
    ),
]
FpgaDesign = Annotated[
    str | None,
    choice("--design", DESIGNS, "The hardware for an FPGA [default: what suits the target]."),
]
Lanes = Annotated[
    int | None,
    typer.Option(
        "--lanes",
        metavar="N",
        min=1,
        help="Sums that a folded design adds at once [default: the target's, or fewer to fit].",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
