"""Small ONNX models, and the bundled Fashion-MNIST one."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

import tablenet_ir
from support import ROOT

FASHION = ROOT / "examples" / "fashion"
TINY = FASHION / "fashion_tiny.onnx"


def fashion(split):
    with np.load(FASHION / f"{split}.npz") as data:
        return data["image"], data["labels"]


def chain(shape, *steps, dtype=TensorProto.FLOAT):
    """A model from steps `(operator, *constant operands, optional attributes)`."""
    nodes, constants, last = [], [], "x"
    for n, (operator, *rest) in enumerate(steps):
        attributes = rest.pop() if rest and isinstance(rest[-1], dict) else {}
        names = [f"c{n}_{k}" for k in range(len(rest))]
        constants += map(numpy_helper.from_array, map(np.asarray, rest), names)
        nodes.append(helper.make_node(operator, [last, *names], [last := f"t{n}"], **attributes))
    x = helper.make_tensor_value_info("x", dtype, ["n", *shape])
    y = helper.make_tensor_value_info(last, TensorProto.FLOAT, None)
    graph = helper.make_graph(nodes, "chain", [x], [y], constants)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=9)


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=shape).astype(np.float32)


def mlp(*sizes):
    steps = []
    for inputs, outputs in zip(sizes, sizes[1:], strict=False):  # noqa: RUF007
        weights = normal(inputs, outputs) / np.float32(np.sqrt(inputs))
        steps += [("Gemm", weights, normal(outputs)), ("Relu",)]
    return chain(sizes[:1], *steps[:-1])


def interpret(module, x):
    return tablenet_ir.build(module, "interp")(x)


def on_interpreter_and_tvm(module, x):
    """The result, once both are seen to give the same one."""
    y = interpret(module, x)
    np.testing.assert_equal(tablenet_ir.build(module, "tvm")(x), y)
    return y
