"""Numbers as spreadsheets write them, with either decimal mark and with grouped thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable

from tablenet_ir.support.errors import TableNetError

_SPACES = " \u00a0\u202f\u2009'\u2019"  # and apostrophes, which group digits in Switzerland
_OTHER = {".": ",", ",": "."}
_WORDS = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)
_TRUTHS = {"false": 0.0, "true": 1.0}  # in any case, as pandas, R and spreadsheets write bools
_MISSING = re.compile(r"|#?N/?A|<NA>|nan|null|none|\?|-+|#[A-Z/0]+[!?]", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")


def _pattern(mark: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{_OTHER[mark]}{_SPACES}][0-9]{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_NUMERAL = {mark: _pattern(mark) for mark in _OTHER}
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + _SPACES) for mark, other in _OTHER.items()}


def _tidy(cell: str) -> str:
    return cell.replace("\u2212", "-").lstrip("'")


def parse(cell: str, mark: str) -> float | None:
    """The number in a cell where `mark` is the decimal mark, if it holds one."""
    cell = _tidy(cell)
    if _NUMERAL[mark].fullmatch(cell):
        return float(cell.translate(_TO_PLAIN[mark]))
    return float(cell) if _WORDS.fullmatch(cell) else _TRUTHS.get(cell.lower())


def is_number(cell: str) -> bool:
    return any(parse(cell, mark) is not None for mark in _OTHER)


def starts_with_number(cell: str) -> bool:
    """Whether a cell holds a number, or several with blanks between them."""
    return is_number(cell) or is_number(cell.partition(" ")[0])


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds what programs write in place of a value."""
    return bool(_MISSING.fullmatch(cell))


def decimal_mark(rows: Iterable[tuple[int, list[str]]], usual: str, name: str) -> str:
    """The mark that the first telling cell shows. "1,234" tells nothing, unless it is `usual`."""
    doubt = ""
    for line, cells in rows:
        for cell in cells:
            if "." not in cell and "," not in cell:
                continue
            if match := _EITHER_WAY.fullmatch(_tidy(cell)):
                if match[1] != usual and not doubt:
                    doubt = f"{name}, line {line}: {cell!r}"
                continue
            for mark in _OTHER:
                if parse(cell, mark) is not None:
                    return mark
    if doubt:
        raise TableNetError(
            f"{doubt} could have a decimal mark or a thousands separator; save the file with "
            "commas between columns, decimal points and no thousands separators"
        )
    return usual
