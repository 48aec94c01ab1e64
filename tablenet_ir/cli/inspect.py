"""`tablenet inspect`"""

from __future__ import annotations

import re
from dataclasses import asdict
from typing import Annotated

import typer

import tablenet_ir
from tablenet_ir.cli import console, names, options, summary
from tablenet_ir.ir import entries
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.layer_figures import layer_figures
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.tables import MapTable, SumTable
from tablenet_ir.support.sizes import format_size

_ROWS_SHOWN = 32
_MOST_ENTRIES = 2**20


def command(
    program: options.Program,
    table: Annotated[
        str | None, typer.Option("--table", metavar="NAME", help="Show this table's entries.")
    ] = None,
    rows: Annotated[
        str | None,
        typer.Option(
            "--rows", metavar="A:B", help="The table's rows from A up to B [default: :32]."
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show a program's sizes and work per layer, or a table's entries."""
    if rows is not None and table is None:
        raise tablenet_ir.TableNetError("--rows needs --table")
    module = tablenet_ir.load(program)
    if table is None:
        _show_figures(module, as_json)
    else:
        tables = module.scope.tables
        _show_entries(tables[names.resolve(table, "@", tables, "table")], rows or "0:", as_json)


def _show_figures(module: Module, as_json: bool) -> None:
    total = figures(module)
    ports = {
        "inputs": {port.label: port.type for port in module.inputs},
        "outputs": {port.label: port.type for port in module.outputs},
    }
    if as_json:
        console.show_json(
            asdict(total) | ports | {"layers": list(map(asdict, layer_figures(module)))}
        )
        return
    listed = [(side[:-1], *port) for side, types in ports.items() for port in types.items()]
    console.show_table((), listed, left=3)
    console.show()
    summary.show_layers(module)
    console.show(f"\nWith every row counted, the tables take {format_size(total.table_bytes)}.")
    console.show("Lookups and adds are per sample, before zero rows are skipped.")


def _show_entries(table: SumTable | MapTable, span: str, as_json: bool) -> None:
    count = entries.row_count(table)
    numbers = _row_numbers(span, count)
    width = table.width if isinstance(table, SumTable) else len(table.data)
    if len(numbers) > max(_MOST_ENTRIES // max(width, 32), _ROWS_SHOWN):
        raise tablenet_ir.TableNetError(f"--rows {span} is too much to show at once; ask for fewer")
    found = list(zip(numbers, entries.rows(table, numbers), strict=True))
    if as_json:
        listed = [asdict(row) | {"row": n, "entries": row.entries.tolist()} for n, row in found]
        console.show_json(
            {"name": table.name, "entry": str(table.entry), "row_count": count, "rows": listed}
        )
        return
    console.show(f"{table.name}: {count:,} rows of {table.entry}[{width}]")
    headers = ("row", "chunk", "index") if isinstance(table, SumTable) else ("row", "", "input")
    console.show_table(
        (*headers, *(f"[{lane}]" for lane in range(width))),
        [(n, row.chunk if headers[1] else "", row.index, *row.entries) for n, row in found],
        left=0,
    )


def _row_numbers(span: str, count: int) -> range:
    match = re.fullmatch(r"([0-9]{0,18})(:?)([0-9]{0,18})", span)
    first = int(match[1] or 0) if match else count
    if match is None or first >= count or int(match[3] or count) <= first:
        raise tablenet_ir.TableNetError(f"--rows takes A or A:B, with A below B and {count}")
    return range(first, min(int(match[3] or first + (_ROWS_SHOWN if match[2] else 1)), count))
