"""Chooses between speed and code size."""

from __future__ import annotations

from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.module import Module
from tablenet_ir.passes.cost.tuning import FAST, SMALL, TUNINGS, Tuning
from tablenet_ir.support.errors import TableNetError, suggest

_SMALL_TABLES = 32 * 1024  # below this, unrolled code would rival the tables in size


def choose_tuning(module: Module, target: str | None) -> Tuning:
    if target is None:
        return SMALL if figures(module).stored_bytes <= _SMALL_TABLES else FAST
    if target not in TUNINGS:
        known = ", ".join(TUNINGS)
        raise TableNetError(
            f"unknown target {target!r}; expected {known}{suggest(target, TUNINGS)}"
        )
    return TUNINGS[target]
