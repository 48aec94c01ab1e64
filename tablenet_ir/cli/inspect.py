"""`tablenet inspect`"""

from __future__ import annotations

from typing import Annotated, Any

import typer

import tablenet_ir
from tablenet_ir.cli import columns, console, options
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.tables import SumTable
from tablenet_ir.support.sizes import format_size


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
    module = tablenet_ir.load(program)
    report = tablenet_ir.inspect(module, table, rows)
    if as_json:
        console.show_json(report)
    elif table is None:
        _show_figures(module, report)
    else:
        _show_entries(report, isinstance(module.scope.tables[report["name"]], SumTable))


def _show_figures(module: Module, report: dict[str, Any]) -> None:
    ports = [(side, *port) for side in ("input", "output") for port in report[f"{side}s"].items()]
    columns.show_data((), ports, left=3)
    console.show()
    columns.show_layers(module)
    console.show(f"\nWith every row counted, the tables take {format_size(report['table_bytes'])}.")
    console.show("Lookups and adds are per sample, before zero rows are skipped.")


def _show_entries(report: dict[str, Any], has_chunks: bool) -> None:
    rows, width = report["rows"], len(report["rows"][0]["entries"])
    console.show(f"{report['name']}: {report['row_count']:,} rows of {report['entry']}[{width}]")
    headers = ("row", "chunk", "index") if has_chunks else ("row", "", "input")
    columns.show_data(
        (*headers, *(f"[{lane}]" for lane in range(width))),
        [(r["row"], r["chunk"] if has_chunks else "", r["index"], *r["entries"]) for r in rows],
        left=0,
    )
