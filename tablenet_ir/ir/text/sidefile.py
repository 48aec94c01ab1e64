"""The safetensors file that holds a module's large constants."""

from __future__ import annotations

import base64
import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path

import safetensors.numpy

from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import ProgramError, RuleError, require
from tablenet_ir.ir.text.layout import DataSource
from tablenet_ir.support.arrays import Array

SUFFIX = ".safetensors"


def side_path(program: Path, source: DataSource | None = None) -> Path:
    """The side file that a program names, or else the one that saving it would write."""
    program = _real(program)
    return program.parent / (source.file if source and source.file else program.name + SUFFIX)


def pending_path(side: Path, checksum: str) -> Path:
    """Where a save keeps a new side file until the text that names it is in place."""
    return side.with_name(f"{side.name}.{checksum[:16]}.pending")


def pack(tensors: Mapping[str, Array]) -> bytes:
    return safetensors.numpy.save({key: data.copy(order="C") for key, data in tensors.items()})


def embed(tensors: Mapping[str, Array]) -> DataSource:
    return DataSource("", base64=base64.b64encode(pack(tensors)).decode())


def read_tensors(source: DataSource, program: Path | None) -> dict[str, Array]:
    """The constants of the text at `program`, or a `RuleError`."""
    require(not (source.file and source.base64), "give either file or base64", "file")
    try:
        if source.base64:
            return safetensors.numpy.load(base64.b64decode(source.base64, validate=True))
        return safetensors.numpy.load(_content(source, program))
    except OSError as error:
        raise RuleError(f"cannot read the side file: {error.strerror}", "file") from None
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        message = f"the stored constants are not readable safetensors data ({error})"
        raise RuleError(message, "base64" if source.base64 else "file") from None


def is_about_side_file(error: ProgramError) -> bool:
    return any("the side file" in fault.message for fault in error.diagnostics)


def _content(source: DataSource, program: Path | None) -> bytes:
    if program is None:
        raise RuleError(
            "this text keeps its constants in a side file, so it has to be read from its path",
            "file",
        )
    checksum = source.sha256.lower()
    well_formed = re.fullmatch(r"([0-9a-f]{64})?", checksum)
    require(well_formed, "sha256 must be 64 hexadecimal digits", "sha256")
    side, folder = side_path(program, source), _real(program).parent
    _require_inside(side, folder)
    for path in (side, pending_path(side, checksum)):
        _require_inside(path, folder)
        if path.is_file() and (content := _matching(path, checksum)) is not None:
            return content
    require(side.is_file(), f"the side file {side.name} is missing from {side.parent}", "file")
    raise RuleError(
        f"the side file {side.name} does not match this checksum: it is damaged, or was saved "
        "for another program",
        "sha256",
    )


def _require_inside(path: Path, folder: Path) -> None:
    inside = "\0" not in str(path) and folder in _real(path).parents
    require(inside, "the side file must be inside the program's folder, links included", "file")


def _real(path: Path) -> Path:
    """Unlike `Path.resolve`, this does not raise on a loop of links."""
    return Path(os.path.realpath(path))


def _matching(path: Path, checksum: str) -> bytes | None:
    """The file's content if it has the checksum. It is read once, since a save may replace it."""
    limits.check_size(f"the side file {path.name}", path.stat().st_size, limits.MAX_SIDE_BYTES)
    content = path.read_bytes()
    return content if checksum in ("", hashlib.sha256(content).hexdigest()) else None
