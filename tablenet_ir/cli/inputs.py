"""Reads the programs, samples and labels that a command line names."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path

from tablenet_ir.data.for_program import read_for
from tablenet_ir.editing.audit import warn_about_edits
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.text.storage import load
from tablenet_ir.support.arrays import Array


def read_program(path: Path) -> Module:
    """A program whose results are about to be used, after a warning for each wrong edit in it."""
    module = load(path)
    warn_about_edits(module)
    return module


def read_inputs(module: Module, specs: Sequence[str]) -> list[Array]:
    """At least one sample for a program, from one file or from one for each input."""
    return read_for(module, specs).inputs


def column_names(specs: Sequence[str] | None) -> list[str]:
    """The names in a repeated flag. Commas part them, except within double quotes."""
    lines = [line for spec in specs or () for line in spec.splitlines()]
    return [name.strip() for row in csv.reader(lines) for name in row if name.strip()]
