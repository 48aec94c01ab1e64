"""The ONNX model as a program was compiled from it, for commands that run both."""

from __future__ import annotations

import itertools
import shlex

from tablenet_ir.frontend.fixed_inputs import with_fixed_inputs
from tablenet_ir.frontend.loading import ModelSource
from tablenet_ir.frontend.raw_input import with_raw_input
from tablenet_ir.ir.module import Module


def model_as_compiled(module: Module, model: ModelSource) -> ModelSource:
    """The model with the inputs that the program's recorded flags gave it: fixed, or raw."""
    given = dict(_flags(module))
    model = with_raw_input(model, *(given.get(f"--{name}") for name in ("scale", "mean", "std")))
    dims = {name: int(n) for name, n in _recorded(module, "--dim").items() if n.isdecimal()}
    return with_fixed_inputs(model, _recorded(module, "--const"), dims)


def _recorded(module: Module, flag: str) -> dict[str, str]:
    """The NAME=VALUE pairs that follow a flag in the program's header."""
    pairs = (word.rpartition("=") for before, word in _flags(module) if before == flag)
    return {name: value for name, _, value in pairs}


def _flags(module: Module) -> list[tuple[str, str]]:
    """Each word of the recorded flags, with the word after it."""
    try:
        return list(itertools.pairwise(shlex.split(module.header.flags)))
    except ValueError:  # an edit has left a quote open
        return []
