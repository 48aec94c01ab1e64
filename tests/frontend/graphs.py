"""Small ONNX models, written out or drawn at random."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

import tablenet_ir
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference


class Sketch:
    """`sketch.Conv(x, weights, pads=...)` adds a node. Arrays and numbers become initializers."""

    def __init__(self, seed=0, opset=20):
        self.rng = np.random.default_rng(seed)
        self.opset = opset
        self.inputs, self.nodes, self.constants = [], [], []

    def input(self, *shape, name=None, dtype=np.float32):
        name = name or f"x{len(self.inputs)}"
        element = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        self.inputs.append(helper.make_tensor_value_info(name, element, shape))
        return name

    def weights(self, *shape):
        scale = max(np.prod(shape[1:]), 1) ** -0.5
        return (self.rng.standard_normal(shape) * scale).astype(np.float32)

    def constant(self, value, name=None):
        if isinstance(value, str):
            return value
        array = np.asarray(value)
        if array.dtype == np.float64 and not isinstance(value, np.ndarray):
            array = array.astype(np.float32)
        self.constants.append(numpy_helper.from_array(array, name or f"c{len(self.constants)}"))
        return self.constants[-1].name

    def __getattr__(self, operator):
        def add(*inputs, outputs=1, **attributes):
            names = [f"t{len(self.nodes)}" + "'" * i for i in range(outputs)]
            inputs = [self.constant(x) for x in inputs]
            self.nodes.append(helper.make_node(operator, inputs, names, **attributes))
            return names if outputs > 1 else names[0]

        return add

    def graph(self, *outputs):
        results = [onnx.ValueInfoProto(name=name) for name in outputs]
        return helper.make_graph(self.nodes, "sketch", self.inputs, results, self.constants)

    def model(self, *outputs):
        opsets = {node.domain: 1 for node in self.nodes} | {"": self.opset}
        imports = [helper.make_opsetid(*entry) for entry in opsets.items()]
        return helper.make_model(self.graph(*outputs), opset_imports=imports, ir_version=10)


def samples(graph, count=5, seed=1):
    rng = np.random.default_rng(seed)
    return [
        rng.standard_normal((count, *port.shape)).astype(port.dtype)
        if port.dtype.kind == "f"
        else rng.integers(0, 100, (count, *port.shape)).astype(port.dtype)
        for port in graph.inputs
    ]


def assert_close(found, wanted, tolerance=1e-4):
    """`tolerance` is a share of each output's largest value, however small that is."""
    for y, z in zip(found, wanted, strict=True):
        assert y.shape == z.shape
        np.testing.assert_allclose(y, z, atol=tolerance * float(np.abs(z).max()), rtol=0)


def checked(model, tolerance=1e-4, **options):
    """The model's graph, once its shapes are found right and its results ONNX Runtime's."""
    graph = import_onnx(model, **options)
    xs = samples(graph)
    turns = {
        name: (loop.turns, *(graph.shapes[name] or (1,))) for name, loop in graph.loops.items()
    }
    assert {name: y.shape[1:] for name, y in graph.trace(xs)} == graph.shapes | turns
    assert len({node.name for node in graph.nodes}) == len(graph.nodes)
    assert_close(graph.evaluate(xs), Reference(model)(xs), tolerance)
    return graph


def on_chip(model, xs, calibration=None, **options):
    """The outputs of the model as an integer program for RV32I, and those of ONNX Runtime."""
    module = tablenet_ir.compile(model, calibration or xs, target="rv32i", **options)
    results = tablenet_ir.build(module, backend="interp")(xs)
    return list(results.values()) if isinstance(results, dict) else [results], Reference(model)(xs)


def kinds(graph):
    return [type(node).__name__ for node in graph.nodes]
