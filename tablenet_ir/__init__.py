"""TableNet compiles ONNX models to lookup tables, for inference without a multiplier."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from tablenet_ir.backends.registry import make_engine as _make_engine
from tablenet_ir.backends.runner import Runner as _Runner
from tablenet_ir.backends.stream import make_runner as _make_runner
from tablenet_ir.editing.audit import warn_about_edits as _warn_about_edits
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.text.parser import parse as _parse
from tablenet_ir.ir.text.storage import load
from tablenet_ir.support.errors import TableNetError, TableNetWarning

if TYPE_CHECKING:
    from tablenet_ir.compiler import compile

__all__ = ["Module", "TableNetError", "TableNetWarning", "build", "compile", "load", "parse"]


def parse(text: str) -> Module:
    """Read and verify the text of a program, such as `str(module)` gives."""
    return _parse(text)


def build(
    module: Module, backend: str = "tvm", threads: int = 1, max_table_bytes: str | int | None = None
) -> _Runner:
    """A function that runs the module on NumPy arrays. `backend` is "tvm", "interp" or "c".

    If the module has states, the function takes its samples as frames and keeps the states.
    """
    if not isinstance(module, Module):
        raise TypeError(
            f"build takes a Module, as load and compile give, not {type(module).__name__}"
        )
    engine = _make_engine(module, backend, threads, max_table_bytes)
    _warn_about_edits(module)
    return _make_runner(module, engine)


def __getattr__(name: str) -> Any:
    """`compile` brings onnx with it, so it is imported on first use."""
    if name == "compile":
        from tablenet_ir.compiler import compile

        return compile
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
