"""Checks a finished program with states on one long stream, where errors have time to add up."""

from __future__ import annotations

from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.checking.trials import POOR_DB
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.limits import table_bytes_limit
from tablenet_ir.ir.module import Module
from tablenet_ir.search.judge import Judge
from tablenet_ir.search.observe import interpreter_work
from tablenet_ir.search.original import Original

# Each of these two is a few seconds of the interpreter. The first bounds ops times frames.
_MOST_OPS = 80_000
_MOST_WORK = 4 * 10**9
_MOST_TABLE_BYTES = 2**27


def drift_report(original: Original, module: Module, min_db: float | None) -> tuple[str, str]:
    """A note on the stream, and a warning if it is poor. Both are empty without a state."""
    stream, size = original.stream, figures(module)
    if stream is None or size.table_bytes > min(_MOST_TABLE_BYTES, table_bytes_limit()):
        return "", ""
    affordable = min(_MOST_OPS // max(len(module.ops), 1), _MOST_WORK // interpreter_work(size))
    samples, wiring = [x[: max(affordable, 2)] for x in stream.inputs], stream.wiring
    outputs = wiring.record(Interpreter(module), [samples[at] for at in wiring.frames]).outputs
    accuracy = Judge(original, samples, None).score(outputs)
    worst = accuracy.worst
    which = "all" if accuracy.count == len(stream.inputs[0]) else "the first"
    found = f"{which} {accuracy.count:,} calibration frames as one stream, {worst}"
    note = f"On {found}."
    if worst.grade >= POOR_DB if min_db is None else accuracy.db >= min_db:
        return note, ""
    return note, (
        f"the program drifts from the float model: on {found}. Errors in a state add up from "
        "frame to frame; --bits 14 or --bits 16 gives the state more bits too"
    )
