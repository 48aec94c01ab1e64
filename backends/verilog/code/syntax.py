"""Expressions and declarations in which every width is exact, as `verilator -Wall` demands.

Signals are plain vectors. Where one holds a signed number, `resized` is told so.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeVar

from tablenet_ir.support.arrays import Array

Option = TypeVar("Option", int, str, int | str)

_DECLARATION = re.compile(r"^ *(input +wire|wire|reg) +(?:\[\d+:0\] +)?(\w+) *([,;=\n])", re.M)
_ASSIGNED = re.compile(r"(\{[\w, ]+\}|\w+) +<=|assign \w+")
_WHOLE_NAME = re.compile(r"(?<![.'\w])([a-z_]\w*)\b(?!\[)")
_LONGEST_LINE = 100


def count_bits(count: int) -> int:
    """The bits of a counter that takes `count` values from 0."""
    return max((int(count) - 1).bit_length(), 1)


def signed_bits(*numbers: int | Array) -> int:
    """The bits that hold all these numbers in two's complement."""
    ends = [int(e) for n in numbers for e in ([n] if isinstance(n, int) else [n.min(), n.max()])]
    return max((~end if end < 0 else end).bit_length() for end in ends) + 1


def span(width: int) -> str:
    return f"[{width - 1}:0]"


def number(value: int, width: int) -> str:
    """A literal, modulo 2^width."""
    value = int(value)
    if -(1 << (width - 1)) <= value < 0:
        return f"-{width}'d{-value}"
    return f"{width}'d{value % (1 << width)}"


def resized(name: str, width: int, wanted: int, signed: bool = True, at: int | None = None) -> str:
    """The signal `name` in `wanted` bits. With `at`, its `width` bits from that one up."""
    low, kept = at or 0, min(width, wanted)
    part = name if at is None and kept == width else f"{name}[{low + kept - 1}:{low}]"
    if wanted <= width:
        return part
    if signed:
        return f"{{{{{wanted - width}{{{name}[{low + width - 1}]}}}}, {part}}}"
    return f"{{{wanted - width}'d0, {part}}}"


def joined(parts: Sequence[str]) -> str:
    """The concatenation of parts that are listed lowest first."""
    return parts[0] if len(parts) == 1 else f"{{{', '.join(reversed(parts))}}}"


def chosen(
    width: int,
    selector: str,
    selector_width: int,
    options: Sequence[Option | None] | Mapping[int, Option | None],
    indent: int = 6,
) -> str:
    """The expression that is `options[selector]`. An option of None means that any value does."""
    cases: dict[str, list[int]] = {}
    for key, option in options.items() if isinstance(options, Mapping) else enumerate(options):
        if option is not None:
            text = option if isinstance(option, str) else number(option, width)
            cases.setdefault(text, []).append(key)
    usual = max(cases, key=lambda text: len(cases[text]), default=number(0, width))
    lines: list[str] = [
        " || ".join(f"{selector} == {number(key, selector_width)}" for key in keys) + f" ? {text} :"
        for text, keys in cases.items()
        if text != usual
    ]
    in_one_line = " ".join([*lines, usual])
    if len(in_one_line) <= _LONGEST_LINE - 40 or not lines:
        return in_one_line
    return "".join(f"\n{' ' * indent}{line}" for line in [*lines, usual])


def comment(text: str) -> str:
    """Text from a user's file, made safe to follow `//`.

    Only plain characters stay, and callers put words of their own first, so that it can neither
    end the comment nor be read as a directive to a tool.
    """
    plain = re.sub(r"[^A-Za-z0-9_.,:%@ \[\]?()=+-]", "_", text)
    return re.sub("(?i)(translate)_(o)", r"\1-\2", plain)


def wrapped(start: str, items: Sequence[str], end: str, indent: int = 6) -> str:
    """A list with commas, broken into lines."""
    lines = [start]
    for at, item in enumerate(items):
        item += ", " if at < len(items) - 1 else end
        if len(lines[-1]) + len(item) > _LONGEST_LINE:
            lines[-1] = lines[-1].rstrip()
            lines.append(" " * indent)
        lines[-1] += item
    return "\n".join(lines)


def finished(module: str) -> str:
    """A module's text, tidied, and with a note for lint tools on the bits that it may not read.

    Verilator takes a signal whose name holds "unused" as such a note. Synthesis removes it.
    """
    module = re.sub(r"\n{3,}", "\n\n", re.sub(r" +\n", "\n", module))
    code = re.sub(r"//.*", "", module)
    mentions = Counter(_WHOLE_NAME.findall(_ASSIGNED.sub("", _DECLARATION.sub("", code))))
    partly_read = []
    for kind, name, end in _DECLARATION.findall(code):
        # One mention of a wire that an instance drives is that connection.
        is_connected = kind == "wire" and end == ";" and f"assign {name} " not in code
        if mentions[name] <= is_connected:
            partly_read.append(name)
    if not partly_read:
        return module
    note = wrapped("  wire unused = &{", ["1'b0", *partly_read], "};")
    body = module.rpartition("endmodule")[0].rstrip()
    return f"{body}\n\n  // This program may not need every bit of these.\n{note}\nendmodule\n"
