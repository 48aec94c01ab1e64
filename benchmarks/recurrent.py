"""Recurrent models compiled for rv32i as a loop, at two lengths, and beside that unrolled."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Iterator
from unittest import mock

import numpy as np
import onnx
from common import print_table
from onnx import helper, numpy_helper

import tablenet_ir
from tablenet_ir.backends.registry import find_backend
from tablenet_ir.frontend import repetition
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.ir.figures import figures
from tablenet_ir.search.metrics import fidelity
from tablenet_ir.support.sizes import format_size
from tablenet_ir.targets import find_target

TARGET = "rv32i"
INPUTS, CLASSES = 5, 4
SAMPLES = 64  # to calibrate on, and as many again to score on
GATES = {"GRU": 3, "LSTM": 4}
# The operator, the units of each of its layers, and the lengths to compile it for.
MODELS = {"gru": ("GRU", [24], (50, 2000)), "lstm": ("LSTM", [36, 36], (50, 2000))}


def recurrent_model(operator: str, units: list[int], steps: int) -> onnx.ModelProto:
    """Recurrent layers and a dense one on the last step, with weights as PyTorch starts them."""
    rng, constants = np.random.default_rng(0), []

    def constant(data: np.ndarray) -> str:
        constants.append(numpy_helper.from_array(data, f"c{len(constants)}"))
        return str(constants[-1].name)

    def weights(size: int, *shape: int) -> str:
        return constant((rng.uniform(-1, 1, shape) / math.sqrt(size)).astype(np.float32))

    nodes = [helper.make_node("Transpose", ["x"], ["y0"], perm=[1, 0, 2])]
    options = {"linear_before_reset": 1} if operator == "GRU" else {}
    for n, (width, size) in enumerate(zip([INPUTS, *units], units, strict=False)):
        rows = GATES[operator] * size
        held = [weights(size, 1, *shape) for shape in ((rows, width), (rows, size), (2 * rows,))]
        name = f"{operator.lower()}{n + 1}"
        layer = helper.make_node(operator, [f"y{n}", *held], [name], name, hidden_size=size)
        layer.attribute.extend(helper.make_attribute(*pair) for pair in options.items())
        nodes += [
            layer,
            helper.make_node("Squeeze", [name, constant(np.array([1]))], [f"y{n + 1}"]),
        ]
    nodes += [
        helper.make_node("Gather", [f"y{len(units)}", constant(np.array(-1))], ["last"]),
        helper.make_node("MatMul", ["last", weights(units[-1], units[-1], CLASSES)], ["scores"]),
    ]
    x = helper.make_tensor_value_info("x", onnx.TensorProto.FLOAT, ["batch", steps, INPUTS])
    y = helper.make_tensor_value_info("scores", onnx.TensorProto.FLOAT, ["batch", CLASSES])
    graph = helper.make_graph(nodes, operator, [x], [y], constants)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=10)


def measured(model: onnx.ModelProto, steps: int) -> list[str]:
    rng = np.random.default_rng(1)
    calibration, test = rng.standard_normal((2, SAMPLES, steps, INPUTS), np.float32)
    start = time.process_time()
    module = tablenet_ir.compile(model, calibration, target=TARGET)
    seconds = time.process_time() - start
    y = tablenet_ir.build(module, "c")(test)
    assert isinstance(y, np.ndarray)
    footprint = find_backend("c").footprint(module, find_target(TARGET))
    sizes = figures(module).stored_bytes, footprint.flash_bytes, footprint.ram_bytes
    return [
        f"{len(str(module).splitlines()):,}",
        *map(format_size, sizes),
        f"{fidelity(y, Reference(model)([test])[0]):.1f}",
        f"{seconds:.1f}",
    ]


def rows(names: list[str]) -> Iterator[list[str]]:
    for name in names:
        operator, units, lengths = MODELS[name]
        title = f"{operator} {'-'.join(map(str, [INPUTS, *units]))}"
        for steps in lengths:
            model = recurrent_model(operator, units, steps)
            yield [title, "loop", f"{steps:,}", *measured(model, steps)]
        with mock.patch.object(repetition, "FEWEST_TURNS", math.inf):
            model = recurrent_model(operator, units, lengths[0])
            yield [title, "unrolled", f"{lengths[0]:,}", *measured(model, lengths[0])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", choices=MODELS, action="append", help="Default: all.")
    headers = ("Model", "Form", "Steps", "Lines", "Tables", "Flash", "RAM", "dB", "CPU seconds")
    print_table(headers, rows(parser.parse_args().model or list(MODELS)), left=2)


if __name__ == "__main__":
    main()
