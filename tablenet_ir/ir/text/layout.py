"""What a file says beyond the program itself, kept so that printing can say it again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from tablenet_ir.ir.schema import Origin, Statement, Text


@dataclass(frozen=True, kw_only=True)
class DataSource(Statement):
    """The `lut.data` statement: a side file with its checksum, or that file's content."""

    file: Text = ""
    sha256: Text = ""
    base64: Text = ""


@dataclass(frozen=True)
class StoredOrigin(Origin):
    """The origin of a constant that was written as `file(key)`."""

    key: str = ""


@dataclass(frozen=True)
class Layout:
    """`comments` belong to the lines that define no name, by their rule in the grammar.

    `format` is the version that the file declared.
    """

    function: str = "@main"
    source: DataSource | None = None
    comments: Mapping[str, Origin] = field(default_factory=dict)
    format: int = 1
