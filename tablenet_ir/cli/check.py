"""`tablenet check`"""

from __future__ import annotations

import warnings

import tablenet_ir
from tablenet_ir.cli import console, options
from tablenet_ir.editing.audit import warn_about_edits
from tablenet_ir.ir.figures import check_table_bytes
from tablenet_ir.targets import recorded_target


def command(program: options.Program) -> None:
    """Report every error in a program, and warn about edits that make its results wrong."""
    module = tablenet_ir.load(program)
    recorded_target(module)
    try:
        check_table_bytes(module)
    except tablenet_ir.TableNetError as refusal:
        message = f"the program is valid, but too large to run: {refusal}"
        warnings.warn(message, tablenet_ir.TableNetWarning, stacklevel=1)
    verdict = "valid, but see the warnings" if warn_about_edits(module) else "ok"
    console.show(f"{program}: {verdict}")
