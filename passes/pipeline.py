"""Finds passes by name and runs them in order."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Any

from tablenet_ir.ir.module import Module
from tablenet_ir.ir.notes import with_notes_kept
from tablenet_ir.passes.base import Observer, Pass
from tablenet_ir.passes.choose_partitions import ChoosePartitions
from tablenet_ir.passes.drop_dead import DropDead
from tablenet_ir.passes.fold_biases import FoldBiases
from tablenet_ir.passes.halve_tables import HalveTables
from tablenet_ir.passes.narrow_entries import NarrowEntries
from tablenet_ir.passes.share_tables import ShareTables
from tablenet_ir.support.errors import TableNetError, suggest

_IN_ORDER = (ShareTables, DropDead, ChoosePartitions, NarrowEntries, HalveTables, FoldBiases)
PASSES: dict[str, type[Pass]] = {kind.name: kind for kind in _IN_ORDER}


def options(kind: type[Pass]) -> dict[str, Any]:
    """The options that text can set, with their defaults."""
    fields = dataclasses.fields(kind)
    return {f.name: f.default for f in fields if isinstance(f.default, int | float | str)}


def parse_passes(text: str) -> list[Pass]:
    """Passes from text such as "share-tables,choose-partitions{chunk=4,planes=1}"."""
    passes = []
    for item in re.split(r",(?![^{]*\})", text):
        match = re.fullmatch(r"\s*([^{}\s]+)\s*(?:\{([^{}]*)\})?\s*", item)
        if match is None:
            raise TableNetError(f"cannot read the pass {item!r}; expected name{{option=value}}")
        if match[1] not in PASSES:
            known = f"expected {', '.join(PASSES)}{suggest(match[1], PASSES)}"
            raise TableNetError(f"unknown pass {match[1]!r}; {known}")
        kind = PASSES[match[1]]
        settings = [part.partition("=") for part in (match[2] or "").split(",") if part.strip()]
        passes.append(kind(**dict(_option(kind, key.strip(), v) for key, _, v in settings)))
    return passes


def _option(kind: type[Pass], key: str, text: str) -> tuple[str, Any]:
    known = options(kind)
    if key not in known:
        takes = f"it takes {', '.join(known) or 'none'}{suggest(key, known)}"
        raise TableNetError(f"{kind.name} has no option {key!r}; {takes}")
    try:
        return key, type(known[key])(text.strip().strip('"'))
    except ValueError:
        raise TableNetError(f"{key} of {kind.name} must be a number, not {text!r}") from None


def run_passes(
    module: Module,
    passes: Sequence[Pass],
    after: Callable[[Pass, Module], None] | None = None,
    observe: Observer | None = None,
) -> Module:
    """Each pass takes a verified module and leaves one; a failure names the pass."""
    _ = module.scope
    for step in passes:
        try:
            module = with_notes_kept(module, step.apply(module, observe))
            _ = module.scope
        except TableNetError as error:
            raise TableNetError(f"{step.name}: {error}") from None
        if after:
            after(step, module)
    return module
