"""Builds and runs drivers: small C programs around a simulator's library. See `driver.h`.

A driver counts cycles on every instruction, which would be a hundred times slower from Python.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import os
import platform
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tablenet_ir.backends.c.toolchains.simulators.interface import PAINT, Calls, Job
from tablenet_ir.backends.c.toolchains.tools import run_tool, workspace
from tablenet_ir.support import cache
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.atomic import replacing
from tablenet_ir.support.errors import TableNetError

_HERE = Path(__file__).parent
_PAGE_BYTES = 4096  # memories are whole pages, as Unicorn requires
_STACK_BYTES = 64 * 1024


@dataclass(frozen=True)
class Driver:
    """`command` builds the file `driver` from `source`, a file of this folder, and `driver.h`.

    `inputs` are the other files that the build reads; a change to any of them builds it again.
    """

    source: str
    command: tuple[str, ...]
    inputs: tuple[Path, ...] = ()

    def run(self, core: str, job: Job, inputs: Array, ram_end: int | None = None) -> Calls:
        """Without `ram_end`, the simulated RAM is as large as the job needs."""
        image = job.image
        if ram_end is None:
            ram_end = _whole_pages(job.stack_limit + _STACK_BYTES)
        # The page after the model is free for a driver's own code and return address.
        flash = image.flash.ljust(_whole_pages(len(image.flash)) + _PAGE_BYTES, b"\0")
        ram = image.ram.ljust(ram_end - image.ram_start, b"\0")
        numbers = [image.flash_start, len(flash), image.ram_start, len(ram), image.entry]
        numbers += [job.input_address, job.input_bytes, job.output_address, job.output_bytes]
        numbers += [job.stack_limit, job.flash_waits, PAINT]
        files = {
            "driver": _executable(self),
            "job.bin": np.array(numbers, np.uint64).tobytes(),
            "flash.bin": flash,
            "ram.bin": ram,
            "samples.bin": inputs.tobytes(),
        }
        counts = [(name, np.uint64) for name in ("instructions", "cycles", "stack")]
        record = np.dtype([*counts, ("output", np.uint8, (job.output_bytes,))])
        with workspace(files) as folder:
            (folder / "driver").chmod(0o700)
            run_tool(["./driver", core], folder, name=f"the simulator of the {core}")
            calls = np.fromfile(folder / "results.bin", record)
            profile = np.fromfile(folder / "profile.bin", np.uint64)
        by_function = {}
        # Equal functions that the compiler merged count once, under one of their names.
        for addresses, name in {place: name for name, place in image.functions.items()}.items():
            first, last = (
                (at - image.flash_start) // 2 for at in (addresses.start, addresses.stop)
            )
            if cycles := int(profile[first:last].sum()):
                by_function[name] = cycles
        instructions = calls["instructions"] if calls["instructions"].any() else None
        return Calls(calls["output"], calls["stack"], instructions, calls["cycles"], by_function)


def package_folder(name: str) -> Path | None:
    """Where a Python package is installed, found without importing it."""
    spec = importlib.util.find_spec(name.replace("-", "_"))
    return Path(spec.origin).parent if spec and spec.origin else None


def missing_programs(*names: str) -> list[str]:
    return [name for name in names if shutil.which(name) is None]


def _whole_pages(size: int) -> int:
    return size + -size % _PAGE_BYTES


@functools.cache
def _executable(driver: Driver) -> bytes:
    """The built driver. It is kept in the cache under a digest of all that went into it.

    An entry starts with a digest of its contents, so that a damaged one is built again.
    """
    sources = {name: (_HERE / name).read_bytes() for name in (driver.source, "driver.h")}
    stamps = [(str(path), path.stat().st_mtime_ns) for path in driver.inputs]
    key = hashlib.sha256(repr((driver.command, sources, stamps, platform.machine())).encode())
    entry = cache.folder() / "simulators" / key.hexdigest()
    with contextlib.suppress(OSError):
        kept = entry.read_bytes()
        checksum, program = kept[: key.digest_size], kept[key.digest_size :]
        if hashlib.sha256(program).digest() == checksum:
            return program
    with workspace(sources) as folder:
        run_tool(driver.command, folder)
        program = (folder / "driver").read_bytes()
    with contextlib.suppress(OSError, TableNetError):
        for parent in (cache.folder(), entry.parent):
            os.makedirs(parent, mode=0o700, exist_ok=True)
        with replacing(entry) as draft:
            draft.write_bytes(hashlib.sha256(program).digest() + program)
    return program
