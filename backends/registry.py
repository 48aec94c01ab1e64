"""The backends by name. Each is imported on first use, to keep commands quick to start."""

from __future__ import annotations

import importlib
from numbers import Integral

from tablenet_ir.backends.base import Backend, Engine
from tablenet_ir.ir.figures import check_table_bytes
from tablenet_ir.ir.module import Module
from tablenet_ir.support.errors import TableNetError, suggest

# Each of these modules has an object called `BACKEND`.
BACKENDS = {
    "tvm": "tablenet_ir.backends.tvm",
    "interp": "tablenet_ir.backends.interp",
    "c": "tablenet_ir.backends.c",
    "verilog": "tablenet_ir.backends.verilog",
}
MAX_THREADS = 1024


def find_backend(name: str) -> Backend:
    if not isinstance(name, str) or name not in BACKENDS:
        known = f"{', '.join(BACKENDS)}{suggest(str(name), BACKENDS)}"
        raise TableNetError(f"unknown backend {name!r}; expected {known}")
    backend: Backend = importlib.import_module(BACKENDS[name]).BACKEND
    return backend


def make_engine(
    module: Module, backend: str, threads: int = 1, max_table_bytes: str | int | None = None
) -> Engine:
    """Check a user's arguments, and build the module. A backend may ignore `threads`."""
    found = find_backend(backend)
    is_whole = isinstance(threads, Integral) and not isinstance(threads, bool)
    if not is_whole or not 1 <= threads <= MAX_THREADS:
        raise TableNetError(f"threads must be from 1 to {MAX_THREADS}, not {threads!r}")
    check_table_bytes(module, max_table_bytes)
    return found.build(module, int(threads))
