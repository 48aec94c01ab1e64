"""CSV, TSV and their kin, as people and spreadsheets save them."""

from __future__ import annotations

import array
import csv
import itertools
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from tablenet_ir.data import numerals
from tablenet_ir.ir.columns import is_id_or_label
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError, TableNetWarning
from tablenet_ir.support.sheet import Sheet

Row = tuple[int, list[str]]  # the line's number and its cells

_LINE = re.compile(r"[^\r\n]*+(?:\r\r?\n|[\r\n])|[^\r\n]++")
_DECLARED = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)
_COMMENT = re.compile(r"\s*#(?![A-Z/]+[!?]|N/A|DIV/0)")  # but not a spreadsheet's error code
_PADDING = " \t\u00a0\ufeff\u200b"
_MOST_ROWS = 0.9  # if no more than this share have a delimiter, it is part of some names
_LOOKED_AT = 50  # rows, to find the header and the columns of words


class TextSheet(Sheet):
    """The rows of a text file, without titles, headers, comments and blank lines."""

    def __init__(self, text: str, name: str) -> None:
        self.name, self._text, self._delimiter = name, text, _delimiter(text)
        top = list(itertools.islice(self._filled_rows(), _LOOKED_AT))
        self._heads = self._find_heads(top)
        self._first = top[len(self._heads) :]
        if not self._first:
            raise TableNetError(f"{name} holds no rows of numbers")
        width = len(self._first[0][1])
        header = self._find_header(width)
        filled = [cells for _, cells in self._first] + [header]
        starts = (next(at for at, cell in enumerate(cells) if cell) for cells in filled if cells)
        self._margin = min(starts)  # of empty columns
        self._end = len(header) or width
        self.is_named = bool(header)
        numbers = range(1, width - self._margin + 1)
        self.columns = tuple(header[self._margin :] or map(str, numbers))

    @property
    def heading(self) -> str:
        """The last row above the data, with its place, or "" if there is none."""
        for line, cells in self._heads[-1:]:
            return f"{self.name}, line {line}: {' '.join(cells)[:40]!r}"
        return ""

    def single_cells(self) -> list[tuple[int, str]]:
        """Every line's number and text, headings included, if the file has only one column."""
        rows = list(self._filled_rows())
        if self._delimiter and sum(len(cells) > 1 for _, cells in rows) > _MOST_ROWS * len(rows):
            return []
        lines = [line.strip() for line in self._lines()]
        return [(line, lines[line - 1] if cells[1:] else cells[0]) for line, cells in rows]

    def numbers(self, columns: Sequence[int]) -> Array:
        def chosen() -> Iterator[Row]:
            return ((line, [cells[at] for at in columns]) for line, cells in self._rows())

        if not any(numerals.is_number(cell) for _, cells in self._first for cell in cells):
            raise TableNetError(f"{self.name} holds no rows of numbers")
        mark = numerals.decimal_mark(chosen(), "," if self._delimiter == ";" else ".", self.name)
        values = array.array("d")
        for line, cells in chosen():
            values.extend(self._row(line, cells, columns, mark))
        return np.frombuffer(values).reshape(-1, len(columns))

    def whole(self, size: int | None) -> Array:
        x = super().whole(size)
        if not self._heads:
            x = _without_column_numbers(x, self.name)
        if size not in (None, x.shape[1], x.size) and x.shape[1] > 1:
            fix = ""
            if x.shape[1] > (size or 0):
                fix = "; leave out any column of labels or ids with --drop and its number"
            if self._delimiter == "," and x.shape[1] == 2 * (size or 0):
                fix = "; if the commas are decimal marks, write points instead"
            raise TableNetError(
                f"{self.name} has {x.shape[1]} columns, but a sample takes {size}{fix}"
            )
        return x

    def texts(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self._rows()]

    def is_text(self, column: int) -> bool:
        at = self._margin + column
        cells = [cells[at] for _, cells in self._first if at < len(cells)]
        present = [cell for cell in cells if not numerals.is_missing(cell)]
        return 2 * sum(not numerals.is_number(cell) for cell in present) > len(present)

    def place(self, row: int, column: int) -> str:
        line, _ = next(itertools.islice(self._rows(), row, None))
        return self._place(line, column)

    def _place(self, line: int, column: int) -> str:
        return f"{self.name}, line {line}, column {self._margin + column + 1}"

    def _lines(self) -> Iterator[str]:
        return (match[0] for match in _LINE.finditer(self._text))

    def _filled_rows(self) -> Iterator[Row]:
        for line, cells in self._split("" if _COMMENT.match(t) else t for t in self._lines()):
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells

    def _split(self, lines: Iterator[str]) -> Iterator[Row]:
        if not self._delimiter:
            lines = (line.strip() for line in lines)
        reader = csv.reader(lines, delimiter=self._delimiter or " ", skipinitialspace=True)
        try:
            for row in reader:
                yield reader.line_num, [cell.strip(_PADDING) for cell in row]
        except csv.Error:
            where = f"{self.name}, line {reader.line_num}"
            raise TableNetError(f"{where}: a cell is too long, or a quote is left open") from None

    def _rows(self) -> Iterator[Row]:
        """The data, with a cell for each column."""
        heads, (first_line, _) = [cells for _, cells in self._heads], self._first[0]
        for line, cells in itertools.islice(self._filled_rows(), len(heads), None):
            if cells in heads:  # where files have been joined
                continue
            if any(cells[: self._margin]):
                raise TableNetError(f"{self.name}, line {first_line}, column 1: the cell is empty")
            if len(cells) < self._end and self._written_cells.get(line, 0) >= self._end:
                cells += [""] * (self._end - len(cells))
            if len(cells) != self._end:
                found, wanted = len(cells) - self._margin, len(self.columns)
                other = "the header" if self.is_named else f"line {first_line}"
                kind = "cells" if self.is_named else "numbers"
                fault = f"the row has {found} {kind}, but {other} has {wanted}"
                raise TableNetError(f"{self.name}, line {line}: {fault}")
            yield line, cells[self._margin :]

    @cached_property
    def _written_cells(self) -> dict[int, int]:
        """How many cells each line has, with the empty ones at its end."""
        lines = ("" if _COMMENT.match(line) else line for line in self._lines())
        return {line: len(cells) for line, cells in self._split(lines)}

    def _find_heads(self, top: list[Row]) -> list[Row]:
        """The rows above the data. One that could be data with a typing error is not among them."""
        counts = [sum(map(numerals.is_number, cells)) for _, cells in top]
        if not any(counts):  # a file of names, such as labels
            return top[:1] if len(top) > 1 else []
        data = [cells for (_, cells), n in zip(top, counts, strict=True) if n == max(counts)]
        width = sum(map(bool, data[-1]))
        return list(itertools.takewhile(lambda row: self._is_head(row[1], width), top[:-1]))

    def _is_head(self, cells: list[str], width: int) -> bool:
        filled = [cell for cell in cells if cell]
        numeric = [numerals.is_number(cell) or numerals.is_missing(cell) for cell in filled]
        if not any(numeric):
            return width > 1 or not re.match(r"[-+.,]*[0-9]", filled[0])
        if not numeric[0] and (len(filled) < width or not self._delimiter) and sum(numeric) < 3:
            return len(filled) != width  # a title with a number in it
        if width > 1 and cells == ["", *map(str, range(width - 1))]:
            return True
        return _is_header_with_numbers(filled, numeric)

    def _find_header(self, width: int) -> list[str]:
        """The names of the columns, which may stand between a title and a row of units."""
        rows = [cells for _, cells in self._heads] or self._commented_header()
        widest = max(len(cells) for _, cells in self._first)
        most = math.inf if self._delimiter else width  # blanks also part the words of a title
        full = [cells for cells in rows if width <= len(cells) <= most]
        for cells in full:
            names = [cell for cell in cells if cell]
            if len(set(names)) == len(names) >= widest - 1 and len(cells) >= widest:
                return cells
        if full:
            return full[-1]
        is_short = rows and len(rows[-1]) == width - 1 > 1 and self._delimiter
        return ["", *rows[-1]] if is_short else []  # R writes no name over its row names

    def _commented_header(self) -> list[list[str]]:
        """`numpy.savetxt` writes its header as a comment."""
        comments = list(itertools.takewhile(_COMMENT.match, self._lines()))
        if not (comments and self._delimiter and self._delimiter in comments[-1]):
            return []
        (_, cells), *_ = self._split(iter([comments[-1].lstrip()[1:]]))
        fits = len(cells) == len(self._first[0][1]) and not any(map(numerals.is_number, cells))
        return [cells] if fits else []

    def _row(self, line: int, cells: list[str], columns: Sequence[int], mark: str) -> list[float]:
        if mark == "." and "_" not in "".join(cells):
            try:
                return list(map(float, cells))
            except ValueError:
                pass  # Find the cell at fault, or read its rarer spelling.
        numbers = []
        for column, cell in zip(columns, cells, strict=True):
            if (number := numerals.parse(cell, mark)) is None:
                raise TableNetError(
                    f"{self._place(line, column)}: {self._fault(cell, column, mark)}"
                )
            numbers.append(number)
        return numbers

    def _fault(self, cell: str, column: int, mark: str) -> str:
        fault = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
        if self.is_named:
            fault += f" (under {self.columns[column][:40]!r})"
        if numerals.is_number(cell):
            return f"{fault} where the decimal mark is {mark!r}, as in the rest of the file"
        if numerals.is_missing(cell):
            return f"{fault}; fill in the missing value, or remove the row"
        if self.is_text(column) and len(self.columns) > 1:
            return f"{fault}; if this column is no input, leave it out with --drop {column + 1}"
        return fault


def _is_header_with_numbers(filled: list[str], numeric: list[bool]) -> bool:
    """Whether a row is like `id,0,1,2,label`: words around numbers that count up from 0 or 1."""
    numbers = [cell for cell, is_number in zip(filled, numeric, strict=True) if is_number]
    words = [cell for cell, is_number in zip(filled, numeric, strict=True) if not is_number]
    counts_up = any(numbers == [str(n + first) for n in range(len(numbers))] for first in (0, 1))
    return counts_up and len(numbers) > 2 and any(map(is_id_or_label, words))


def _delimiter(text: str) -> str:
    """What the file declares, else what its last rows use. "" stands for runs of blanks."""
    if declared := _DECLARED.match(text):
        return declared[1]
    tail = re.sub(r'"[^"]*"', "0", text[-(2**20) :])
    lines = [line.strip() for line in _LINE.findall(tail) if not _COMMENT.match(line)]
    numeric = [line for line in lines if re.search("(?i)[0-9]|true|false", line)]
    lines = (numeric or [line for line in lines if line])[-5:]
    # A mark that is on every line wins over one that only some cells hold.
    for least, delimiter in itertools.product((2 * len(lines), len(lines)), ";|\t,"):
        padding = delimiter == "\t" and any(",\t" in line for line in lines)
        if not padding and 2 * sum(delimiter in line for line in lines) >= max(least, 1):
            return delimiter
    return ""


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
