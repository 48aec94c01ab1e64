"""Starts the `tablenet` command, in such a way that Ctrl-C never shows a traceback.

Nothing slow may be imported at the top of this file, since Ctrl-C is not yet handled there.
"""

from __future__ import annotations

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import NoReturn

INTERRUPTED = 130  # the exit status by which shells report Ctrl-C


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    try:
        from tablenet_ir.cli.interrupts import noticing_interrupts

        with noticing_interrupts():
            from tablenet_ir.cli.application import run

            run(sys.argv[1:] if arguments is None else list(arguments))
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
