"""The options that say how to read a table or a folder of images."""

from __future__ import annotations

from typing import Annotated, Any

import typer


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


Columns = Annotated[
    list[str] | None, _option("--columns", "A,B,C..F", "The columns that are inputs, in order.")
]
Drop = Annotated[list[str] | None, _option("--drop", "A,B", "Columns that are no inputs.")]
Classes = Annotated[
    str | None, _option("--classes", "A,B,C", "Class names in order, or a file with one per line.")
]
Scale = Annotated[
    str | None, _option("--scale", "S", "The model takes (raw * S - M) / D, as with S = 1/255.")
]
Mean = Annotated[str | None, _option("--mean", "M", "One number, or one per channel.")]
Std = Annotated[str | None, _option("--std", "D", "One number, or one per channel.")]
