"""`tablenet bench`"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated

import typer

import tablenet_ir
from tablenet_ir import timing
from tablenet_ir.backends.base import MeasureRequest
from tablenet_ir.backends.c.toolchains.simulators import RV32_CORES
from tablenet_ir.backends.registry import BACKENDS, find_backend
from tablenet_ir.cli import columns, console, inputs, options
from tablenet_ir.ir.figures import check_table_bytes
from tablenet_ir.targets import HOST, TARGETS, find_target, recorded_target

_MOST_FLASH_WAITS = 1000


def command(
    program: options.Program,
    data: options.Data,
    reference: options.Reference = None,
    target: Annotated[
        str | None,
        options.choice(
            "--target", TARGETS, "This machine or a simulated chip [default: the one compiled for]."
        ),
    ] = None,
    backend: Annotated[
        str | None,
        options.choice("--backend", BACKENDS, "What runs it on the host [default: tvm]."),
    ] = None,
    threads: Annotated[int | None, options.THREADS] = None,
    core: Annotated[
        str | None, options.choice("--core", RV32_CORES, "Count cycles on this RV32 core.")
    ] = None,
    flash_waits: Annotated[
        int | None,
        typer.Option(
            "--flash-waits",
            metavar="N",
            min=0,
            max=_MOST_FLASH_WAITS,
            help="Wait states of a read from flash [default: the target's].",
        ),
    ] = None,
    count: Annotated[
        int | None,
        typer.Option(
            "--samples",
            metavar="N",
            min=1,
            help="How many samples a chip runs [default: 100, or fewer where simulation is slow].",
        ),
    ] = None,
    design: options.FpgaDesign = None,
    lanes: options.Lanes = None,
    max_table_bytes: options.MaxTableBytes = None,
    as_json: options.Json = False,
) -> None:
    """Time a program on this machine, or measure it on a simulated chip."""
    module = inputs.read_program(program)
    if target is not None:
        machine = find_target(target)
    elif any(flag is not None for flag in (reference, backend, threads)):
        machine = HOST  # these flags mean nothing anywhere else
    else:
        machine = recorded_target(module) or HOST
    if machine.is_chip and (reference is not None or threads not in (None, 1)):
        raise tablenet_ir.TableNetError("--reference and --threads are for --target host")
    if machine.fpga is None and (design or lanes):
        raise tablenet_ir.TableNetError(
            "--design and --lanes are for FPGAs; name one with --target"
        )
    request = MeasureRequest(count, core, flash_waits, design, lanes)
    if not machine.is_chip and request != MeasureRequest():
        raise tablenet_ir.TableNetError(
            "--core, --flash-waits and --samples are for simulated chips; name one with --target"
        )
    samples = inputs.read_inputs(module, data)
    if not machine.is_chip:
        timings = timing.bench(
            module,
            samples,
            reference,
            backend=backend or machine.backend,
            threads=threads or 1,
            max_table_bytes=max_table_bytes,
        )
        _show_timings(timings, as_json)
        return
    check_table_bytes(module, max_table_bytes)
    found = find_backend(machine.backend).measure(module, samples, machine, request)
    if as_json:
        console.show_json(found.as_dict())
    else:
        console.show_prose(f"{found}\nEvery output has the interpreter's bits.")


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
    columns.show_data(headers[: len(rows[0])], rows, left=0)
    console.show("Median microseconds per sample, from NumPy in to NumPy out.")
