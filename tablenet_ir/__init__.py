"""TableNet compiles ONNX models to lookup tables, for inference without a multiplier.

    module = tablenet_ir.compile("model.onnx", "samples.npy")
    scores = tablenet_ir.build(module)(samples)

`help` on any function explains its arguments.
"""

# This file imports nothing until a name is used. The command line can then handle Ctrl-C before
# anything slow is loaded, and running a program never loads onnx.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from tablenet_ir.api.building import build
    from tablenet_ir.api.compiling import compile, explore
    from tablenet_ir.api.emitting import emit
    from tablenet_ir.api.evaluating import evaluate
    from tablenet_ir.api.inspecting import inspect
    from tablenet_ir.api.reading import parse
    from tablenet_ir.api.rewriting import edit, list_passes, run_passes
    from tablenet_ir.ir.module import Module
    from tablenet_ir.ir.text.storage import load
    from tablenet_ir.support.errors import TableNetError, TableNetWarning

__all__ = [
    "Module",
    "TableNetError",
    "TableNetWarning",
    "build",
    "compile",
    "edit",
    "emit",
    "evaluate",
    "explore",
    "inspect",
    "list_passes",
    "load",
    "parse",
    "run_passes",
]

_HOMES = {
    "Module": "ir.module",
    "TableNetError": "support.errors",
    "TableNetWarning": "support.errors",
    "build": "api.building",
    "compile": "api.compiling",
    "edit": "api.rewriting",
    "emit": "api.emitting",
    "evaluate": "api.evaluating",
    "explore": "api.compiling",
    "inspect": "api.inspecting",
    "list_passes": "api.rewriting",
    "load": "ir.text.storage",
    "parse": "api.reading",
    "run_passes": "api.rewriting",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        import importlib

        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        found = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        globals()[name] = found
        return found


def __dir__() -> list[str]:
    return sorted(__all__)
