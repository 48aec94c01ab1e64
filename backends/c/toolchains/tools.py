"""Runs compilers and emulators."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from tablenet_ir.support.atomic import reported
from tablenet_ir.support.errors import TableNetError


@contextmanager
def workspace(files: Mapping[str, str | bytes]) -> Iterator[Path]:
    """A temporary folder that holds these files."""
    with (
        reported(Path(tempfile.gettempdir())),
        tempfile.TemporaryDirectory(prefix="tablenet-", ignore_cleanup_errors=True) as folder,
    ):
        for name, content in files.items():
            data = content.encode() if isinstance(content, str) else content
            (Path(folder) / name).write_bytes(data)
        yield Path(folder)


def run_tool(command: Sequence[str], folder: Path, advice: str = "", name: str = "") -> str:
    """The tool's output, or an error with the start of its complaint.

    Errors call the tool `name`, if one is given. `advice` ends the error for a missing tool.
    """
    name = name or command[0]
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise TableNetError(f"cannot run {name}: {error.strerror}{advice}") from None
    if done.returncode:
        complaint = "\n".join((done.stderr + done.stdout).splitlines()[:12])
        raise TableNetError(f"{name} failed with status {done.returncode}:\n{complaint}")
    return done.stdout
