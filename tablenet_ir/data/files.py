"""Finds a data file's format from its content, and reads it."""

from __future__ import annotations

import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from tablenet_ir.data import binary, delimited
from tablenet_ir.data.images import Images, is_image
from tablenet_ir.ir import limits
from tablenet_ir.support import reading
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError, suggest
from tablenet_ir.support.sheet import Sheet

Source = Array | Mapping[str, Array] | Sheet | Images

_KEYED = (".npz", ".csv", ".tsv")
_FORMATS = ".npy, .npz, IDX, ONNX .pb, CSV, TSV or images"


def split_key(spec: str) -> tuple[Path, str | None]:
    """The file and the key of `FILE` or `FILE:KEY`. Either may itself hold colons."""
    if not os.path.exists(spec):
        for at in (at for at, character in enumerate(spec) if character == ":"):
            file = spec[:at]
            if os.path.isfile(file) or file.lower().endswith(_KEYED) or file == "-":
                return Path(spec[:at]), spec[at + 1 :]
    return Path(spec), None


def read(spec: str) -> Source:
    """What `FILE` or `FILE.npz:KEY` holds."""
    path, key = split_key(spec)
    return pick(open_source(path), path, key)


def open_source(path: Path) -> Source:
    """What a file or a folder holds. "-" is the standard input."""
    if path.is_dir() or (is_image(path) and path.is_file()):
        return Images.at(path)
    with _content(path) as stream:
        if stream.peek(4)[:4] in (b"PK\x03\x04", b"PK\x05\x06"):
            return Archive(path, stream)
        return _single(stream, path)


def pick(source: Source, path: Path, key: str | None) -> Source:
    """The array `key` of an archive. Without a key, an archive of one array gives that."""
    if not isinstance(source, Mapping):
        if key is not None:
            raise TableNetError(f"{path} is not an .npz archive, so it has no key {key!r}")
        return source
    if key is None:
        return source if len(source) > 1 else source[next(iter(source))]
    if key not in source:
        held = ", ".join(map(repr, source))
        raise TableNetError(f"{path} has no array {key!r}; it has {held}{suggest(key, source)}")
    return source[key]


class Archive(Mapping[str, Array]):
    """The arrays of an `.npz` file, each read when it is asked for."""

    def __init__(self, path: Path, stream: io.BufferedReader) -> None:
        self._path = path
        self._source: Path | io.BytesIO = path
        if not path.is_file() or isinstance(stream.raw, gzip.GzipFile):  # not to be opened again
            content = reading.read_limited(stream, str(path), limits.MAX_PARSED_BYTES)
            self._source = io.BytesIO(content)
        with zipfile.ZipFile(self._source) as archive:
            self._keys = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not self._keys:
            raise TableNetError(f"{path} holds no NumPy arrays; save a spreadsheet as CSV")

    def __getitem__(self, key: str) -> Array:
        with (
            _damage_reported(self._path),
            zipfile.ZipFile(self._source) as archive,
            archive.open(f"{key}.npy") as member,
        ):
            return binary.read_npy(member, f"{self._path}:{key}")

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


@contextmanager
def _content(path: Path) -> Iterator[io.BufferedReader]:
    """The file's bytes, decompressed if it is gzipped."""
    with reading.opened(path) as stream, _damage_reported(path):
        if stream.peek(2)[:2] == b"\x1f\x8b":
            yield io.BufferedReader(gzip.GzipFile(fileobj=stream))
        else:
            yield stream


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise TableNetError(f"{path} is damaged or cut short: {error}") from None


def _single(stream: io.BufferedReader, path: Path) -> Array | Sheet:
    head, name = stream.peek(8)[:8], str(path)
    if head.startswith(b"\x93NUMPY"):
        return binary.read_npy(stream, name)
    if binary.is_idx(head):
        return binary.read_idx(stream, name)
    content = reading.read_limited(stream, name, limits.MAX_PARSED_BYTES)
    if name.lower().endswith((".pb", ".pb.gz")):
        return binary.read_tensor_proto(content, name)
    text = reading.decode(content)
    if text is None:
        raise TableNetError(f"{name} is not in a format that holds samples: {_FORMATS}")
    return delimited.TextSheet(text, name)
