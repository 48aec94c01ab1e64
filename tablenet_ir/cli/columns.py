"""Prints rows of cells in aligned columns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from tablenet_ir.cli.console import inert
from tablenet_ir.ir import summary
from tablenet_ir.ir.module import Module
from tablenet_ir.support.text_width import columns, width

Rows = Iterable[Sequence[object]]

_GAP = "  "
_LEAST_NAME_COLUMNS = 5


def show_data(headers: Sequence[str], rows: Rows, left: int = 1) -> None:
    """Data, which is never cut or wrapped. The first `left` columns hold text, others figures."""
    cells = _cells(headers, rows)
    widths = _widths(cells)
    for row in cells:
        print(_line(row, widths, left))


def show_summary(headers: Sequence[str], rows: Rows, left: int = 1, spare: Rows = ()) -> None:
    """Columns that fit the terminal, as far as they can.

    `spare` has two lists of headers. The first columns are left out if the rows are too wide. Then
    a long name in the first column takes a line of its own, and if that is not enough the second
    ones are left out.
    """
    cells, (first, last) = _cells(headers, rows), list(spare) or ((), ())
    for header in (*first, *last):
        widths = _widths(cells)
        names = widths[0] if header in first else _LEAST_NAME_COLUMNS
        if names + _room_after_names(widths) > columns():
            at = cells[0].index(str(header))
            cells, left = [row[:at] + row[at + 1 :] for row in cells], left - (at < left)
    widths = _widths(cells)
    room = max(columns() - _room_after_names(widths), _LEAST_NAME_COLUMNS)
    widths[0] = max((width(row[0]) for row in cells if width(row[0]) <= room), default=0)
    for name, *others in cells:
        if width(name) > room:
            print(name)
            name = ""
        print(_line([name, *others], widths, left))


def show_layers(module: Module) -> None:
    spare = (("output", "tables"), ("lookups", "adds"))
    show_summary(summary.HEADERS, summary.layer_rows(module), summary.TEXT_COLUMNS, spare)


def _cells(headers: Sequence[str], rows: Rows) -> list[list[str]]:
    def cell(item: object) -> str:
        return f"{item:,}" if isinstance(item, int) else inert(str(item)).replace("\n", "\\n")

    return [list(map(cell, row)) for row in [*([headers] if headers else []), *rows]]


def _widths(cells: list[list[str]]) -> list[int]:
    return [max(map(width, column)) for column in zip(*cells, strict=True)]


def _room_after_names(widths: list[int]) -> int:
    return sum(each + len(_GAP) for each in widths[1:])


def _line(row: Sequence[str], widths: Sequence[int], left: int) -> str:
    padded = []
    for at, (cell, room) in enumerate(zip(row, widths, strict=True)):
        padding = " " * (room - width(cell))
        padded.append(cell + padding if at < left else padding + cell)
    return _GAP.join(padded).rstrip()
