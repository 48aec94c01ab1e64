"""What the first line of a program says about it."""

from __future__ import annotations

from dataclasses import dataclass, field

from tablenet_ir.ir.schema import Int, Statement, Text, Texts


@dataclass(frozen=True, kw_only=True)
class Header(Statement):
    """The attributes of `lut.module`. They change no result.

    `target` is the machine that the program was compiled for. Commands take it as their default.
    `model` names the ONNX file that it came from, and `flags` are the options of `compile`.
    Those two are only a record for readers, so programs that differ in them are still equal.

    `columns` names the columns of a sheet that the inputs take, element by element and without the
    states. `classes` names the classes, in the order of their numbers.

    `line_by_line` saves RAM in generated C: a value of at least so many elements, which one layer
    hands to the next, is held a few lines at a time. With 0, every value is held whole.
    """

    name: str = ""
    target: Text = ""
    line_by_line: Int = 0
    model: Text = field(default="", compare=False)
    flags: Text = field(default="", compare=False)
    columns: Texts = ()
    classes: Texts = ()
