"""`tablenet_ir.build`"""

from __future__ import annotations

from tablenet_ir.api.reading import require_module
from tablenet_ir.backends.runner import Runner
from tablenet_ir.backends.stream import make_runner
from tablenet_ir.editing.audit import warn_about_edits
from tablenet_ir.ir.module import Module


def build(
    module: Module, backend: str = "tvm", threads: int = 1, max_table_bytes: str | int | None = None
) -> Runner:
    """Make a function that runs a program on arrays, with the samples on axis 0.

    The function takes an array or a DataFrame; for several inputs, a dict by name or a list in
    order. It gives an array, or a dict by name for several outputs. If the program has states, it
    takes its samples as frames and keeps the states. It can be pickled, and is then built again
    where it is unpickled.

    Args:
        module: The program.
        backend: "tvm", "interp", "c" or "verilog". Integer programs give the same bits on all.
        threads: How many threads TVM may use.
        max_table_bytes: The most that the tables may take, such as "4GiB". The default is 2 GiB.
    """
    require_module("build", module)
    runner = make_runner(module, backend, threads, max_table_bytes)
    warn_about_edits(module)
    return runner
