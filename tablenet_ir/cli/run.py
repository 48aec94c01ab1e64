"""`tablenet run`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import tablenet_ir
from tablenet_ir.cli import console, inputs, names, options, outputs
from tablenet_ir.ir.streams import Wiring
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
) -> None:
    """Run a program on samples."""
    module = tablenet_ir.load(program)
    outputs.check_output(output, [*outputs.program_files(program, module), *data])
    if value is not None:
        module = names.returning(module, value)
    labels = [port.label for port in Wiring.of(module).shown_ports]
    if output != STANDARD:
        outputs.check_array_format(output, labels)
    samples = inputs.read_inputs(module, data)
    result = tablenet_ir.build(module, backend, threads, max_table_bytes)(samples)
    arrays = result if isinstance(result, dict) else {labels[0]: result}
    if output != STANDARD:
        outputs.write_arrays(arrays, output)
        return
    for label, y in arrays.items():
        if len(arrays) > 1:
            console.show(f"# {label}")
        for row in y.reshape(len(samples[0]), -1):
            print(*row)
