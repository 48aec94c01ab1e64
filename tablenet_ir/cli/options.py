"""The arguments and options that several commands share."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

DATA_FORMATS = ".npy, .npz[:KEY], IDX, .pb, CSV or TSV"


class Backend(StrEnum):
    TVM = "tvm"
    INTERP = "interp"
    C = "c"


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
    str | None, typer.Option("--labels", metavar="Y", help="The true class of each sample.")
]
Reference = Annotated[
    Path | None,
    typer.Option("--reference", metavar="MODEL.onnx", help="The float model to compare with."),
]
BackendChoice = Annotated[Backend, typer.Option("--backend", help="What runs the program.")]
Threads = Annotated[int, typer.Option("--threads", metavar="N", min=1, help="Threads for TVM.")]
MaxTableBytes = Annotated[
    str | None,
    typer.Option(
        "--max-table-bytes", metavar="SIZE", help="The most that tables may take [default: 2GiB]."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
