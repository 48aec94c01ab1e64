"""Predicts what a finished program takes on a target, from the program alone."""

from __future__ import annotations

from tablenet_ir.backends.fusion import fuse
from tablenet_ir.design.workload import workload_in
from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.sums import find_sums
from tablenet_ir.targets import Target

# These are outside the integer program, are only another view of a value, or are part of a layer.
_FREE = (ops.Reshape, ops.Quantize, ops.Dequantize, ops.Index, ops.Window, ops.Loop, ops.End)


def predicted_cost(target: Target, module: Module) -> float:
    """What one sample costs, in the unit of the target's cost model: layers, then other ops."""
    sums, turns = find_sums(module).values(), module.scope.turns
    layers = sum(turns(s.name) * target.costs.cost(workload_in(module, s)) for s in sums)
    in_sums = {name for total in sums for name in total.members}
    values, elements = module.scope.values, 0
    for step in fuse(module):
        if isinstance(step, ops.Op) and not isinstance(step, _FREE) and step.name not in in_sums:
            touched = (step.name,) if isinstance(step, ops.LoopOp) else (step.name, *step.uses)
            elements += turns(step.name) * max(values[n].size for n in touched if n in values)
    return layers + elements * target.costs.element_cost()
