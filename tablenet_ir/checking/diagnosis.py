"""Finds the model's tensor at which a program, or the imported graph, loses its fidelity."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence

import numpy as np
import onnx

from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.checking.solution import Solution
from tablenet_ir.checking.trials import Finding
from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.frontend.running import Change, Changes
from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.quantize.effects import Probe
from tablenet_ir.quantize.operands import map_coding, map_grid
from tablenet_ir.search.agreement import agreement
from tablenet_ir.search.judge import Judge
from tablenet_ir.search.original import SAME_MODEL_DB, Original, agreements
from tablenet_ir.search.realize import model_design
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError

_NEARLY_ALL_DB = 6.0  # an output this near to its final grade has a quarter of its final error
_FEW_SAMPLES = 4


def where_program_loses(original: Original, finding: Finding) -> str:
    """The first tensor by which the program has done much of its damage to the worst output.

    A tensor may look accurate and still ruin an output, as a variance near zero does. Tensors are
    therefore judged by their effect: the float graph is finished from the program's own values.
    """
    solution, output = finding.solution, finding.accuracy.worst
    probe = Probe(solution.problem.topology, finding.judge.samples)
    graph = probe.topology.graph
    at = [port.name for port in graph.outputs].index(output.output)
    inputs = [probe.clean[port.tensor] for port in graph.inputs]
    held = _held_tensors(solution.module, inputs, probe.clean)
    names, right = [name for name in probe.clean if name in held], probe.outputs({})
    names = [name for name in names if name not in graph.loops]  # those change turn by turn

    def has_lost(changes: Changes) -> bool:
        found = agreements(graph, probe.outputs(changes), right)[at]
        return found.grade <= output.grade + _NEARLY_ALL_DB

    def has_lost_by(last: int) -> bool:
        return has_lost({name: _giving(held[name]) for name in names[: last + 1]})

    first = bisect.bisect_left(range(len(names)), True, key=has_lost_by)
    lost = names[first] if first < len(names) else None
    # A function's table may give the next layer's codes at once, and then no op names its result.
    for node in itertools.takewhile(lambda node: node.name != lost, graph.nodes):
        rounded = None if node.name in held else _on_its_table(solution, node)
        if rounded and has_lost({node.name: rounded}):
            return _model_name(original.proto, node.name)
    return _model_name(original.proto, lost) if lost else output.output


def _on_its_table(solution: Solution, node: g.Node) -> Change | None:
    """For a function whose table is indexed by a uniform grid: the function as that rounds it."""
    problem = solution.problem
    if not isinstance(node, g.Map) or node.inputs[0] not in problem.calibration.stats:
        return None
    design = model_design(problem, solution.chosen)
    if design.floating or node.name in design.precision.wide:
        return None
    channels = len(problem.calibration.stats[node.inputs[0]].low)
    coding = map_coding(channels, design.fine_bits, node.name in design.precision.per_channel)
    grid = map_grid(problem.calibration, node, coding)
    return lambda x: node.evaluate(grid.round(x))


def _giving(value: Array) -> Change:
    return lambda *_: value


def _held_tensors(
    module: Module, inputs: Sequence[Array], tensors: dict[str, Array]
) -> dict[str, Array]:
    """The numbers that the program holds for those of the tensors that it names."""
    noted = {op.name: op for op in module.ops if isinstance(op, ops.Noted) and op.source in tensors}
    held = {}
    for name, value in Interpreter(module).trace(inputs):
        if (op := noted.get(name)) and value.size == tensors[op.source].size:
            numbers = op.minifloat.decode(value) if isinstance(op, ops.Encode) else value
            numbers = module.scope.array(op.step) * numbers + module.scope.array(op.offset)
            held[op.source] = numbers.reshape(tensors[op.source].shape).astype(np.float32)
    return held


def _model_name(model: onnx.ModelProto, name: str) -> str:
    """The model's own name for a tensor. Steps that the compiler adds have suffixes after dots."""
    known = {tensor for node in model.graph.node for tensor in node.output}
    known.update(value.name for value in model.graph.input)
    stem = name
    while stem not in known and "." in stem:
        stem = stem.rpartition(".")[0]
    return stem if stem in known else name


def where_import_differs(original: Original, judge: Judge, output: str) -> str:
    """The earliest tensor from which the graph and ONNX Runtime differ all the way to an output."""
    graph, samples = original.graph, [x[:_FEW_SAMPLES] for x in judge.samples]
    theirs = _runtime_tensors(original, samples)
    with np.errstate(all="ignore"):
        ours = dict(graph.trace(samples))
    # For each tensor that differs, where that began. One that the model lacks passes this on.
    began: dict[str, str] = {}
    for node in graph.nodes:
        earlier = next((began[name] for name in node.inputs if name in began), None)
        if node.name not in theirs or theirs[node.name].size != ours[node.name].size:
            began.update({node.name: earlier} if earlier else {})
        elif _differ(ours[node.name], theirs[node.name]):
            began[node.name] = earlier or node.name
    return began.get(next(port.tensor for port in graph.outputs if port.name == output), output)


def _runtime_tensors(original: Original, samples: Sequence[Array]) -> dict[str, Array]:
    """ONNX Runtime's values for the tensors that the graph has too, or none if it fails."""
    model = onnx.ModelProto()
    model.CopyFrom(original.proto)
    produced = (name for node in model.graph.node for name in node.output)
    names = [name for name in produced if name in original.graph.shapes]
    del model.graph.output[:]
    model.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    try:
        return dict(zip(names, Reference(model)(samples), strict=True))
    except TableNetError:
        return {}


def _differ(ours: Array, theirs: Array) -> bool:
    """The graph stores a tensor's elements in another order, so they are compared sorted."""
    found, right = (np.sort(x.reshape(len(ours), -1), axis=1) for x in (ours, theirs))
    return agreement("", found, right).db < SAME_MODEL_DB
