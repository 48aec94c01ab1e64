"""`tablenet bench`"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from enum import StrEnum
from typing import Annotated

import typer

import tablenet_ir
from tablenet_ir import timing
from tablenet_ir.backends import c
from tablenet_ir.cli import console, inputs, options
from tablenet_ir.ir.figures import check_table_bytes

_EMULATED_SAMPLES = 100


class Target(StrEnum):
    HOST = "host"
    RV32I = "rv32i"
    RV32EC = "rv32ec"
    RV32IM = "rv32im"


def command(
    program: options.Program,
    data: options.Data,
    reference: options.Reference = None,
    target: Annotated[
        Target, typer.Option("--target", help="This machine, or a core under QEMU.")
    ] = Target.HOST,
    backend: options.BackendChoice = options.Backend.TVM,
    threads: options.Threads = 1,
    max_table_bytes: options.MaxTableBytes = None,
    as_json: options.Json = False,
) -> None:
    """Time a program here, or count its instructions on RV32."""
    if target is not Target.HOST and (reference is not None or threads != 1):
        raise tablenet_ir.TableNetError("--reference and --threads are for --target host")
    module = tablenet_ir.load(program)
    samples = inputs.read_inputs(module, data)
    if target is Target.HOST:
        timings = timing.bench(
            module,
            samples,
            reference,
            backend=backend.value,
            threads=threads,
            max_table_bytes=max_table_bytes,
        )
        _show_timings(timings, as_json)
        return
    check_table_bytes(module, max_table_bytes)
    found = c.measure(module, [x[:_EMULATED_SAMPLES] for x in samples], target.value)
    if as_json:
        totals = {"flash_bytes": found.flash_bytes, "ram_bytes": found.ram_bytes}
        console.show_json(asdict(found) | totals)
    else:
        console.show(f"{found}\nEvery output has the interpreter's bits.")


def _show_timings(timings: Sequence[timing.Timing], as_json: bool) -> None:
    if as_json:
        console.show_json({"timings": list(map(asdict, timings))})
        return
    rows = []
    for found in timings:
        rows.append([str(found.batch), f"{1e6 * found.program:,.2f}"])
        if found.reference is not None:
            rows[-1] += [f"{1e6 * found.reference:,.2f}", f"{found.reference / found.program:.2f}x"]
    headers = ("batch", "TableNet", "ONNX Runtime", "speed-up")
    console.show_table(headers[: len(rows[0])], rows, left=0)
    console.show("Median microseconds per sample, from NumPy in to NumPy out.")
