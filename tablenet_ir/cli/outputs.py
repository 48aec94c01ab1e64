"""Writes what commands produce: whole or not at all, and never over an input."""

from __future__ import annotations

import os
import sys
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO

import numpy as np

from tablenet_ir.cli import console
from tablenet_ir.data.files import split_key
from tablenet_ir.data.results import Results
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.text import printer, sidefile
from tablenet_ir.support import atomic
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.reading import STANDARD

Source = str | Path | None  # a path, or a data file as FILE or FILE:KEY

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def program_files(path: Path, module: Module) -> list[Source]:
    """The files that a module was loaded from."""
    return [path, sidefile.side_path(path, module.layout.source)]


def check_output(path: Path, sources: Iterable[Source]) -> None:
    """Refuse, before any work, a path that cannot be written or that the command reads."""
    if path != STANDARD:
        atomic.check_writable(path)
        check_apart([path], sources)


def check_program_output(path: Path, sources: Iterable[Source]) -> None:
    """`check_output` for a `.lut` file and its side file."""
    if path != STANDARD:
        atomic.check_writable(path)
        check_apart([path, sidefile.side_path(path)], sources)


def check_apart(paths: Iterable[Path], sources: Iterable[Source]) -> None:
    read = [split_key(s)[0] if isinstance(s, str) else s for s in sources if s is not None]
    for path in filter(os.path.isfile, paths):
        for source in filter(os.path.isfile, read):
            if path.samefile(source):
                raise TableNetError(f"{path} is an input of this command; choose another output")


def write_program(module: Module, path: Path) -> None:
    """Save a module, or print it: whole for a pipe, without its large constants for a reader."""
    if path != STANDARD:
        module.save(path)
    elif sys.stdout.isatty():
        console.show(printer.print_module(module).rstrip())
    else:
        write_text(str(module))


def write_text(text: str) -> None:
    """Print program text as the UTF-8 that the next command will read."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())


def check_array_format(path: Path, labels: list[str]) -> None:
    if len(labels) > 1 and path.suffix.lower() not in (".npz", *_DELIMITERS):
        raise TableNetError(
            f"the program has {len(labels)} outputs ({', '.join(map(repr, labels))}); write them "
            "to an .npz or .csv file, or choose one with --value"
        )


def write_results(results: Results, path: Path) -> None:
    """Write .npz, .csv or .tsv by the path's suffix, and otherwise .npy.

    Text has a header unless it holds only bare numbers, which scripts may be reading as such.
    """
    suffix, arrays = path.suffix.lower(), results.arrays
    with atomic.replacing(path) as draft, draft.open("wb") as stream:
        if suffix == ".npz":
            _write_archive(arrays, stream)
            return
        if suffix in _DELIMITERS and results.has_names:
            stream.write(results.delimited(_DELIMITERS[suffix]))
            return
        (y,) = arrays.values()
        if suffix in _DELIMITERS:
            np.savetxt(stream, y.reshape(len(y), -1), "%s", _DELIMITERS[suffix])
        else:
            np.save(stream, y)


def _write_archive(arrays: Mapping[str, Array], stream: IO[bytes]) -> None:
    """`numpy.savez` takes names as keywords, so it cannot write an output called "file"."""
    with zipfile.ZipFile(stream, "w") as archive:
        for label, y in arrays.items():
            name = label if label.isprintable() else ascii(label)[1:-1]
            member = zipfile.ZipInfo(f"{name}.npy".replace("../", "__/").lstrip("/"))
            with archive.open(member, "w", force_zip64=True) as entry:
                np.save(entry, y)
