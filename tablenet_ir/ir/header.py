"""What the first line of a program says about it."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.ir.schema import Statement, Text


@dataclass(frozen=True, kw_only=True)
class Header(Statement):
    """The attributes of `lut.module`. They change no result.

    `target` is the machine that the program was compiled for. Commands take it as their default.
    `model` names the ONNX file that it came from, and `flags` are the options of `compile`.
    """

    name: str = ""
    target: Text = ""
    model: Text = ""
    flags: Text = ""
