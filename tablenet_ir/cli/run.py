"""`tablenet run`"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

import tablenet_ir
from tablenet_ir.cli import console, data_options, inputs, options, outputs
from tablenet_ir.cli.columns import show_data
from tablenet_ir.data import destinations
from tablenet_ir.data.for_program import read_for
from tablenet_ir.data.results import Results
from tablenet_ir.ir import naming
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.reading import STANDARD


def command(
    program: options.Program,
    data: options.Data,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="Y.npy",
            show_default=False,
            help="A .npy, .npz, .csv or .tsv file. Without it, a line per sample is printed.",
        ),
    ] = STANDARD,
    backend: options.BackendChoice = "tvm",
    value: Annotated[
        str | None,
        typer.Option("--value", metavar="NAME", help="Compute only this output or %value."),
    ] = None,
    threads: options.Threads = 1,
    max_table_bytes: options.MaxTableBytes = None,
    columns: data_options.Columns = None,
    drop: data_options.Drop = None,
) -> None:
    """Run a program on samples."""
    module = tablenet_ir.load(program)
    destinations.check_output(output, [*destinations.program_files(program, module), *data])
    if value is not None:
        module = naming.returning(module, value)
    labels = [port.label for port in Wiring.of(module).shown_ports]
    if output != STANDARD:
        outputs.check_array_format(output, labels)
    found = read_for(module, data, None, inputs.column_names(columns), inputs.column_names(drop))
    result = tablenet_ir.build(module, backend, threads, max_table_bytes)(found.inputs)
    arrays = result if isinstance(result, dict) else {labels[0]: result}
    results = Results(module, arrays, found.ids)
    if output != STANDARD:
        outputs.write_results(results, output)
    elif found.ids or module.header.classes:
        cells = results.columns()
        show_data(list(cells), zip(*cells.values(), strict=True), left=len(found.ids))
    else:
        _show_numbers(arrays, len(found.inputs[0]))


def _show_numbers(arrays: Mapping[str, Array], count: int) -> None:
    for label, y in arrays.items():
        if len(arrays) > 1:
            console.show(f"# {label}")
        for row in y.reshape(count, -1):
            print(*row)
