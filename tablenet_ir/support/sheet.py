"""Sheets: samples in rows under named columns, as a CSV file or a DataFrame holds them."""

from __future__ import annotations

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError, suggest

_MOST_LISTED = 8


class Sheet(ABC):
    """Cells are read as numbers only when they are asked for, so other columns may hold anything.

    `name` is what messages call the sheet. Without a header, `is_named` is false and the columns
    are called "1", "2" and so on. Methods take columns by their positions, counting from 0.
    """

    name: str
    columns: tuple[str, ...]
    is_named: bool

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> Array:
        """`[rows, columns]`, or an error that names the first cell that holds no number."""

    @abstractmethod
    def texts(self, column: int) -> list[str]:
        """A column's cells as they are written."""

    @abstractmethod
    def is_text(self, column: int) -> bool:
        """Whether most of a column's cells hold words."""

    @abstractmethod
    def place(self, row: int, column: int) -> str:
        """Where a cell is, for a message."""

    def whole(self, size: int | None) -> Array:
        """All the numbers of a sheet without a header. A sample should have `size` of them."""
        return self.numbers(range(len(self.columns)))

    def find(self, name: str) -> int | None:
        """The column of that name. Case, blanks and punctuation count only to break a tie."""
        for spelling in (str, plain_name):
            wanted = spelling(name)
            found = [at for at, other in enumerate(self.columns) if spelling(other) == wanted]
            if len(found) > 1:
                raise TableNetError(f"{self.name} has {len(found)} columns called {name!r}")
            if found:
                return found[0]
        return None

    def resolve(self, name: str) -> int:
        """The column that a user means by a name, or by a number that counts from 1."""
        if (found := self.find(name)) is not None:
            return found
        if name.isdecimal() and len(name) < 10 and 1 <= int(name) <= len(self.columns):
            return int(name) - 1
        has = f"; it has {listed(self.columns)}"
        if not self.is_named:
            has = f"; it has no header, so give a number from 1 to {len(self.columns)}"
        raise TableNetError(
            f"{self.name} has no column {name!r}{suggest(name, self.columns) or has}"
        )


def plain_name(name: str) -> str:
    """A name without what exporters and spreadsheets change: "Petal Width" gives "petal_width"."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]+", "_", folded).strip("_") or folded


def listed(names: Sequence[str]) -> str:
    """Some names for a message."""
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(repr(name[:40]) for name in names[:_MOST_LISTED]) + more


def as_sheet(given: object) -> Sheet | None:
    """The sheet that something is, if it is one or a DataFrame of pandas or Polars."""
    if isinstance(given, Sheet):
        return given
    is_frame = hasattr(given, "columns") and hasattr(given, "to_numpy")
    return _Frame(given) if is_frame else None


class _Frame(Sheet):
    def __init__(self, frame: Any) -> None:
        self.name, self._frame = "the DataFrame", frame
        keys = list(frame.columns)
        self.is_named = keys != list(range(len(keys)))
        self.columns = tuple(map(str, keys if self.is_named else range(1, len(keys) + 1)))

    def _cells(self, column: int) -> Array:
        by_position = getattr(self._frame, "iloc", self._frame)
        return np.asarray(by_position[:, column].to_numpy())

    def numbers(self, columns: Sequence[int]) -> Array:
        return np.stack([self._numbers(column) for column in columns], axis=1)

    def _numbers(self, column: int) -> Array:
        cells = self._cells(column)
        if cells.dtype.kind not in "biuf":
            cells = np.array([_number(cell) for cell in cells])
        if (missing := np.flatnonzero(cells != cells)).size:
            row = int(missing[0])
            raise TableNetError(
                f"{self.place(row, column)}: {self.texts(column)[row][:40]!r} is not a number"
            )
        return cells

    def texts(self, column: int) -> list[str]:
        return [str(cell) for cell in self._cells(column)]

    def is_text(self, column: int) -> bool:
        cells = self._cells(column)
        if cells.dtype.kind in "biuf":
            return False
        return 2 * sum(np.isnan(_number(cell)) for cell in cells) > len(cells)

    def place(self, row: int, column: int) -> str:
        return f"{self.name}, row {row} (counting from 0), column {self.columns[column]!r}"


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan
