"""Writes what commands produce: whole or not at all. Each write is reported."""

from __future__ import annotations

import sys
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np

from tablenet_ir.cli import console
from tablenet_ir.data.results import Results
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.text import printer, sidefile
from tablenet_ir.support import atomic
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.reading import STANDARD

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def say_written(*paths: Path) -> None:
    """Name the files. What went into a pipe or a device is followed by nothing."""
    if not any(map(atomic.is_stream, paths)):
        console.show_prose(f"wrote {', '.join(map(str, paths))}")


def write_program(module: Module, path: Path) -> None:
    """Save a module, or print it: whole for a pipe, without its large constants for a reader."""
    if path != STANDARD:
        module.save(path)
        has_side = bool(printer.stored_tensors(module))
        say_written(path, *[_beside(path, sidefile.side_path(path))] * has_side)
    elif sys.stdout.isatty():
        console.show(printer.print_module(module).rstrip())
    else:
        write_text(str(module))


def _beside(path: Path, other: Path) -> Path:
    """`other` written with the folder of `path` as the user gave it, if it lies there."""
    return path.with_name(other.name) if other.parent == path.parent.resolve() else other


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
        elif suffix in _DELIMITERS and results.has_names:
            stream.write(results.delimited(_DELIMITERS[suffix]))
        elif suffix in _DELIMITERS:
            (y,) = arrays.values()
            np.savetxt(stream, y.reshape(len(y), -1), "%s", _DELIMITERS[suffix])
        else:
            (y,) = arrays.values()
            np.save(stream, y)
    say_written(path)


def _write_archive(arrays: Mapping[str, Array], stream: IO[bytes]) -> None:
    """`numpy.savez` takes names as keywords, so it cannot write an output called "file"."""
    with zipfile.ZipFile(stream, "w") as archive:
        for label, y in arrays.items():
            name = label if label.isprintable() else ascii(label)[1:-1]
            member = zipfile.ZipInfo(f"{name}.npy".replace("../", "__/").lstrip("/"))
            with archive.open(member, "w", force_zip64=True) as entry:
                np.save(entry, y)
