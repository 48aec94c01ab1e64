"""What the first line of a program says about it."""

from __future__ import annotations

from dataclasses import dataclass, field

from tablenet_ir.ir.schema import Statement, Text


@dataclass(frozen=True, kw_only=True)
class Header(Statement):
    """The attributes of `lut.module`. They change no result.

    `target` is the machine that the program was compiled for. Commands take it as their default.
    `model` names the ONNX file that it came from, and `flags` are the options of `compile`.
    Those two are only a record for readers, so programs that differ in them are still equal.
    """

    name: str = ""
    target: Text = ""
    model: Text = field(default="", compare=False)
    flags: Text = field(default="", compare=False)
