"""The sizes past which work is refused, and how sizes are written."""

from __future__ import annotations

import os
import re

from tablenet_ir.ir.errors import RuleError, TableNetError

MAX_RANK = 12
MAX_ELEMENTS = 2**26  # in one sample of one value
MAX_CHUNK = 64
MAX_INDEX_BITS = 31
MAX_MAP_ENTRIES = 2**24
MAX_COMPUTED_ENTRIES = 2**26  # of all function() and rounding() tables together
MAX_NESTING = 16  # of brackets in a .lut file
MAX_FAULTS = 100  # reported for one program
MAX_STATEMENT_BYTES = 2**23  # of a .lut file, without its embedded constants
MAX_PROGRAM_BYTES = 160 * 2**20  # of a .lut file, with them
MAX_SIDE_BYTES = 2**31
MAX_DATA_ELEMENTS = 2**30  # in one array of a data file
MAX_PARSED_BYTES = 2**28  # of a CSV or .pb file, after decompression
DEFAULT_TABLE_BYTES = 2**31
TABLE_BYTES_VARIABLE = "TABLENET_MAX_TABLE_BYTES"

_UNITS = {"": 1, "b": 1}
_UNITS |= {f"{u}ib": 1024 ** (n + 1) for n, u in enumerate("kmgt")}
_UNITS |= {f"{u}b": 1000 ** (n + 1) for n, u in enumerate("kmgt")}


def parse_size(size: str | int) -> int:
    """Bytes, from a number or from text such as "13.5KiB"."""
    match = re.fullmatch(
        r"\s*(\d{1,18}(?:\.\d{0,18})?|\.\d{1,18})\s*([a-z]*)\s*", str(size).lower()
    )
    if match is None or match[2] not in _UNITS:
        raise TableNetError(f"{size!r} is not a size; write it like 13.5KiB, 64MiB or 20000")
    return int(float(match[1]) * _UNITS[match[2]])


def format_size(size: float) -> str:
    """Bytes in the largest binary unit that leaves at least 1."""
    for power, unit in ((4, "TiB"), (3, "GiB"), (2, "MiB"), (1, "KiB")):
        if size >= 1024**power:
            return f"{size / 1024**power:.1f} {unit}"
    return f"{size:.0f} B"


def check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise RuleError(f"{what} takes {format_size(size)}, past the limit of {format_size(limit)}")


def table_bytes_limit(limit: str | int | None = None) -> int:
    """The limit asked for, else the environment's, else the default."""
    if limit is None:
        limit = os.environ.get(TABLE_BYTES_VARIABLE) or DEFAULT_TABLE_BYTES
    return parse_size(limit)
