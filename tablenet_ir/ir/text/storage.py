"""Loads and saves a `.lut` file together with its side file."""

from __future__ import annotations

import contextlib
import glob
import hashlib
import os
import shutil
from pathlib import Path

from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import ProgramError
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.text import printer, sidefile, syntax
from tablenet_ir.ir.text.layout import DataSource
from tablenet_ir.ir.text.parser import parse
from tablenet_ir.support import atomic, reading
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.locking import folder_lock


def load(path: str | os.PathLike[str]) -> Module:
    """Read and verify a program.

    Args:
        path: A `.lut` file. Its side file, if it has one, is found beside it.
    """
    path = Path(path)
    try:
        return _read(path)
    except ProgramError as error:
        if not (os.path.isfile(path) and sidefile.is_about_side_file(error)):
            raise
    # Another process may have saved between the reading of the two files. Wait for it.
    with folder_lock(sidefile.side_path(path).parent, writing=False):
        return _read(path)


def _read(path: Path) -> Module:
    file = "<stdin>" if path == reading.STANDARD else str(path)
    with reading.opened(path) as stream:
        text = reading.decode(reading.read_limited(stream, file, limits.MAX_PROGRAM_BYTES))
    if text is None:
        is_model = file.lower().endswith(".onnx")
        hint = "; compile the model first: tablenet compile MODEL.onnx -o M.lut" if is_model else ""
        raise TableNetError(f"{file} is not a .lut program: it is not text{hint}")
    return parse(text, file, path)


def save(module: Module, path: str | os.PathLike[str]) -> None:
    """Write both files so that, at every moment, what is on disk loads.

    The new side file waits under a pending name while the text is replaced. The loader accepts it
    there, so replacing the text is the one step that switches from the old pair to the new.
    Processes that save in one folder take turns, so the last one's pair is the one that stays.
    """
    path, tensors = Path(path), printer.stored_tensors(module)
    _ = module.scope
    if not tensors or atomic.is_stream(path):
        atomic.write_file(path, _loadable(printer.self_contained(module), path))
        return
    atomic.check_writable(path)
    content, side = sidefile.pack(tensors), sidefile.side_path(path)
    limits.check_size(f"the side file of {path}", len(content), limits.MAX_SIDE_BYTES)
    checksum = hashlib.sha256(content).hexdigest()
    source = DataSource("", file=side.name, sha256=checksum)
    text = _loadable(printer.print_module(module, source), path)
    with folder_lock(side.parent, writing=True):
        _replace_pair(path, text, side, content, sidefile.pending_path(side, checksum))


def _replace_pair(path: Path, text: str, side: Path, content: bytes, pending: Path) -> None:
    in_use = os.path.exists(pending)  # by the text of an earlier save that was cut short
    with atomic.reported(side):
        atomic.check_writable(side)
        atomic.write_file(pending, content, shown=side)
        if side.exists():
            shutil.copymode(side, pending)
        try:
            atomic.write_file(path, text)
        except TableNetError:
            if not in_use:
                pending.unlink()
            raise
        pending.replace(side)
    for stale in side.parent.glob(f"{glob.escape(side.name)}.{'[0-9a-f]' * 16}.pending"):
        with contextlib.suppress(OSError):
            stale.unlink()


def _loadable(text: str, path: Path) -> str:
    syntax.check_length(text, str(path))
    return text
