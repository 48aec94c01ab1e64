"""Finds the subcommand, runs it, and turns every failure into a message."""

from __future__ import annotations

import importlib
import io
import os
import sys
from collections.abc import Sequence
from importlib import metadata
from typing import Annotated, NoReturn

import typer

from tablenet_ir.cli import console
from tablenet_ir.ir.errors import ProgramError
from tablenet_ir.support.errors import TableNetError

# Each is a module of this package with a function `command`.
COMMANDS = (
    *("compile", "run", "eval", "inspect", "trace", "opt", "edit"),
    *("check", "fmt", "emit", "explore", "bench"),
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"tablenet {metadata.version('tablenet-ir')}")
        raise typer.Exit


def _tablenet(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Compile ONNX models to lookup tables, for inference without a multiplier."""


def application(names: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        callback=_tablenet,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in names:
        app.command(name)(importlib.import_module(f"tablenet_ir.cli.{name}").command)
    return app


def run(arguments: Sequence[str]) -> NoReturn:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # the caller has closed it
            setattr(sys, name, io.TextIOWrapper(io.BytesIO()))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            _dispatch(arguments)
        finally:
            sys.stdout.flush()
    except ProgramError as error:
        console.show_faults(error.diagnostics)
    except TableNetError as error:
        console.show_error(str(error))
    except BrokenPipeError:
        _discard_output()
    except OSError as error:
        _discard_output()
        place = f"{error.filename}: " if error.filename else ""
        console.show_error(place + (error.strerror or str(error)))
    except MemoryError:
        console.show_error("out of memory; use fewer samples or smaller tables")
    sys.exit(1)


def _dispatch(arguments: Sequence[str]) -> None:
    # Importing only the command that runs keeps onnx and TVM out of the others' start-up.
    wanted = [name for name in arguments[:1] if name in COMMANDS] or COMMANDS
    with console.showing_warnings(), console.showing_progress():
        application(wanted)(arguments, prog_name="tablenet")


def _discard_output() -> None:
    """Keep Python from failing again at exit, when it flushes an output that has failed."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
