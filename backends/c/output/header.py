"""What the header says about the model, and about each input and output."""

from __future__ import annotations

import re
import string
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tablenet_ir.backends.c.code.syntax import inert, integer, real
from tablenet_ir.backends.c.output.raw import Route
from tablenet_ir.backends.c.program.interface import Segment, Side
from tablenet_ir.ir import ops
from tablenet_ir.ir.header import Header
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.scope import Scope
from tablenet_ir.support.arrays import Array, compact

_COMMENT_WIDTH = 96


@dataclass(frozen=True)
class Extras:
    """What an emitted header has beyond the interface that running the model needs.

    `stack_source` says where `stack_bytes` comes from. `selftest` declares the self-test.
    """

    stack_bytes: int | None = None
    stack_source: str = ""
    routes: Mapping[str, Route] = field(default_factory=dict)
    selftest: bool = False


@dataclass(frozen=True)
class Note:
    """One input or output: the lines of its comment, and its macros, still without a prefix."""

    lines: list[str]
    macros: dict[str, str]


def origin(header: Header) -> list[str]:
    """The lines of a comment that says which model and flags made the program, where known."""
    facts = {"Model": header.model, "Flags": header.flags, "Target": header.target}
    lines = []
    for label, text in facts.items():
        # Without `*`, `?` and a backslash, no text can end the comment or join two lines.
        harmless = re.sub(r"[^A-Za-z0-9_.,:=/'%@+ -]", "_", text)
        if harmless:
            lines += textwrap.wrap(
                f"{label}: {harmless}",
                _COMMENT_WIDTH,
                subsequent_indent="    ",
                break_on_hyphens=False,
            )
    return lines


def string_literal(text: str) -> str:
    """Text as a C string. Bytes that could mean something to a compiler are written in octal."""
    plain = string.ascii_letters + string.digits + " _-.,:;()[]+=!'"
    spelt = (chr(b) if chr(b) in plain else f"\\{b:03o}" for b in text.encode(errors="replace"))
    return f'"{"".join(spelt)}"'


def describe(scope: Scope, side: Side, word: str) -> list[Note]:
    """A note for each input or each output, as `word` says. Several get numbered macros."""
    notes = []
    for number, segment in enumerate(side.segments):
        lines, macros = _conversion(scope, segment)
        stem, info, port = word.upper(), segment.info, segment.port
        assert isinstance(port, Input | Output)
        if len(side.segments) > 1:
            stem += str(number)
            place = {"OFFSET": segment.offset, "SIZE": info.size}
            place["FLOAT_OFFSET"] = segment.float_offset
            macros = {key: str(value) for key, value in place.items()} | macros
        title = f'The {word} "{inert(port.label)}": {list(info.shape)} in row-major order.'
        notes.append(Note([title, *lines], {f"{stem}_{key}": v for key, v in macros.items()}))
    return notes


def _conversion(scope: Scope, segment: Segment) -> tuple[list[str], dict[str, str]]:
    op, info = segment.op, segment.info
    numbers: dict[str, Array] = {"MIN": np.asarray(info.min), "MAX": np.asarray(info.max)}
    if isinstance(op, ops.Quantize):
        line = "A code is x * SCALE rounded to nearest, plus ZERO, clamped to MIN..MAX."
        numbers = {"SCALE": scope.array(op.scale).astype(np.float32), "ZERO": scope.array(op.zero)}
        numbers |= {"MIN": scope.array(op.min), "MAX": scope.array(op.max)}
    elif isinstance(op, ops.Dequantize):
        line = "The model's number is code * SCALE."
        numbers = {"SCALE": scope.array(op.scale).astype(np.float32)}
    elif isinstance(op, ops.Encode):
        sign = "with" if op.signed else "without"
        line = f"A code is the {op.minifloat} minifloat, {sign} a sign bit, of x / 2^{op.shift}."
    else:
        line = "Codes are the model's own integers, from MIN to MAX."
    lines, macros = [line], {}
    for key, data in numbers.items():
        data = compact(data)
        write = real if data.dtype.kind == "f" else integer
        texts = [write(number) for number in data.ravel().tolist()]
        if data.ndim == 0:
            macros[key] = f"({texts[0]})" if texts[0].startswith("-") else texts[0]
            continue
        lines.append(f"{key}S initializes an array {list(data.shape)} for the trailing axes.")
        rows = (", ".join(texts[at : at + 6]) for at in range(0, len(texts), 6))
        macros[f"{key}S"] = "{ \\\n    " + ", \\\n    ".join(rows) + "}"
    return lines, macros
