"""From an ONNX model to a module."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tablenet_ir.checking.outcome import checked_solution
from tablenet_ir.checking.preparation import preparation_warning
from tablenet_ir.checking.solution import Solution
from tablenet_ir.design.candidate import Candidate
from tablenet_ir.intake import take_in
from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.notes import with_notes
from tablenet_ir.request import Request
from tablenet_ir.search.prediction import predicted_cost
from tablenet_ir.search.sizes import memory_note
from tablenet_ir.support.errors import TableNetError, TableNetWarning
from tablenet_ir.support.sizes import format_size
from tablenet_ir.targets.reach import FLASH_IN_REACH, beyond_reach


@dataclass(frozen=True)
class Compiled:
    """A program, the sentences that report on it, and its predicted cost on its target."""

    module: Module
    notes: list[str]
    cost: float


def fulfil(request: Request) -> Compiled:
    """Build the program, check it against the original model, and warn if it is poor."""
    intake = take_in(request)
    request = intake.request
    outcome = checked_solution(request)
    if request.flash is None and _is_beyond_reach(outcome.solution):
        with contextlib.suppress(TableNetError):  # the report then says why it cannot be built
            smaller = replace(request, flash=FLASH_IN_REACH)
            outcome, request = checked_solution(smaller), smaller
            note = f"--flash {FLASH_IN_REACH} was applied, since this core's pointers have 16 bits."
            outcome.notes.insert(0, note)
    module, chosen = intake.named(outcome.solution.module), outcome.solution.chosen
    target = outcome.solution.problem.target
    cost = predicted_cost(target, module)
    notes = [f"Predicted cost on {target.name}: {cost:,.0f} {target.costs.unit} a sample."]
    padded = sum(target.costs.stored_bytes(choice.workload) for choice in chosen)
    if padded > request.limits.budget:
        notes.append(f"This target pads the tables to {format_size(padded)} when it runs them.")
    if target.is_chip:
        notes.append(memory_note(module, target))
    notes += [*intake.notes, *outcome.notes]
    if request.calibration is None and any(isinstance(op, ops.Encode) for op in module.ops):
        notes.append(_without_calibration(chosen))
    if outcome.warning:
        warnings.warn(outcome.warning, TableNetWarning, stacklevel=3)
    if request.labels is not None and (doubt := preparation_warning(intake, module)):
        warnings.warn(doubt, TableNetWarning, stacklevel=3)
    header = replace(module.header, model=request.model_name, flags=request.flags)
    return Compiled(with_notes(replace(module, header=header)), notes, cost)


def _is_beyond_reach(solution: Solution) -> bool:
    """Whether a core with 16-bit pointers would be unable to read the program's tables."""
    target = solution.problem.target
    sizes = [target.costs.stored_bytes(choice.workload) for choice in solution.chosen]
    return bool(beyond_reach(target.tuning, sizes))


def _without_calibration(chosen: Sequence[Candidate]) -> str:
    """Says what samples would gain. The size is that of 8 bits in two lookups of i16 entries."""
    layers = [choice.workload for choice in chosen]
    now = sum(layer.stored_bytes for layer in layers)
    fixed = sum(layer.groups * layer.inputs * layer.width * 15 * 2 for layer in layers)
    sizes = f" Its tables would shrink from {format_size(now)} to about {format_size(fixed)}."
    return (
        "No samples were given, so activations are floats. With --calib they become fixed point. "
        "The program then needs fewer lookups, gives the same bits on every backend, and can be "
        "emitted as C." + (sizes if fixed < now else "")
    )
