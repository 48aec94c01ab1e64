"""Finds other flags under which a poor or impossible request works, by trying them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from tablenet_ir.checking.mending import AIM_DB, Goal, first_attempt, mended, pins_precision
from tablenet_ir.checking.remedies import Remedy
from tablenet_ir.checking.trials import POOR_DB, Attempt, Trials
from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.ir import ops
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.module import Module
from tablenet_ir.request import Request
from tablenet_ir.search.settings import MAX_BITS, Settings
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.sizes import format_size

_SIZES = ("budget", "flash", "ram")
_DB_PER_BIT = 6.0
_LARGE_SHARE = 0.25  # of what a program stores


def working_flags(trials: Trials, poor: Attempt) -> str:
    """A sentence on the first change of flags that gives a good program, or on those that fail."""
    failed = []
    most = 1 if trials.is_long else None
    for change, request in itertools.islice(_alternatives(trials, poor), most):
        attempt = _outcome(request)
        if attempt and attempt.grade >= POOR_DB:
            size = format_size(figures(attempt.solution.module).stored_bytes)
            worst = attempt.worst.accuracy.worst
            return f"To mend this, compile {change}: then {worst}, and the program stores {size}."
        failed.append(change)
    return f"Compiling {', or '.join(failed)} is not enough." if failed else ""


def _alternatives(trials: Trials, poor: Attempt) -> Iterator[tuple[str, Request]]:
    """Requests that may do better, the nearest to the user's own first."""
    request = trials.request
    has_softmax = ends_in_softmax(trials.original.graph)
    logits = "with --logits, which leaves out the final Softmax", replace(request, logits=True)
    sizes = [f"--{name}" for name in _SIZES if getattr(request, name) is not None]
    unlimited = replace(request, budget=None, flash=None, ram=None)
    if has_softmax and request.limits.limited:
        yield logits
    if (bits := request.settings.bits) and max(bits) < MAX_BITS:
        missing = math.ceil(min(AIM_DB - poor.grade, 100) / _DB_PER_BIT)
        more = min(max(bits) + missing, MAX_BITS)
        settings = replace(request.settings, bits=(more,))
        yield f"with --bits {more}", replace(request, settings=settings)
    if sizes:
        yield f"without {' and '.join(sizes)}", unlimited
    if pins_precision(request):
        flags = [f"--{key}" for key in request.settings.pinned()]
        flags += ["--layer"] * bool(request.layers) + sizes
        free = replace(unlimited, settings=Settings(), layers={})
        yield f"without {', '.join(flags)}", free
    if has_softmax and not request.limits.limited:
        yield logits
    problem = trials.prepared.problem
    is_free = not (request.searches or pins_precision(request) or problem.target.is_chip)
    if is_free and problem.samples:
        floats = replace(request.settings, format="binary16", entry="f32")
        yield "with --format binary16 --entry f32", replace(request, settings=floats)


def _outcome(request: Request) -> Attempt | None:
    """The program that a request gives, if it gives one that can be checked."""
    try:
        trials = Trials(request)
        attempt = first_attempt(trials)
    except TableNetError:
        return None
    if not attempt.findings:
        return None
    if request.searches or pins_precision(request):
        return attempt
    return mended(trials, attempt, Goal.of_grade(AIM_DB))[0]


def logits_advice(trials: Trials) -> str:
    """A sentence for a request that fits no design, if a final Softmax takes part of the room."""
    if not (trials.request.limits.limited and ends_in_softmax(trials.original.graph)):
        return ""
    advice = "The tables of the final Softmax take part of the room, and --logits leaves them out"
    try:
        Trials(replace(trials.request, logits=True)).attempt(Remedy())
    except TableNetError:
        return f"{advice}, though that alone is not enough"
    return f"{advice}; with it, this request is met"


def softmax_note(trials: Trials, module: Module) -> str:
    """A sentence on a final Softmax that takes a large share of a limited size."""
    if not (trials.request.limits.limited and ends_in_softmax(trials.original.graph)):
        return ""
    # A Softmax begins by finding the largest logit.
    starts = [at for at, op in enumerate(module.ops) if isinstance(op, ops.ReduceMax)]
    tail = module.ops[starts[-1] :] if starts else ()
    tables = {op.table for op in tail if isinstance(op, ops.Map)}
    size = sum(module.scope.tables[name].stored_bytes for name in tables)
    if size < _LARGE_SHARE * figures(module).stored_bytes:
        return ""
    return (
        f"The final Softmax takes {format_size(size)} of tables. --logits leaves it out, which "
        "frees that room and keeps the order of the classes."
    )


def ends_in_softmax(graph: g.Graph) -> bool:
    """Whether an output is a Softmax's result, at most moved or rounded."""
    nodes = Topology(graph).nodes
    for port in graph.outputs:
        node = nodes.get(port.tensor)
        kinds = set()
        while isinstance(node, g.Reshape | g.Transpose | g.Quantize | g.Affine):
            kinds.add(type(node))
            node = nodes.get(node.inputs[0])
        if isinstance(node, g.Softmax) and (g.Quantize in kinds or g.Affine not in kinds):
            return True
    return False
