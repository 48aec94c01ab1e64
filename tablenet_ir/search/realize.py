"""Turns a choice of candidates into a module: lowering, then the passes."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from tablenet_ir.design.candidate import Candidate
from tablenet_ir.design.layer import ModelDesign
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.header import Header
from tablenet_ir.ir.limits import table_bytes_limit
from tablenet_ir.ir.module import Module
from tablenet_ir.lowering.lower import lower
from tablenet_ir.passes.base import Pass
from tablenet_ir.passes.choose_partitions import ChoosePartitions
from tablenet_ir.passes.drop_dead import DropDead
from tablenet_ir.passes.fold_biases import FoldBiases
from tablenet_ir.passes.halve_tables import HalveTables
from tablenet_ir.passes.narrow_entries import NarrowEntries
from tablenet_ir.passes.pipeline import run_passes
from tablenet_ir.passes.share_tables import ShareTables
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.rounding import NARROW_BITS
from tablenet_ir.quantize.states import state_grids
from tablenet_ir.quantize.trained import is_trained
from tablenet_ir.search.observe import observer
from tablenet_ir.search.problem import Problem

_FEWEST_FUNCTION_BITS = 8
_HOST_FUNCTION_BITS, _CHIP_FUNCTION_BITS = (12, 16), (8, 12)  # usually at most, and never more
_TIDYING = (FoldBiases(), ShareTables())
_LEAST_DEAD = 0.1  # fewer are not worth the odd widths that they leave


def model_design(problem: Problem, chosen: Sequence[Candidate]) -> ModelDesign:
    """`chosen` has one candidate per group of tied layers."""
    groups = zip(problem.topology.ties, chosen, strict=True)
    layers = {node.name: choice.design for tied, choice in groups for node in tied}
    codings = [layer.coding for layer in layers.values() if isinstance(layer.coding, Coding)]
    # A codebook is about as accurate as evenly spaced codes with one more bit.
    widths = (coding.bits + coding.codebook for coding in codings)
    widest = max(widths, default=max(problem.common.bits or (10,)))
    fine_bits = function_bits(problem, widest)
    grids = state_grids(problem.graph, problem.calibration, problem.samples, widest)
    if not problem.samples or problem.common.is_minifloat:
        return ModelDesign(layers, fine_bits, floating=True, state_grids=grids)
    return ModelDesign(layers, fine_bits, precision=problem.precision(fine_bits), state_grids=grids)


def function_bits(problem: Problem, widest: int) -> int:
    """The bits of function tables, products and pooled sums: two more than the widest layer's.

    Their tables double with each bit, so they pass the usual limit only when that is asked for.
    """
    usual, most = _CHIP_FUNCTION_BITS if problem.target.is_chip else _HOST_FUNCTION_BITS
    asked = max(problem.common.bits or (0,))
    # Each bit that is asked for past 12 raises the limit by one.
    limit = usual + max(asked - _HOST_FUNCTION_BITS[0], 0)
    return min(min(max(widest + 2, _FEWEST_FUNCTION_BITS), limit) + problem.finer, most)


def realize(
    problem: Problem, chosen: Sequence[Candidate], searched: bool = False, tuned: bool = True
) -> Module:
    """The program with these designs.

    A `searched` design is kept exactly, since its size was counted, and has every entry type
    written out. Otherwise only pinned types are, which leaves room for hand edits, and the chooser
    has another look at the finished tables. Without `tuned`, narrow entries are fitted without
    running the samples.
    """
    design = model_design(problem, chosen)
    lowered = lower(problem.topology, problem.calibration, design)
    designs = {table: design.layers[name] for name, table in lowered.tables.items()}
    settings = {table: problem.settings[name] for name, table in lowered.tables.items()}
    module = replace(lowered.module, header=Header(target=problem.target.name))
    passes: list[Pass] = [ShareTables(), DropDead(_LEAST_DEAD)]
    module = run_passes(module, [*passes, ChoosePartitions(designs=designs)] if designs else passes)

    untyped = {table for table in designs if not (searched or settings[table].entry)}
    # An error that tips one of a quantized model's own roundings upsets all later layers.
    is_delicate = (
        problem.samples and problem.keeps_own_rounding and not is_trained(problem.topology)
    )
    delicate = set(designs) if is_delicate else set()
    entries = {
        table: layer.entry
        for table, layer in designs.items()
        if table not in untyped or table in delicate or layer.entry.bits <= NARROW_BITS
    }
    halved = {table for table, layer in designs.items() if layer.symmetric}
    passes = (
        [NarrowEntries(entries=entries, unwritten=untyped, delicate=delicate)] if entries else []
    )
    passes.append(HalveTables(tables=halved))
    runnable = tuned and problem.samples and figures(module).table_bytes <= table_bytes_limit()
    module = run_passes(module, passes, observe=observer(problem.samples) if runnable else None)
    module = run_passes(module, _TIDYING)
    if searched:
        return module
    return _reconsidered(module, {t for t in designs if not settings[t].leaves_partition_open})


def _reconsidered(module: Module, pinned: Collection[str]) -> Module:
    """The module with the partitions that choose-partitions would give it.

    Designs were chosen on estimates. Now that entries are known and dead inputs are gone, the same
    chooser sometimes finds a clearly better partition.
    """
    changed = run_passes(module, [ChoosePartitions(leave=pinned)])
    return module if changed == module else run_passes(changed, _TIDYING)
