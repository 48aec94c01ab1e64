"""Decides which columns of a sheet feed a program's inputs, and in which order."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tablenet_ir.ir.ports import Input
from tablenet_ir.ir.samples import Samples
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError, TableNetWarning, suggest
from tablenet_ir.support.sheet import Sheet, as_sheet, listed, plain_name

# Names, as `plain_name` gives them, of columns that tell samples apart or hold their labels.
_ID = re.compile(r"|unnamed_0|(.*_)?(id|uuid)|id_.*|index|idx|key|name|row|file(_?name)?|path")
_LABEL = re.compile(r"label|labels|target|class|category|outcome")


@dataclass(frozen=True)
class Slot:
    """An input that is to be filled. A size that the model leaves open is None."""

    label: str
    shape: tuple[int | None, ...]

    @classmethod
    def of(cls, port: Input) -> Slot:
        return cls(port.label, port.shape)

    @property
    def size(self) -> int | None:
        known = [n for n in self.shape if n is not None]
        return math.prod(known) if len(known) == len(self.shape) else None


@dataclass(frozen=True)
class Wanted:
    """What is known about the columns to read.

    `picked` and `dropped` are the user's choice, `remembered` are those that the program was
    calibrated on, and `labels` is the position of the column of labels.
    """

    picked: Sequence[str] = ()
    dropped: Sequence[str] = ()
    remembered: Sequence[str] = ()
    labels: int | None = None


@dataclass(frozen=True)
class Filled:
    """An array for each slot, the names of their columns if known, and the columns of ids."""

    arrays: list[Array]
    columns: tuple[str, ...] = ()
    ids: list[int] = field(default_factory=list)


def from_sheet(ports: Sequence[Input], remembered: Sequence[str], given: Samples) -> Samples:
    """The arrays that a DataFrame holds for a program's inputs. Other samples stay as they are."""
    if (sheet := as_sheet(given)) is None:
        return given
    arrays = fill(sheet, list(map(Slot.of, ports)), Wanted(remembered=remembered)).arrays
    return arrays[0] if len(arrays) == 1 else arrays


def fill(sheet: Sheet, slots: Sequence[Slot], wanted: Wanted) -> Filled:
    """The slots take the chosen columns one after another."""
    sizes = [slot.size for slot in slots]
    if len(slots) > 1 and None in sizes:
        raise TableNetError(
            f"{sheet.name} cannot be divided among inputs of symbolic sizes; pin them with --dim"
        )
    size = None if None in sizes else sum(n or 0 for n in sizes)
    is_plain = not (wanted.picked or wanted.dropped or sheet.is_named) and wanted.labels is None
    if len(slots) == 1 and (is_plain or (len(sheet.columns) == 1 and size != 1)):
        return Filled([sheet.whole(size)])
    chosen = _choose(sheet, slots, size, wanted)
    arrays = np.split(sheet.numbers(chosen), np.cumsum([n or 0 for n in sizes[:-1]], dtype=int), 1)
    names = tuple(sheet.columns[at] for at in chosen)
    are_keys = sheet.is_named and all(names) and len(set(names)) == len(names)
    return Filled(arrays, names if are_keys else (), _ids(sheet, {*chosen, wanted.labels}))


def _choose(sheet: Sheet, slots: Sequence[Slot], size: int | None, wanted: Wanted) -> list[int]:
    left_out = {*_resolved(sheet, wanted.dropped), wanted.labels}
    if wanted.picked:
        chosen = [at for at in _resolved(sheet, wanted.picked) if at not in left_out]
        if size not in (None, len(chosen)):
            raise TableNetError(f"--columns gives {len(chosen)} columns, but a sample takes {size}")
        return _in_remembered_order(sheet, chosen, wanted.remembered)
    if sheet.is_named and wanted.remembered:
        if found := _by_name(sheet, wanted.remembered, "the program was calibrated on"):
            return found
        _warn(
            f"{sheet.name} has none of the columns that the program was calibrated on "
            f"({listed(wanted.remembered)}), so its columns are taken in their order"
        )
    elif sheet.is_named and len(slots) > 1:
        labels = [slot.label for slot in slots]
        if size == len(slots) and (found := _by_name(sheet, labels, "is an input of the model")):
            return found
        raise TableNetError(
            f"the columns of {sheet.name} are not named after the inputs {listed(labels)}; "
            "list those that the inputs take, in their order, with --columns"
        )
    return _the_rest(sheet, [at for at in range(len(sheet.columns)) if at not in left_out], size)


def _resolved(sheet: Sheet, names: Sequence[str]) -> list[int]:
    """The columns that a user names. "a..c" stands for those from a to c."""
    found: list[int] = []
    for name in names:
        first, dots, last = name.partition("..")
        if dots and sheet.find(name) is None:
            found += range(sheet.resolve(first), sheet.resolve(last) + 1)
        else:
            found.append(sheet.resolve(name))
    return found


def _in_remembered_order(sheet: Sheet, chosen: list[int], remembered: Sequence[str]) -> list[int]:
    """Picking the program's own columns in another order must not swap them."""
    found = [at for name in remembered if sheet.is_named and (at := sheet.find(name)) is not None]
    return found if sorted(found) == sorted(chosen) else chosen


def _by_name(sheet: Sheet, names: Sequence[str], why: str) -> list[int]:
    """The columns of these names, or an empty list if the sheet has none of them."""
    found = [sheet.find(name) for name in names]
    present = [at for at in found if at is not None]
    if present and len(present) < len(names):
        missing = names[found.index(None)]
        others = [name for at, name in enumerate(sheet.columns) if at not in present]
        raise TableNetError(
            f"{sheet.name} has no column {missing!r}, which {why}"
            + (suggest(missing, others) or "; --columns can name the columns to read, in order")
        )
    if len(set(present)) < len(present):
        raise TableNetError(f"{sheet.name} has one column for several of {listed(names)}")
    return present


def _the_rest(sheet: Sheet, rest: list[int], size: int | None) -> list[int]:
    """Ids and labels are left out, as far as that gives a sample its size.

    They are known by their names, or as words in the first or the last column.
    """
    ends = (0, len(sheet.columns) - 1)
    numeric = [at for at in rest if not (at in ends and sheet.is_text(at))]
    features = [at for at in numeric if not _is_called(sheet, at, _ID)]
    bare = [at for at in features if not _is_called(sheet, at, _LABEL)]
    if bare[-1:] == [ends[1]] and sheet.columns[-1] in ("y", "Y") and len(bare) != size:
        bare = bare[:-1] if size else bare  # elsewhere, y is more likely to be a coordinate
    fits = [option for option in (bare, features, numeric, rest) if size in (None, len(option))]
    if not fits or not fits[0]:
        names = listed([sheet.columns[at] for at in rest])
        fix = "; leave out the others with --drop" if len(rest) > (size or 0) else ""
        raise TableNetError(
            f"{sheet.name} has {len(rest)} columns ({names}), but a sample takes {size}{fix}"
        )
    chosen = fits[0]
    doubtful = [at for at in chosen if at not in features and not sheet.is_text(at)]
    if doubtful and sheet.columns[doubtful[0]]:
        _warn(
            f"the column {sheet.columns[doubtful[0]]!r} of {sheet.name} is taken as an input, "
            "since a sample would be too short without it; if that is right, say so with --columns"
        )
    return chosen


def _ids(sheet: Sheet, used: set[int | None]) -> list[int]:
    """The unused columns that are named like ids, or else a first one whose cells all differ."""
    unused = [at for at in range(len(sheet.columns)) if at not in used]
    named = [at for at in unused if sheet.columns[at] and _is_called(sheet, at, _ID)]
    if named or unused[:1] != [0] or not (sheet.columns[0] or sheet.is_text(0)):
        return named
    cells = sheet.texts(0)
    return [0] if len(set(cells)) == len(cells) and not _is_called(sheet, 0, _LABEL) else []


def is_id_or_label(name: str) -> bool:
    """Whether a column of this name usually holds ids or labels."""
    return any(pattern.fullmatch(plain_name(name)) for pattern in (_ID, _LABEL))


def _is_called(sheet: Sheet, column: int, pattern: re.Pattern[str]) -> bool:
    words = re.sub(r"(?<=[a-z])(?=I[dD]$)", "_", sheet.columns[column])  # as in PassengerId
    return sheet.is_named and bool(pattern.fullmatch(plain_name(words)))


def _warn(message: str) -> None:
    warnings.warn(message, TableNetWarning, stacklevel=4)
