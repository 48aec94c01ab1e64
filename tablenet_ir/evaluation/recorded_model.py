"""The ONNX model as a program was compiled from it, for commands that run both."""

from __future__ import annotations

import itertools
import shlex

from tablenet_ir.frontend.fixed_inputs import with_fixed_inputs
from tablenet_ir.frontend.loading import ModelSource
from tablenet_ir.ir.module import Module


def model_as_compiled(module: Module, model: ModelSource) -> ModelSource:
    """The model with those inputs fixed that the program's recorded `--const` flags name."""
    dims = {name: int(n) for name, n in _recorded(module, "--dim").items() if n.isdecimal()}
    return with_fixed_inputs(model, _recorded(module, "--const"), dims)


def _recorded(module: Module, flag: str) -> dict[str, str]:
    """The NAME=VALUE pairs that follow a flag in the program's header."""
    try:
        words = shlex.split(module.header.flags)
    except ValueError:  # an edit has left a quote open
        return {}
    pairs = (word.rpartition("=") for before, word in itertools.pairwise(words) if before == flag)
    return {name: value for name, _, value in pairs}
