"""CSV, TSV and their kin, as people and spreadsheets save them."""

from __future__ import annotations

import array
import csv
import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tablenet_ir.data import numerals
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError, TableNetWarning

Row = tuple[int, list[str]]  # the line's number and its cells

_LINE = re.compile(r"[^\r\n]*+(?:\r\r?\n|[\r\n])|[^\r\n]++")
_DECLARED = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)
_COMMENT = re.compile(r"\s*#(?![A-Z/]+[!?]|N/A|DIV/0)")  # but not a spreadsheet's error code
_MISSING = re.compile(r"#?N/?A|null|none|#[A-Z/0]+[!?]", re.IGNORECASE)
_PADDING = " \t\u00a0\ufeff\u200b"


def read_rows(text: str, name: str, columns: int | None = None) -> Array:
    """`[rows, columns]` in float64, without titles, headers, comments and blank lines."""
    sheet = _Sheet(text, name, _delimiter(text))
    heads = sheet.heads()
    x = sheet.numbers(heads)
    header = heads[-1][1] if heads else []
    if _has_row_numbers(x, header, columns):
        x = x[:, 1:]
    if not heads:
        x = _without_column_numbers(x, name)
    if columns not in (None, x.shape[1], x.size) and x.shape[1] > 1:
        fix = "remove any column of labels or row numbers" if x.shape[1] > (columns or 0) else ""
        if sheet.delimiter == "," and x.shape[1] == 2 * (columns or 0):
            fix = "if the commas are decimal marks, write points instead"
        raise TableNetError(
            f"{name} has {x.shape[1]} columns, but a sample takes {columns}" + (fix and f"; {fix}")
        )
    return x


def _delimiter(text: str) -> str:
    """What the file declares, else what its last rows use. "" stands for runs of blanks."""
    if declared := _DECLARED.match(text):
        return declared[1]
    tail = re.sub(r'"[^"]*"', "0", text[-(2**20) :])
    lines = [line.strip() for line in _LINE.findall(tail) if not _COMMENT.match(line)]
    lines = [line for line in lines if re.search("(?i)[0-9]|true|false", line)][-5:]
    for delimiter in ";|\t,":
        padding = delimiter == "\t" and any(",\t" in line for line in lines)
        if not padding and 2 * sum(delimiter in line for line in lines) >= max(len(lines), 1):
            return delimiter
    return ""


@dataclass(frozen=True)
class _Sheet:
    text: str
    name: str
    delimiter: str

    def rows(self, skip: int = 0) -> Iterator[Row]:
        return itertools.islice(self._filled_rows(), skip, None)

    def _filled_rows(self) -> Iterator[Row]:
        lines = (match[0] for match in _LINE.finditer(self.text))
        lines = ("" if _COMMENT.match(line) else line for line in lines)
        if not self.delimiter:
            lines = (line.strip() for line in lines)
        reader = csv.reader(lines, delimiter=self.delimiter or " ", skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip(_PADDING) for cell in row]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield reader.line_num, cells
        except csv.Error:
            where = f"{self.name}, line {reader.line_num}"
            raise TableNetError(f"{where}: a cell is too long, or a quote is left open") from None

    def heads(self) -> list[Row]:
        """The rows above the data. One that could be data with a typing error is not among them."""
        first = list(itertools.islice(self.rows(), 50))
        width = max((sum(map(numerals.is_number, cells)) for _, cells in first), default=0)
        if not width:
            raise TableNetError(f"{self.name} holds no rows of numbers")
        return list(itertools.takewhile(lambda row: self._is_head(row[1], width), first))

    def _is_head(self, cells: list[str], width: int) -> bool:
        filled = [cell for cell in cells if cell]
        numeric = [bool(numerals.is_number(cell) or _MISSING.fullmatch(cell)) for cell in filled]
        if not any(numeric):
            return width > 1 or not re.match(r"[-+.,]*[0-9]", filled[0])
        if not numeric[0] and (len(filled) < width or not self.delimiter) and sum(numeric) < 3:
            return len(filled) != width  # a title with a number in it
        return cells == ["", *map(str, range(width - 1))] and width > 1

    def numbers(self, heads: list[Row]) -> Array:
        usual = "," if self.delimiter == ";" else "."
        mark = numerals.decimal_mark(self.rows(len(heads)), usual, self.name)
        first_line, first = next(self.rows(len(heads)))
        margin = next(at for at, cell in enumerate(first) if cell)  # of empty columns
        values = array.array("d")
        for line, cells in self.rows(len(heads)):
            if heads and cells == heads[-1][1]:  # where files have been joined
                continue
            if any(cells[:margin]):
                raise TableNetError(f"{self.name}, line {first_line}, column 1: the cell is empty")
            values.extend(self._row(line, cells, margin, mark))
            if len(cells) != len(first):
                raise TableNetError(
                    f"{self.name}, line {line}: the row has {len(cells) - margin} numbers, but "
                    f"line {first_line} has {len(first) - margin}"
                )
        return np.frombuffer(values).reshape(-1, len(first) - margin)

    def _row(self, line: int, cells: list[str], margin: int, mark: str) -> list[float]:
        if mark == "." and "_" not in "".join(cells):
            try:
                return list(map(float, cells[margin:]))
            except ValueError:
                pass  # Find the cell at fault, or read its rarer spelling.
        numbers = []
        for column, cell in enumerate(cells[margin:], margin + 1):
            number = numerals.parse(cell, mark)
            if number is None:
                fault = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
                if numerals.is_number(cell):
                    fault += f" where the decimal mark is {mark!r}, as in the rest of the file"
                elif cell and column in (margin + 1, len(cells)):
                    fault += "; remove any column that is not an input"
                raise TableNetError(f"{self.name}, line {line}, column {column}: {fault}")
            numbers.append(number)
        return numbers


def _has_row_numbers(x: Array, header: list[str], columns: int | None) -> bool:
    """Whether the first column is the unnamed index that pandas and R write."""
    unnamed = len(header) == x.shape[1] > 1 and header[0] in ("", "Unnamed: 0")
    return unnamed and columns != x.shape[1] and bool((x[:, 0] == np.rint(x[:, 0])).all())


def _without_column_numbers(x: Array, name: str) -> Array:
    """pandas heads unnamed columns 0, 1, 2, ..., which could also be a sample."""
    if min(x.shape) < 2 or not np.array_equal(x[0], np.arange(x.shape[1])):
        return x
    is_header = x.shape[1] > 16 or (x.shape[1] > 2 and bool((x[1:] != np.rint(x[1:])).any()))
    warnings.warn(
        f"{name}: the first row counts up from 0, and is taken as a "
        f"{'header' if is_header else 'sample'}; a header of words would leave no doubt",
        TableNetWarning,
        stacklevel=2,
    )
    return x[1:] if is_header else x
