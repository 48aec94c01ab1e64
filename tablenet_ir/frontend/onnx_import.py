"""ONNX to the float graph, as a function of one sample."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx

from tablenet_ir.frontend.fixed_inputs import symbolic_sizes, with_fixed_inputs
from tablenet_ir.frontend.graph import Constant, Graph, Port
from tablenet_ir.frontend.layout import Batch, Layout
from tablenet_ir.frontend.loading import ModelSource, all_nodes, describe, load_model
from tablenet_ir.frontend.refusals import MixesSamples, Unsupported, refuse_if
from tablenet_ir.frontend.signature import Declared, SampleShapes, pinned_inputs, port_dtype
from tablenet_ir.frontend.simplify import simplify
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.frontend.translation import Fault, Lost, Scope, Translation
from tablenet_ir.support.arrays import Shape
from tablenet_ir.support.errors import TableNetError

# The size tried for a symbolic batch. Models are unlikely to hold it as a size of their own.
_TRIAL_BATCH = 13


class NodeErrors(TableNetError):
    """Every node of a model that cannot be imported."""

    def __init__(self, heading: str, faults: Sequence[Fault]) -> None:
        super().__init__(heading + "".join(f"\n  {fault}" for fault in faults))
        self.heading, self.faults = heading, faults


def import_onnx(
    model: ModelSource,
    *,
    sample_shapes: SampleShapes | None = None,
    dims: Mapping[str, int] | None = None,
    logits: bool = False,
    const: Mapping[str, object] | None = None,
) -> Graph:
    """The simplified graph of a model.

    Symbolic sizes other than the batch come from `dims`, or else from `sample_shapes`, the shapes
    of the calibration arrays by name or in order. `logits` drops a final Softmax or LogSoftmax.
    `const` gives some inputs a fixed value.
    """
    proto, dims = load_model(model), dims or {}
    try:
        if const:
            whole, proto = proto, load_model(with_fixed_inputs(proto, const, dims))
            gone = symbolic_sizes(whole) - symbolic_sizes(proto)
            dims = {name: size for name, size in dims.items() if name not in gone}
        graph = _one_sample(proto, pinned_inputs(proto.graph, sample_shapes, dims))
        return simplify(graph, logits)
    except NodeErrors as error:
        heading = f"cannot compile {describe(model)}: {error.heading}"
        raise NodeErrors(heading, error.faults) from None
    except TableNetError as error:
        raise TableNetError(f"cannot compile {describe(model)}: {error}") from None


def _one_sample(model: onnx.ModelProto, inputs: Sequence[Declared]) -> Graph:
    if inputs[0].batch_axis is not None:
        return _from_any_batch(model, inputs)
    leading = {x.shape(1)[:1] for x in inputs}
    if len(leading) == 1 and (rows := math.prod(leading.pop())) > 1:
        try:
            return _translate(model, inputs, rows)
        except NodeErrors:
            pass  # the rows are not independent, so the whole tensor is one sample
    return _translate(model, inputs, 1)


def _from_any_batch(model: onnx.ModelProto, inputs: Sequence[Declared]) -> Graph:
    """A model with a symbolic batch has to treat a sample among others as it does one alone."""
    name = inputs[0].sizes[inputs[0].batch_axis or 0]
    hint = f"to compile it for one batch size, pin that with --dim {name}=N"
    alone = _translate(model, inputs, 1)
    try:
        among = _translate(model, inputs, _TRIAL_BATCH)
    except NodeErrors as found:
        if faults := [fault for fault in found.faults if not fault.malformed]:
            raise NodeErrors(f"samples must be independent; {hint}:", faults) from None
        return alone  # it only runs at batch 1, whatever it declares
    reads_sizes = any(node.op_type in ("Shape", "Size") for node in all_nodes(model.graph))
    if reads_sizes and (output := _differing_output(alone, among)):
        raise TableNetError(f"output {output!r} depends on the batch size; {hint}")
    return among


def _differing_output(first: Graph, second: Graph) -> str | None:
    rng = np.random.default_rng(0)
    probes = [rng.uniform(0, 2, (2, *port.shape)) for port in first.inputs]
    with np.errstate(all="ignore"):
        results = zip(first.outputs, first.evaluate(probes), second.evaluate(probes), strict=True)
    for port, a, b in results:
        slack = 1e-4 * np.abs(a[np.isfinite(a)]).max(initial=0)
        if a.size != b.size or not np.allclose(a.ravel(), b.ravel(), 0, slack, equal_nan=True):
            return port.name
    return None


def _translate(model: onnx.ModelProto, inputs: Sequence[Declared], samples: int) -> Graph:
    """The graph of one sample, from the model run on this many."""
    translation = Translation(model, {x.name: x.shape(1) for x in inputs} if samples == 1 else None)
    builder = translation.builder
    scope: Scope = {}
    ports = []
    for x in inputs:
        batch = Batch(samples, x.batch_axis or 0) if samples > 1 else None
        shape = batch.single(x.shape(samples)) if batch else x.shape(samples)
        ports.append(_port(x.name, x.name, x.dtype, shape))
        try:
            builder.declare(x.name, ports[-1].shape)
        except Unsupported as error:
            raise TableNetError(f"input {x.name!r}: {error}") from None
        scope[x.name] = Tensor(builder, x.name, Layout.of(shape), x.dtype, batch)
    results = translation.run(model.graph, scope)
    faults = list(translation.faults.values())
    outputs = []
    for declared, y in zip(model.graph.output, results, strict=True):
        if faults or isinstance(y, Lost):
            continue
        try:
            if samples > 1 and inputs[0].batch_axis is None:
                _require_rows(y, samples)
            outputs.append(_output(translation, declared, y))
        except Unsupported as error:
            faults.append(Fault(f"output {declared.name!r}", error))
    if faults:
        raise NodeErrors(f"it has {len(faults)} unsupported node{'s' * (len(faults) > 1)}:", faults)
    return builder.finish(ports, outputs)


def _require_rows(y: Value, samples: int) -> None:
    if not isinstance(y, Tensor) or y.batch != Batch(samples, 0) or y.shape[0] != samples:
        raise MixesSamples


def _port(name: str, tensor: str, dtype: np.dtype[Any], shape: Shape) -> Port:
    """A first axis of length 1 counts the samples. Any other belongs to the sample."""
    stacked = shape[:1] not in ((), (1,))
    return Port(name, tensor, dtype, shape if stacked else shape[1:], stacked)


def _output(translation: Translation, declared: onnx.ValueInfoProto, y: Value) -> Port:
    builder, name = translation.builder, declared.name
    element = declared.type.tensor_type.elem_type
    if element in (onnx.TensorProto.UNDEFINED, onnx.TensorProto.STRING):
        element = onnx.helper.np_dtype_to_tensor_dtype(y.dtype)
    dtype = port_dtype(element, f"output {name!r}")
    builder.stem = name
    if isinstance(y, Tensor):
        port = _port(name, "", dtype, y.layout.shape)
        source = y.place(tuple(range(y.ndim - len(port.shape), y.ndim)))
    else:
        refuse_if(y.dtype.kind not in "biuf", "it is a constant that is not a number")
        port = _port(name, "", dtype, y.shape)
        held = np.float32 if dtype.kind == "f" else np.float64  # which keeps large integers
        source = builder.add(Constant, [], port.shape, y.reshape(port.shape).astype(held))
    return Port(name, source, dtype, port.shape, port.stacked)
