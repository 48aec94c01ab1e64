"""Reads samples and labels in any of the forms that users have, and fits them to a model."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tablenet_ir.data import files
from tablenet_ir.data.delimited import TextSheet
from tablenet_ir.data.images import Images
from tablenet_ir.data.labels import Labels
from tablenet_ir.ir.columns import Filled, Slot, Wanted, fill
from tablenet_ir.ir.samples import Samples
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.sheet import Sheet, as_sheet, listed

# Arrays, a DataFrame, the path of a file or folder, a path for each input, or batches of arrays.
Data = Any
# An array, names, `FILE`, `FILE:KEY`, `FILE:COLUMN`, or the name of a column of the samples.
GivenLabels = Any


class UnmatchedInputs(TableNetError):
    """The data does not have an array for each input."""


@dataclass(frozen=True)
class Dataset:
    """Samples that have yet to be conformed. `name` is what messages call them.

    `columns` names the columns that were read, `ids` has the text that tells samples apart under
    its heading, and `images` says where pixels came from.
    """

    name: str
    samples: Samples
    labels: Labels | None = None
    columns: tuple[str, ...] = ()
    ids: Mapping[str, Sequence[str]] = field(default_factory=dict)
    images: Images | None = None

    @property
    def subfolders(self) -> Labels | None:
        """The labels that a folder of images has in its subfolders."""
        return _subfolders(self.images) if self.images else None


def read_dataset(
    data: Data, slots: Sequence[Slot], labels: GivenLabels = None, wanted: Wanted | None = None
) -> Dataset:
    wanted, opened = wanted or Wanted(), _Opened()
    parts = list(data) if _is_list_of(data, str | os.PathLike) else [data]
    name = ", ".join(os.fspath(part) for part in parts if _is_path(part)) or "the data"
    sources = [opened(os.fspath(part)) if _is_path(part) else _in_memory(part) for part in parts]
    sheets = [source for source in sources if isinstance(source, Sheet)]
    if (wanted.picked or wanted.dropped) and (len(sheets) != 1 or len(sources) > 1):
        raise TableNetError(f"--columns and --drop take one CSV file or DataFrame, not {name}")
    truth, label_sheet, column = _labels(labels, opened, sheets)
    if len(sources) not in (1, len(slots)) or (
        len(slots) > len(sources) and _is_single(sources[0])
    ):
        raise UnmatchedInputs(
            f"expected one data file for each input ({listed([slot.label for slot in slots])}), "
            f"or one .npz or CSV file with those names, not {name}"
        )
    if not sheets and not any(isinstance(source, Images) for source in sources):
        if len(sources) == 1:
            return Dataset(name, sources[0], truth)
        return Dataset(name, [_array(*pair) for pair in zip(sources, slots, strict=True)], truth)

    arrays, names, ids, first = [], [], dict[str, Sequence[str]](), 0
    groups = [slots] if len(sources) == 1 else [[slot] for slot in slots]
    for source, group in zip(sources, groups, strict=True):
        last = first + sum(slot.size or 0 for slot in group)
        own = replace(wanted, remembered=wanted.remembered[first:last])
        filled, first = Filled([]), last
        if isinstance(source, Sheet):
            filled = fill(source, group, replace(own, labels=_same(source, label_sheet, column)))
            ids = ids or {source.columns[at] or "id": source.texts(at) for at in filled.ids}
        elif isinstance(source, Images):
            filled, ids = Filled([source.pixels(group[0])]), ids or {"file": source.names}
        arrays += filled.arrays or [_array(source, group[0])]
        names.append(filled.columns)
    if label_sheet and label_sheet not in sheets:
        _check_ids(ids, label_sheet, name)
    columns = tuple(name for group in names for name in group) if all(names) else ()
    images = next((source for source in sources if isinstance(source, Images)), None)
    samples = arrays[0] if len(arrays) == 1 else arrays
    return Dataset(name, samples, truth, columns, ids, images)


class _Opened:
    """Opens each file once, since samples and labels may share one, and a pipe cannot be reread."""

    def __init__(self) -> None:
        self._found: dict[str, files.Source] = {}

    def __call__(self, spec: str) -> Any:
        source, key = self.with_key(spec)
        if key is not None:
            raise TableNetError(
                f"{spec} names a column; for samples, choose columns with --columns or --drop"
            )
        return source

    def with_key(self, spec: str) -> tuple[files.Source, str | None]:
        """What a spec names, and its key if that has yet to be looked up in a sheet."""
        path, key = files.split_key(spec)
        real = os.path.realpath(path)
        if real not in self._found:
            self._found[real] = files.open_source(path)
        source = self._found[real]
        return (source, key) if isinstance(source, Sheet) else (files.pick(source, path, key), None)


def _is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def _is_list_of(given: object, kind: Any) -> bool:
    return (
        isinstance(given, list | tuple) and bool(given) and all(isinstance(x, kind) for x in given)
    )


def _is_single(source: object) -> bool:
    """Whether a source can fill only one input."""
    return isinstance(source, np.ndarray | Images)


def _in_memory(given: Any) -> Any:
    """A sheet for a DataFrame, and the arrays that batches make up; or else what was given."""
    if sheet := as_sheet(given):
        return sheet
    is_loader = isinstance(given, Iterable) and not hasattr(given, "__getitem__")
    return joined(given) if isinstance(given, Iterator) or is_loader else given


def joined(batches: Iterable[Any]) -> Samples:
    """Batches as one. Each is an array, or has an array for each input, by name or in order."""
    every = list(batches)
    try:
        if every and isinstance(every[0], Mapping):
            return {key: np.concatenate([batch[key] for batch in every]) for key in every[0]}
        if every and isinstance(every[0], list | tuple) and hasattr(every[0][0], "shape"):
            return [np.concatenate(parts) for parts in zip(*every, strict=True)]
        return np.concatenate(every)
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise TableNetError(f"the batches of data do not fit together: {error}") from None


def _array(source: Any, slot: Slot) -> Any:
    if not isinstance(source, Mapping):
        return source
    if slot.label not in source:
        raise TableNetError("with several data files, each names one array, as in FILE.npz:KEY")
    return source[slot.label]


def _labels(
    given: GivenLabels, opened: _Opened, sheets: Sequence[Sheet]
) -> tuple[Labels | None, Sheet | None, int | None]:
    """The labels, and the sheet and column that they are in, if they are in one."""
    if given is None or not _is_path(given):
        return (None if given is None else Labels.of_array(given)), None, None
    spec = os.fspath(given)
    source: files.Source
    if len(sheets) == 1 and not os.path.exists(spec) and sheets[0].find(spec) is not None:
        source, key = sheets[0], spec
    else:
        source, key = opened.with_key(spec)  # type: ignore[assignment]
    if isinstance(source, Sheet) and key is not None:
        column = source.resolve(key)
        return Labels.of_column(source, column), source, column
    if isinstance(source, TextSheet):
        if source in sheets and len(source.columns) > 1 and source.is_named:
            example = f"{spec}:{source.columns[-1]}"
            raise TableNetError(f"choose the column of labels in {spec}, as in {example}")
        return Labels.of_file(source), None, None
    if isinstance(source, Images):
        if labels := _subfolders(source):
            return labels, None, None
        raise TableNetError(f"{spec} gives no labels: some of its images are in no subfolder")
    if isinstance(source, Mapping):
        keys = ", ".join(map(repr, source))
        raise TableNetError(f"{spec} holds {keys}; choose the labels, as in {spec}:KEY")
    return Labels.of_array(source, spec), None, None


def _subfolders(images: Images) -> Labels | None:
    def place(at: int) -> str:
        return str(images.folder / Path(images.files[at].parts[0]))

    names = images.classes
    return Labels.of_names(str(images.folder), names, place) if names else None


def _same(sheet: Sheet, other: Sheet | None, column: int | None) -> int | None:
    """The column of labels in `sheet`, which may have one like that of `other`."""
    if other is None or column is None or sheet is other:
        return column
    return sheet.find(other.columns[column]) if sheet.is_named and other.is_named else None


def _check_ids(ids: Mapping[str, Sequence[str]], labels: Sheet, name: str) -> None:
    """Labels from another file are matched by row, so ids in both files have to agree."""
    for heading, ours in ids.items():
        if labels.is_named and (column := labels.find(heading)) is not None:
            for row, (own, theirs) in enumerate(zip(ours, labels.texts(column), strict=False)):
                if own != theirs:
                    raise TableNetError(
                        f"{labels.place(row, column)}: the label is for {theirs!r}, but that row "
                        f"of {name} is {own!r}; sort both files alike"
                    )
