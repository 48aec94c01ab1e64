"""From an ONNX model to a module."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from tablenet_ir.design.candidate import Candidate
from tablenet_ir.ir import ops
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.samples import Samples
from tablenet_ir.request import Model, Request
from tablenet_ir.search.bounded import Search
from tablenet_ir.search.defaults import default_design
from tablenet_ir.search.judge import Accuracy, Judge
from tablenet_ir.search.observe import interpreter_work
from tablenet_ir.search.prediction import predicted_cost
from tablenet_ir.search.problem import Problem
from tablenet_ir.search.realize import realize
from tablenet_ir.search.settings import Settings
from tablenet_ir.search.sizes import memory_note
from tablenet_ir.search.space import Space
from tablenet_ir.support.arrays import Array, thinned
from tablenet_ir.support.errors import TableNetWarning
from tablenet_ir.support.sizes import format_size

_FAR_DB = 12.0
_SPOT_CHECK_WORK = 2 * 10**9
_SPOT_CHECK_BYTES = 2**27


@dataclass(frozen=True)
class Compiled:
    """`notes` are the sentences that report on the module."""

    module: Module
    notes: list[str]
    cost: float


def compile(
    model: Model,
    calibration: Samples | None = None,
    labels: Array | None = None,
    *,
    bits: int | Sequence[int] | None = None,
    chunk: int | Sequence[int] | None = None,
    planes: int | None = None,
    entry: str | None = None,
    format: str | None = None,
    order: str | None = None,
    signed: str | None = None,
    conv: str | None = None,
    block: int | None = None,
    rounding: str | None = None,
    seed: int | None = None,
    layers: Mapping[str | int, Mapping[str, object]] | None = None,
    target: str = "host",
    budget: str | int | None = None,
    max_drop: float | None = None,
    min_db: float | None = None,
    hold_out: bool = False,
    dims: Mapping[str, int] | None = None,
    logits: bool = False,
    flash: str | int | None = None,
    ram: str | int | None = None,
) -> Module:
    """Compile an ONNX model. The keywords mirror the flags of `tablenet compile`.

    The report that the command prints goes to the "tablenet_ir" logger, at level INFO.
    """
    pins = {"bits": bits, "chunk": chunk, "planes": planes, "entry": entry, "format": format}
    pins |= {"order": order, "signed": signed, "conv": conv, "block": block}
    settings = Settings.of(pins | {"rounding": rounding, "seed": seed})
    goals = (target, budget, max_drop, min_db, hold_out)
    compiled = fulfil(
        Request(
            model, calibration, labels, settings, layers or {}, *goals, dims, logits, flash, ram
        )
    )
    for note in compiled.notes:
        logging.getLogger("tablenet_ir").info("%s", note)
    return compiled.module


def fulfil(request: Request) -> Compiled:
    prepared, bound, limits = request.prepare(), request.bound, request.limits
    problem, accuracy, checks = prepared.problem, None, 1
    if bound is None and not limits.limited:
        chosen = default_design(problem)
        module = realize(problem, chosen)
    else:
        search = Search(Space(problem), limits)
        if bound and prepared.steering and prepared.checking:
            found = search.within(bound, prepared.steering, prepared.checking)
            accuracy, checks = found.accuracy, found.checks
        else:
            found = search.near_best()
        chosen, module = search.space.chosen(found.choice), found.module
    cost = predicted_cost(problem.target, module)
    target = problem.target
    notes = [f"Predicted cost on {target.name}: {cost:,.0f} {target.costs.unit} a sample."]
    if (padded := sum(target.costs.stored_bytes(c.workload) for c in chosen)) > limits.budget:
        notes.append(f"This target pads the tables to {format_size(padded)} when it runs them.")
    if target.is_chip:
        notes.append(memory_note(module, target))
    if prepared.checking:
        accuracy = accuracy or prepared.checking.measure(module)
        again = f" It is design number {checks} that they checked." if checks > 1 else ""
        notes.append(f"On {accuracy.count:,} held-out samples: {accuracy} (95% intervals).{again}")
    elif accuracy := _spot_check(problem, prepared.labels, module):
        notes.append(f"On {accuracy.count:,} calibration samples: {accuracy}.")
    elif not problem.samples and any(isinstance(op, ops.Encode) for op in module.ops):
        notes.append(_without_calibration(chosen))
    if accuracy and accuracy.db < _FAR_DB and bound is None:
        warnings.warn(
            f"the program is far from the float model ({accuracy.db:.1f} dB); raise the bits, the "
            "entry type or the budget, and see where it errs with tablenet eval --reference",
            TableNetWarning,
            stacklevel=3,
        )
    header = replace(module.header, model=request.model_name, flags=request.flags)
    return Compiled(replace(module, header=header), notes, cost)


def _spot_check(problem: Problem, labels: Array | None, module: Module) -> Accuracy | None:
    """The program on as many calibration samples as take about a second, if it is small enough."""
    size = figures(module)
    count = min(_SPOT_CHECK_WORK // interpreter_work(size), 256)
    if not problem.samples or not count or size.table_bytes > _SPOT_CHECK_BYTES:
        return None
    samples = [thinned(x, count) for x in problem.samples]
    judge = Judge(problem.graph, samples, None if labels is None else thinned(labels, count))
    found = judge.measure(module)
    return found if found.labelled else replace(found, drop=None)  # it may not be a classifier


def _without_calibration(chosen: Sequence[Candidate]) -> str:
    """What sample data would gain, taking 8 bits in two halves and i16 entries for comparison."""
    layers = [choice.workload for choice in chosen]
    now = sum(layer.stored_bytes for layer in layers)
    fixed = sum(layer.groups * layer.inputs * layer.width * 15 * 2 for layer in layers)
    sizes = f" Tables would take about {format_size(fixed)} or less, not {format_size(now)}."
    return (
        "Without sample data, activations are floats. With --calib they become fixed point: "
        "integers only, fewer lookups, the same bits on every backend, and C output."
        + (sizes if fixed < now else "")
    )
