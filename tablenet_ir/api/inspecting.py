"""`tablenet_ir.inspect`"""

from __future__ import annotations

import re
from dataclasses import asdict
from typing import Any

from tablenet_ir.api.reading import require_module
from tablenet_ir.ir import entries, naming
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.layer_figures import layer_figures
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.tables import MapTable, SumTable
from tablenet_ir.support.errors import TableNetError

_ROWS_SHOWN = 32
_MOST_ENTRIES = 2**20
_ENTRIES_PER_ROW = 32  # a narrower row takes about as long to compute


def inspect(
    module: Module, table: str | None = None, rows: str | int | None = None
) -> dict[str, Any]:
    """Count a program's bytes and work, or list a table's entries. No table is built.

    Args:
        module: The program.
        table: The name of a table, with or without its @.
        rows: One row's number, or "A:B" for the rows from A up to, but without, B. The default is
            the first 32.

    Returns:
        Without `table`: "tables", "table_bytes", "stored_bytes", "lookups" and "adds", the same for
        each of the "layers", and the types of the "inputs" and "outputs". With `table`: its "name",
        "entry" type and "row_count", and the "rows", each with "row", "chunk", "index" and
        "entries".
    """
    require_module("inspect", module)
    if table is not None:
        tables = module.scope.tables
        found = tables[naming.resolve(table, "@", tables, "table")]
        return _entries(found, "0:" if rows in (None, "") else str(rows))
    if rows is not None:
        raise TableNetError("--rows needs --table")
    return asdict(figures(module)) | {
        "inputs": {port.label: port.type for port in module.inputs},
        "outputs": {port.label: port.type for port in module.outputs},
        "layers": list(map(asdict, layer_figures(module))),
    }


def _entries(table: SumTable | MapTable, span: str) -> dict[str, Any]:
    count = entries.row_count(table)
    numbers = _row_numbers(span, count)
    width = table.width if isinstance(table, SumTable) else len(table.data)
    if len(numbers) > max(_MOST_ENTRIES // max(width, _ENTRIES_PER_ROW), _ROWS_SHOWN):
        raise TableNetError(f"--rows {span} is too much to show at once; ask for fewer")
    found = zip(numbers, entries.rows(table, numbers), strict=True)
    listed = [asdict(row) | {"row": n, "entries": row.entries.tolist()} for n, row in found]
    return {"name": table.name, "entry": str(table.entry), "row_count": count, "rows": listed}


def _row_numbers(span: str, count: int) -> range:
    match = re.fullmatch(r"([0-9]{0,18})(:?)([0-9]{0,18})", span)
    first = int(match[1] or 0) if match else count
    if match is None or first >= count or int(match[3] or count) <= first:
        raise TableNetError(f"--rows takes A or A:B, with A below B and {count}")
    return range(first, min(int(match[3] or first + (_ROWS_SHOWN if match[2] else 1)), count))
