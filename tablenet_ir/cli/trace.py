"""`tablenet trace`"""

from __future__ import annotations

import textwrap
from typing import Annotated

import numpy as np
import typer

import tablenet_ir
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.cli import console, inputs, options
from tablenet_ir.ir.figures import check_table_bytes
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.ir.text.printer import format_name, format_op
from tablenet_ir.support.text_width import columns


def command(
    program: options.Program,
    data: options.Data,
    sample: Annotated[
        int, typer.Option("--sample", metavar="N", min=0, help="Which sample, counting from 0.")
    ] = 0,
    as_json: options.Json = False,
    max_table_bytes: options.MaxTableBytes = None,
) -> None:
    """Show every value for one sample.

    Long values are abridged, except in JSON. A value inside a loop has a row for each turn.
    """
    module = inputs.read_program(program)
    check_table_bytes(module, max_table_bytes)
    samples = inputs.read_inputs(module, data)
    if sample >= len(samples[0]):
        last = len(samples[0]) - 1
        raise tablenet_ir.TableNetError(f"there is no sample {sample}; the last is {last}")
    interpreter = Interpreter(module)
    samples = Wiring.of(module).with_states(interpreter, [x[: sample + 1] for x in samples])
    values = interpreter.trace([x[sample:] for x in samples])
    if as_json:
        console.show_json({name: y[0].tolist() for name, y in values})
        return
    statements = {op.name: format_op(op) for op in module.ops}
    for name, y in values:
        console.show(statements.get(name) or format_name(name))
        turns = f" in each of {y.shape[1]:,} turns" if name in module.scope.loops else ""
        console.show(f"  {module.scope.values[name]}{turns}, here from {y.min()!s} to {y.max()!s}")
        shown = np.array2string(y[0], max_line_width=columns() - 2, threshold=256, edgeitems=3)
        console.show(textwrap.indent(shown, "  "))
