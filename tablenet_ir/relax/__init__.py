"""TableNet as a pass in a Relax pipeline. TVM is imported on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from tablenet_ir.backends.tvm import find_target, to_irmodule
from tablenet_ir.support.optional import needing

if TYPE_CHECKING:
    from tablenet_ir.relax.plugin import LowerToTables

__all__ = ["LowerToTables", "find_target", "to_irmodule"]


def __getattr__(name: str) -> Any:
    if name == "LowerToTables":
        with needing("tvm"):
            from tablenet_ir.relax.plugin import LowerToTables

        return LowerToTables
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
