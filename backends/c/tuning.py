"""Chooses between speed and code size."""

from __future__ import annotations

from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.module import Module
from tablenet_ir.targets import find_target, recorded_target
from tablenet_ir.targets.tuning import FAST, SMALL, Tuning

_SMALL_TABLES = 32 * 1024  # below this, unrolled code would rival the tables in size


def choose_tuning(module: Module, target: str | None) -> Tuning:
    """The tuning of `target`, or else of the target that the module was compiled for.

    A module that names none, such as a file of format 1, gets compact code if its tables are small.
    """
    if target is not None:
        return find_target(target).tuning
    if recorded := recorded_target(module):
        return recorded.tuning
    return SMALL if figures(module).stored_bytes <= _SMALL_TABLES else FAST
