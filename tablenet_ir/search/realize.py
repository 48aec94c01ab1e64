"""Turns a choice of candidates into a module: lowering, then the passes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tablenet_ir.backends.fusion import fuse
from tablenet_ir.design.layer import ModelDesign
from tablenet_ir.ir import ops
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.header import Header
from tablenet_ir.ir.limits import table_bytes_limit
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.sums import find_sums
from tablenet_ir.lowering.lower import lower
from tablenet_ir.passes.base import Pass
from tablenet_ir.passes.choose_partitions import ChoosePartitions, Cut
from tablenet_ir.passes.drop_dead import DropDead
from tablenet_ir.passes.fold_biases import FoldBiases
from tablenet_ir.passes.halve_tables import HalveTables
from tablenet_ir.passes.narrow_entries import NarrowEntries
from tablenet_ir.passes.pipeline import run_passes
from tablenet_ir.passes.share_tables import ShareTables
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.search.candidates import Candidate
from tablenet_ir.search.observe import observer
from tablenet_ir.search.problem import Problem

_LEAST_DEAD = 0.1  # fewer are not worth the odd widths that they leave
_FREE = (ops.Reshape, ops.Quantize, ops.Dequantize, ops.Index, ops.Window)


def plan_of(problem: Problem, design: Sequence[Candidate]) -> ModelDesign:
    """`design` has one candidate per group of tied layers."""
    groups = zip(problem.topology.ties, design, strict=True)
    layers = {node.name: choice.plan for tied, choice in groups for node in tied}
    codings = [plan.coding for plan in layers.values() if isinstance(plan.coding, Coding)]
    widest = max((coding.bits for coding in codings), default=max(problem.common.bits or (10,)))
    # A microcontroller has no room for large function tables.
    fine_bits = min(max(widest + 2, 8), 8 if problem.target.is_chip else 12)
    return ModelDesign(
        layers, fine_bits, floating=not problem.samples or problem.common.is_minifloat
    )


def realize(
    problem: Problem, design: Sequence[Candidate], typed: bool = False, tuned: bool = True
) -> Module:
    """`typed` writes every entry type out; otherwise only pinned and narrow ones, which leaves
    room for hand edits. Without `tuned`, narrow entries are fitted without running the samples.
    """
    plan = plan_of(problem, design)
    lowered = lower(problem.topology, problem.calibration, plan)
    cuts, entries, halved, free = {}, {}, set(), set()
    for name, table in lowered.tables.items():
        layer, settings = plan.layers[name], problem.settings[name]
        cuts[table] = Cut(layer.chunk, layer.planes, layer.order, trim=bool(layer.widths))
        if typed or settings.entry or layer.entry.bits <= 8:
            entries[table] = layer.entry
        if not (typed or settings.entry):
            free.add(table)
        if layer.symmetric:
            halved.add(table)
    passes: list[Pass] = [ShareTables(), DropDead(_LEAST_DEAD)]
    if cuts:
        passes.append(ChoosePartitions(cuts=cuts))
    module = replace(lowered.module, header=Header(target=problem.target.name))
    module = run_passes(module, passes)
    passes = [NarrowEntries(entries=entries, unwritten=free)] if entries else []
    passes += [HalveTables(tables=halved), FoldBiases(), ShareTables()]
    runnable = tuned and problem.samples and figures(module).table_bytes <= table_bytes_limit()
    return run_passes(module, passes, observe=observer(problem.samples) if runnable else None)


def predicted_cost(problem: Problem, design: Sequence[Candidate], module: Module) -> float:
    """What one sample costs on the target: the layers, and the ops outside their kernels."""
    groups = zip(problem.topology.ties, design, strict=True)
    layers = sum(len(tied) * problem.target.costs.cost(choice.design) for tied, choice in groups)
    in_sums = {name for total in find_sums(module).values() for name in total.members}
    values, elements = module.scope.values, 0
    for step in fuse(module):
        if isinstance(step, ops.Op) and not isinstance(step, _FREE) and step.name not in in_sums:
            elements += max(values[name].size for name in (step.name, *step.uses) if name in values)
    return layers + elements * problem.target.costs.element_cost()
