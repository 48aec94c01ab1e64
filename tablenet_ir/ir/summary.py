"""The per-layer table that commands print and notebooks show."""

from __future__ import annotations

import html
import re
from dataclasses import replace
from typing import Any

from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.layer_figures import LayerFigures, layer_figures
from tablenet_ir.ir.module import Module
from tablenet_ir.support.sizes import format_size

_HEADERS_OF_DESIGN = ("layer", "input", "output", "chunk", "planes", "entry")
HEADERS = (*_HEADERS_OF_DESIGN, "tables", "stored", "lookups", "adds")
TEXT_COLUMNS = 3  # the others hold figures


def layer_rows(module: Module) -> list[tuple[object, ...]]:
    """A row per layer, one for the constants and additions outside them, and the total."""
    found, total = _merged(layer_figures(module)), figures(module)
    rows: list[tuple[object, ...]] = [
        (
            *(
                layer.name,
                layer.input.replace(" ", ""),
                str(list(layer.output_shape)).replace(" ", ""),
            ),
            *(_chunk(layer.chunk), layer.planes or "-", layer.entry),
            *(layer.tables, format_size(layer.stored_bytes), layer.lookups, layer.adds),
        )
        for layer in found
    ]
    blank = ("",) * (len(_HEADERS_OF_DESIGN) - 1)
    other_bytes = total.stored_bytes - sum(layer.stored_bytes for layer in found)
    other_adds = total.adds - sum(layer.adds for layer in found)
    if other_bytes or other_adds:
        rows.append(("other", *blank, "", format_size(other_bytes), "", other_adds))
    stored = format_size(total.stored_bytes)
    rows.append(("total", *blank, total.tables, stored, total.lookups, total.adds))
    return rows


def as_html(module: Module) -> str:
    """The inputs, outputs and layers. Names from the model stay text."""

    def row(tag: str, cells: tuple[object, ...]) -> str:
        texts = [html.escape(f"{c:,}" if isinstance(c, int) else str(c)) for c in cells]
        sides = ["left" if at < TEXT_COLUMNS else "right" for at in range(len(cells))]
        pairs = zip(sides, texts, strict=True)
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:{s}">{t}</{tag}>' for s, t in pairs)
            + "</tr>"
        )

    inputs, outputs = (
        ", ".join(f"{port.label}: {port.type}" for port in side)
        for side in (module.inputs, module.outputs)
    )
    target = f" for {module.target}" if module.target else ""
    caption = html.escape(f"TableNet program{target}, from {inputs} to {outputs}")
    rows = [row("th", HEADERS), *(row("td", cells) for cells in layer_rows(module))]
    return "\n".join([f"<table><caption>{caption}</caption>", *rows, "</table>"])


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
