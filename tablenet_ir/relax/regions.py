"""Finds the parts of a Relax function that can become tables."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import onnx
import tvm
from tvm import relax

from tablenet_ir.frontend.graph import Graph, Linear
from tablenet_ir.frontend.onnx_import import NodeErrors, import_onnx
from tablenet_ir.frontend.refusals import Unsupported, refuse_if
from tablenet_ir.relax.attributes import WatchedCall
from tablenet_ir.relax.operators import CONVERTERS, name_of
from tablenet_ir.relax.writer import Writer, shape_of
from tablenet_ir.support.errors import TableNetError


@dataclass(eq=False)
class Step:
    """A binding, followed by those that unpack it if it is a tuple. `reason` says why it stays."""

    bindings: list[Any]
    reason: str = ""

    @property
    def value(self) -> Any:
        return self.bindings[0].value

    @property
    def results(self) -> list[Any]:
        return [binding.var for binding in self.bindings[1:] or self.bindings]

    @property
    def operator(self) -> str:
        if isinstance(self.bindings[0], relax.MatchCast):
            return "match_cast"
        if isinstance(self.value, relax.Call) and isinstance(self.value.op, tvm.ir.Op):
            return name_of(self.value)
        return type(self.value).__name__.lower()

    def write(self, writer: Writer) -> None:
        refuse_if(self.operator not in CONVERTERS, "the operator is not supported")
        call = WatchedCall(self.value)
        written = CONVERTERS[self.operator](writer, call)
        call.require_understood(self.operator)
        if isinstance(written, str):
            writer.define(self.bindings[0].var, written)
            return
        refuse_if(len(self.bindings) == 1, "its tuple is used as a whole")
        for binding in self.bindings[1:]:
            refuse_if(binding.value.index >= len(written), "it has a second result in use")
            writer.define(binding.var, writer.node("Identity", written[binding.value.index]))


@dataclass(frozen=True, eq=False)
class Region:
    """Steps that can be replaced by one call at the place of the last."""

    steps: Sequence[Step]
    inputs: Sequence[Any]
    outputs: Sequence[Any]
    model: onnx.ModelProto
    graph: Graph = field(repr=False)

    @classmethod
    def of(
        cls, steps: Sequence[Step], outputs: Sequence[Any], constants: Mapping[Any, Step]
    ) -> Region:
        """Raises `Unsupported`, with the frontend's reason where it is the one to refuse."""
        writer = Writer()
        for step in [*_constant_steps(steps, constants), *steps]:
            step.write(writer)
        model = writer.model(outputs)
        batches = {_batch(x) for x in (*writer.inputs, *outputs)}
        refuse_if(len(batches) > 1, "its tensors do not share one batch size")
        try:
            graph = import_onnx(model)
        except NodeErrors as error:
            raise Unsupported("; ".join(str(fault.error) for fault in error.faults)) from None
        except TableNetError as error:
            raise Unsupported(str(error).removeprefix("cannot compile the model: ")) from None
        ports = zip((*graph.inputs, *graph.outputs), (*writer.inputs, *outputs), strict=True)
        counts = {_sample_count(x, math.prod(port.shape)) for port, x in ports}
        refuse_if(len(counts) > 1, "TVM and ONNX disagree on its shape")
        return cls(steps, writer.inputs, outputs, model, graph)

    @property
    def operators(self) -> tuple[str, ...]:
        return tuple(step.operator for step in self.steps)

    @property
    def samples(self) -> Any:
        """How many samples one call of the function holds: a number or a variable."""
        batch = _batch(self.inputs[0])
        if batch is not None:
            return batch
        return math.prod(shape_of(self.inputs[0])) // math.prod(self.graph.inputs[0].shape)


def _constant_steps(steps: Sequence[Step], constants: Mapping[Any, Step]) -> list[Step]:
    """The steps that compute the constants which these read, each after its own."""
    found: dict[Step, None] = {}
    for step in steps:
        for source in (constants[x] for x in _reads(step.value) if x in constants):
            if source not in found:
                found |= dict.fromkeys([*_constant_steps([source], constants), source])
    return list(found)


def _batch(x: Any) -> Any:
    """The symbolic size of a tensor's first axis, or None."""
    return next((n for n in shape_of(x) if not isinstance(n, int)), None)


def _sample_count(x: Any, elements: int) -> float:
    return math.prod(n for n in shape_of(x) if isinstance(n, int)) / elements


def _reads(expr: Any) -> list[Any]:
    return list(relax.analysis.free_vars(expr))


class Survey:
    """The steps of each of a function's blocks, and the regions among them."""

    def __init__(self, function: Any) -> None:
        self._readers: dict[Any, list[Any]] = defaultdict(list)
        for block in function.body.blocks:
            for binding in block.bindings:
                for variable in _reads(binding.value):
                    self._readers[variable].append(binding)
        for variable in _reads(function.body.body):
            self._readers[variable].append(None)
        inputs = int(function.attrs.get("num_input", len(function.params)))
        self._weights = set(function.params[inputs:])
        self.constants: dict[Any, Step] = {}  # results that depend on no parameter
        self.blocks = [list(self._steps(block)) for block in function.body.blocks]
        groups = [group for steps in self.blocks for group in _groups(steps)]
        self.regions = [region for group in groups if (region := self._region(group))]

    @property
    def left(self) -> list[Step]:
        """The work that stays with TVM."""
        return [
            step
            for steps in self.blocks
            for step in steps
            if step.reason
            and step.results[0] not in self.constants
            and not isinstance(step.value, relax.Var | relax.Tuple)
        ]

    def _steps(self, block: Any) -> Iterator[Step]:
        waiting = dict.fromkeys(block.bindings)
        for binding in block.bindings:
            if binding not in waiting:
                continue
            step, readers = Step([binding]), self._readers[binding.var]
            if all(r in waiting and isinstance(r.value, relax.TupleGetItem) for r in readers):
                step.bindings += readers
                for reader in readers:
                    del waiting[reader]
            step.reason = self._objection(step)
            yield step

    def _objection(self, step: Step) -> str:
        reads = _reads(step.value)
        if self._weights.intersection(reads):
            if self._weights.issuperset(reads):
                self._weights.update(step.results)
            return "its weights are parameters; bind them first, with relax.transform.BindParams"
        try:
            if all(x in self.constants for x in reads):
                step.write(Writer())
                self.constants.update(dict.fromkeys(step.results, step))
                return "it is constant; the regions that read it hold a copy"
            Region.of([step], step.results, self.constants)
        except Unsupported as error:
            return str(error)
        return ""

    def _region(self, steps: Sequence[Step]) -> Region | None:
        inside = {binding for step in steps for binding in step.bindings}
        results = (y for step in steps for y in step.results)
        try:
            outputs = [y for y in results if set(self._readers[y]) - inside]
            region = Region.of(steps, outputs, self.constants)
            has_layer = any(isinstance(node, Linear) for node in region.graph.nodes)
            refuse_if(not has_layer, "its region has no layer with constant weights")
        except Unsupported as error:
            for step in steps:
                step.reason = str(error)
            return None
        return region


def _groups(steps: Sequence[Step]) -> list[list[Step]]:
    """Connected supported steps. A group takes no more once a step outside has read from it."""
    position = {step: n for n, step in enumerate(steps)}
    groups: dict[Step, list[Step]] = {}  # each under the step that began it
    growing: dict[Any, Step] = {}  # the group of each variable, while it is open
    for step in steps:
        touched = list(dict.fromkeys(growing[x] for x in _reads(step.value) if x in growing))
        if step.reason:
            for member in (member for key in touched for member in groups[key]):
                for variable in member.results:
                    del growing[variable]
            continue
        key, *others = touched or [step]
        joining = [*(member for other in others for member in groups.pop(other)), step]
        groups.setdefault(key, []).extend(joining)
        growing.update((y, key) for member in joining for y in member.results)
    return [sorted(group, key=position.__getitem__) for group in groups.values()]
