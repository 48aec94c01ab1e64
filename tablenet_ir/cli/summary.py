"""The per-layer table that `inspect` and `compile` print."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from tablenet_ir.cli import console
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.layer_figures import LayerFigures, layer_figures
from tablenet_ir.ir.module import Module
from tablenet_ir.support.sizes import format_size

_HEADERS = ("layer", "input", "output", "chunk", "planes", "entry")
_HEADERS_OF_COUNTS = ("tables", "stored", "lookups", "adds")


def show_layers(module: Module) -> None:
    """A row per layer, one for the constants and additions outside them, and the total."""
    found, total = _merged(layer_figures(module)), figures(module)
    rows: list[tuple[object, ...]] = [
        (
            *(layer.name, layer.input, list(layer.output_shape)),
            *(_chunk(layer.chunk), layer.planes or "-", layer.entry),
            *(layer.tables, format_size(layer.stored_bytes), layer.lookups, layer.adds),
        )
        for layer in found
    ]
    blank = ("",) * (len(_HEADERS) - 1)
    other_bytes = total.stored_bytes - sum(layer.stored_bytes for layer in found)
    other_adds = total.adds - sum(layer.adds for layer in found)
    if other_bytes or other_adds:
        rows.append(("other", *blank, "", format_size(other_bytes), "", other_adds))
    stored = format_size(total.stored_bytes)
    rows.append(("total", *blank, total.tables, stored, total.lookups, total.adds))
    console.show_table((*_HEADERS, *_HEADERS_OF_COUNTS), rows, left=3)


def _merged(found: list[LayerFigures]) -> list[LayerFigures]:
    """One row for the layers that share a table, and one for all tables of the same function."""
    groups: dict[str, list[LayerFigures]] = {}
    for layer in found:
        name = layer.name if layer.chunk else re.sub(r"_\d+$", "", layer.name)
        groups.setdefault(name, []).append(layer)
    return [_sum(name, group) if group[1:] else group[0] for name, group in groups.items()]


def _sum(name: str, group: list[LayerFigures]) -> LayerFigures:
    counts = ("tables", "stored_bytes", "lookups", "adds")
    totals: dict[str, Any] = {key: sum(getattr(layer, key) for layer in group) for key in counts}
    return replace(group[0], name=f"{name} x{len(group)}", **totals)


def _chunk(sizes: tuple[int, ...]) -> str:
    return ",".join(map(str, sizes[:4])) + (",..." if len(sizes) > 4 else "") or "-"
