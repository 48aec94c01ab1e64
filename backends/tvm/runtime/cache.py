"""Keeps compiled programs on disk, so that a second run need not import TVM or compile again.

If the cache cannot be read or written, the program is compiled as if there were none.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import os
import re
import time
import zlib
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from tablenet_ir import backends, design, ir, targets
from tablenet_ir.backends.tvm.runtime.memory import aligned_bytes
from tablenet_ir.ir.module import Module
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.atomic import replacing
from tablenet_ir.support.cache import folder
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.sizes import parse_size

SIZE_VARIABLE = "TABLENET_CACHE_SIZE"
_DEFAULT_SIZE = "2GiB"
_BUILD = re.compile(r"[0-9a-f]{64}\.build")
_DRAFT = re.compile(r"\.tablenet-[0-9a-f]+\.build")
_DRAFT_SECONDS = 3600  # a draft this old was left by a process that was killed while writing it
_LONGEST_HEADER = 1024  # bytes
_LEAST_BUILDS = 4  # a build is kept only if the cache could hold so many of its size


@dataclass(frozen=True, eq=False)
class Build:
    """A compiled program with what it needs to run: its constants, and the size of its arena.

    `code` is a shared library if `suffix` is "so", and LLVM IR if it is "ll".
    """

    code: bytes
    suffix: str
    constants: Array
    arena_bytes: int


def build_key(module: Module, target: str) -> str:
    """A hash of everything that the compiled code depends on, which names its file in the cache."""
    digest = hashlib.sha256(_generator_version())
    digest.update(repr((target, module.tables, module.inputs, module.ops, module.outputs)).encode())
    for const in module.consts:
        digest.update(repr((const.name, const.scalar, const.data.shape)).encode())
        digest.update(const.data.tobytes())
    return digest.hexdigest()


@functools.cache
def _generator_version() -> bytes:
    """A hash that changes with TVM's version, and with any of our source that shapes the code."""
    digest = hashlib.sha256(metadata.version("apache-tvm").encode())
    sources = [
        (ir, "**/*.py"),
        (backends, "*.py"),
        (backends, "tvm/**/*.py"),
        (targets, "cost/host.py"),
        (design, "*.py"),
    ]
    for package, pattern in sources:
        for source in sorted(Path(package.__path__[0]).glob(pattern)):
            digest.update(source.read_bytes())
    return digest.digest()


def load(key: str) -> Build | None:
    """The cached build, or None if it is missing or damaged.

    Its file holds one line of JSON, then the code, then the constants.
    """
    path = folder() / f"{key}.build"
    try:
        with path.open("rb") as file:
            header = json.loads(file.readline(_LONGEST_HEADER))
            code, rest = header["code"], path.stat().st_size - file.tell()
            if not 0 <= code <= rest:
                return None
            constants = aligned_bytes(rest - code)
            build = Build(file.read(code), header["suffix"], constants, header["arena"])
            file.readinto(constants.data)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if header.get("checksum") != _checksum(key, build):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # marks the build as recently used, for `_trim`
    return build


def store(key: str, build: Build) -> None:
    """Keep a build, unless it is so large that it would push much else out of the cache."""
    limit = _size_limit()
    if len(build.code) + len(build.constants) > limit // _LEAST_BUILDS:
        return
    header = {"code": len(build.code), "suffix": build.suffix, "arena": build.arena_bytes}
    header["checksum"] = _checksum(key, build)
    with contextlib.suppress(OSError, TableNetError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(folder() / f"{key}.build") as draft, draft.open("wb") as file:
            file.writelines([json.dumps(header).encode() + b"\n", build.code, build.constants.data])
        _trim(limit)


def _size_limit() -> int:
    try:
        return parse_size(os.environ.get(SIZE_VARIABLE) or _DEFAULT_SIZE)
    except TableNetError as error:
        raise TableNetError(f"{SIZE_VARIABLE}: {error}") from None


def _checksum(key: str, build: Build) -> int:
    facts = repr((key, build.suffix, build.arena_bytes, len(build.code))).encode()
    return zlib.crc32(build.constants.data, zlib.crc32(facts + build.code))


def _trim(limit: int) -> None:
    """Remove abandoned drafts, and the builds used longest ago until the rest fit `limit` bytes."""
    builds = []
    for path in folder().iterdir():
        with contextlib.suppress(OSError):
            status = path.stat()
            if _BUILD.fullmatch(path.name):
                builds.append((status.st_mtime_ns, status.st_size, path))
            elif _DRAFT.fullmatch(path.name) and time.time() - status.st_mtime > _DRAFT_SECONDS:
                path.unlink()
    for _, size, path in sorted(builds, reverse=True):
        limit -= size
        if limit < 0:
            path.unlink(missing_ok=True)
