"""Reads and writes sizes in bytes, such as "13.5KiB"."""

from __future__ import annotations

import re

from tablenet_ir.support.errors import TableNetError

_UNITS = {"": 1, "b": 1}
_UNITS |= {f"{u}ib": 1024 ** (n + 1) for n, u in enumerate("kmgt")}
_UNITS |= {f"{u}b": 1000 ** (n + 1) for n, u in enumerate("kmgt")}


def parse_size(size: str | int) -> int:
    """A number of bytes, from a number or from text such as "13.5KiB" (13,824) or "2kB" (2,000)."""
    match = re.fullmatch(
        r"\s*(\d{1,18}(?:\.\d{0,18})?|\.\d{1,18})\s*([a-z]*)\s*", str(size).lower()
    )
    if match is None or match[2] not in _UNITS:
        raise TableNetError(f"{size!r} is not a size; write it like 13.5KiB, 64MiB or 20000")
    return int(float(match[1]) * _UNITS[match[2]])


def format_size(size: float) -> str:
    """A size for people to read, in binary units: 13,824 gives "13.5 KiB"."""
    for power, unit in ((4, "TiB"), (3, "GiB"), (2, "MiB"), (1, "KiB")):
        if size >= 1024**power:
            return f"{size / 1024**power:.1f} {unit}"
    return f"{size:.0f} B"
