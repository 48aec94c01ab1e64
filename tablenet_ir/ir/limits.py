"""The sizes past which work is refused."""

from __future__ import annotations

import os

from tablenet_ir.ir.errors import RuleError
from tablenet_ir.support.sizes import format_size, parse_size

MAX_RANK = 12
MAX_ELEMENTS = 2**26  # in one sample of one value
MAX_TURNS = 2**20  # of a loop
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


def check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise RuleError(f"{what} takes {format_size(size)}, past the limit of {format_size(limit)}")


def table_bytes_limit(limit: str | int | None = None) -> int:
    """The limit asked for, else the environment's, else the default."""
    if limit is None:
        limit = os.environ.get(TABLE_BYTES_VARIABLE) or DEFAULT_TABLE_BYTES
    return parse_size(limit)
