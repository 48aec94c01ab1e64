"""Refuses, before any long work, an output that cannot be written or that is also an input."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from tablenet_ir.data.files import split_key
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.text import sidefile
from tablenet_ir.support import atomic
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.reading import STANDARD

_ANY_CHECKSUM = "0" * 64


def program_files(path: Path, module: Module) -> list[Path]:
    """The files that a module was loaded from."""
    return [path, sidefile.side_path(path, module.layout.source)]


def check_output(path: Path, sources: Iterable[object]) -> None:
    """`sources` are the inputs. Only paths count among them, and they may end in `:KEY`."""
    if path != STANDARD:
        atomic.check_writable(path)
        check_apart([path], sources)


def check_program_output(path: Path, sources: Iterable[object]) -> None:
    """`check_output` for a `.lut` file and its side file."""
    if path != STANDARD:
        atomic.check_writable(path)
        side = sidefile.side_path(path)
        if not atomic.is_stream(path):
            atomic.check_writable(side)
            atomic.check_writable(sidefile.pending_path(side, _ANY_CHECKSUM), shown=side)
        check_apart([path, side], sources)


def check_apart(paths: Iterable[Path], sources: Iterable[object]) -> None:
    """Refuse to write over any of the sources."""
    read = [split_key(os.fspath(s))[0] for s in sources if isinstance(s, str | os.PathLike)]
    for path in filter(os.path.isfile, paths):
        for source in filter(os.path.isfile, read):
            if path.samefile(source):
                raise TableNetError(f"{path} is an input of this command; choose another output")
