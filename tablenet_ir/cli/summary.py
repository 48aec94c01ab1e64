"""The per-layer table that `inspect` and `compile` print."""

from __future__ import annotations

from tablenet_ir.cli import console
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.layers import layers
from tablenet_ir.ir.limits import format_size
from tablenet_ir.ir.module import Module

_HEADERS = ("layer", "input", "output", "chunk", "planes", "entry")
_HEADERS_OF_COUNTS = ("tables", "stored", "lookups", "adds")


def show_layers(module: Module) -> None:
    """A row per layer, one for the constants and additions outside them, and the total."""
    found, total = layers(module), figures(module)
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


def _chunk(sizes: tuple[int, ...]) -> str:
    return ",".join(map(str, sizes[:4])) + (",..." if len(sizes) > 4 else "") or "-"
