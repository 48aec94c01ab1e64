"""Quantizes a network to int8 and writes C that runs it with the kernels of riscv_int8.h.

It covers what the benchmark's models use: 2-D convolutions, dense layers, ReLU, residual sums and
a global average. It stops at the logits and takes its input channels-last.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tablenet_ir.backends.c.code.syntax import c_type, initializer
from tablenet_ir.frontend import graph as nodes
from tablenet_ir.frontend.idle_channels import without_idle_channels
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.support.arrays import Array, Shape

SPARSE_FROM = 0.2  # the share of zero inputs from which testing for them pays
_POINT = Geometry.of((1, 1))
FLAGS = ("-fno-schedule-insns",)  # or GCC spills the sums, and takes up to 70% more instructions


@dataclass(frozen=True)
class Tensor:
    """`scale * (code - zero)`, as `[height, width, channels]` inside a border of `pad`."""

    symbol: str
    shape: Shape
    pad: Shape
    scale: float
    zero: int

    @property
    def pitch(self) -> int:
        return (self.pad[1] + self.shape[1] + self.pad[3]) * self.shape[2]

    @property
    def size(self) -> int:
        return (self.pad[0] + self.shape[0] + self.pad[2]) * self.pitch

    def places(self, positions: Shape, geometry: Geometry = _POINT) -> Array:
        """Where each window starts."""
        row, column = (
            at * geometry.stride[axis] + self.pad[axis] - geometry.pad[axis]
            for axis, at in enumerate(np.indices(positions[:2]))
        )
        return np.asarray(row * self.pitch + column * self.shape[2], np.uint16)


class Int8Network:
    """A layer uses the sparse kernel if at least the share `sparse_from` of its inputs is zero.

    A `narrowed` network is without the idle channels that TableNet removes.
    """

    def __init__(
        self, model: Path, calibration: Array, sparse_from: float, narrowed: bool = False
    ) -> None:
        self._graph, self._sparse_from = import_onnx(model, logits=True), sparse_from
        if narrowed:
            self._graph = without_idle_channels(self._graph)
        self._seen = dict(self._graph.trace([calibration]))
        self._tensors: dict[str, Tensor] = {}
        self._definitions: list[str] = []
        self._calls: list[str] = []
        self._translate()

    def quantize(self, x: Array) -> Array:
        codes = np.rint(x / self._input.scale) + self._input.zero
        return np.asarray(codes.clip(0, 255), np.uint8).reshape(len(x), -1)

    def dequantize(self, codes: Array) -> Array:
        return np.asarray((codes.astype(np.float64) - self._output.zero) * self._output.scale)

    def files(self) -> dict[str, str]:
        lines = ['#include "riscv_int8.h"', *self._definitions]
        lines += ["void net_run(const uint8_t *in, uint8_t *out) {", *self._calls, "}\n"]
        kernels = Path(__file__).with_suffix(".h")
        return {"net.c": "\n".join(lines), kernels.name: kernels.read_text()}

    def _translate(self) -> None:
        todo = list(self._graph.nodes)
        first = self._graph.inputs[0].tensor
        if isinstance(todo[0], nodes.Reshape):
            first = todo.pop(0).name
        x = self._input = self._tensor(first)
        if any(x.pad):
            sizes = f"{x.shape[0]}, {x.shape[1] * x.shape[2]}, {x.pitch}"
            self._calls.append(f"place({sizes}, in, {x.symbol} + {x.places((1, 1)).item()});")
        else:
            self._tensors[first] = replace(x, symbol="in")
        while todo:
            node = todo.pop(0)
            x = self._tensors[node.inputs[0]]
            if isinstance(node, nodes.Linear):
                name, residual = node.name, None
                if todo and isinstance(todo[0], nodes.Binary):
                    (other,) = set(todo[0].inputs) - {name}
                    name, residual = todo.pop(0).name, self._tensors[other]
                if todo and isinstance(todo[0], nodes.Clip):
                    name = todo.pop(0).name
                self._layer(node, x, residual, self._tensor(name))
            elif isinstance(node, nodes.Pool):
                y = self._tensor(node.name)
                sizes = f"{node.geometry.taps}, {x.shape[2]}, {round(x.scale / y.scale * 2**16)}"
                self._calls.append(f"average({sizes}, {x.symbol}, {y.symbol});")
            elif isinstance(node, nodes.Reshape):
                self._tensors[node.name] = replace(x, shape=(1, 1, math.prod(x.shape)))
            else:
                raise NotImplementedError(type(node).__name__)
        y = self._output = self._tensors[self._graph.outputs[0].tensor]
        self._calls.append(f"place(1, {y.size}, 0, {y.symbol}, out);")
        self.outputs = y.size

    def _tensor(self, name: str) -> Tensor:
        """A buffer with the border that its readers need, filled with the code of zero."""
        readers = [n for n in self._graph.nodes if isinstance(n, nodes.Linear) and name in n.inputs]
        pad = np.max([_POINT.pad, *((n.geometry or _POINT).pad for n in readers)], axis=0)
        low, high = min(float(self._seen[name].min()), 0.0), float(self._seen[name].max())
        scale, shape = (high - low) / 255, (1, 1, *self._graph.shapes[name])[-3:]
        symbol = f"tensor{len(self._tensors)}"
        tensor = Tensor(symbol, shape, tuple(pad.tolist()), scale, round(-low / scale))
        filled = f"[0 ... {tensor.size - 1}] = {tensor.zero}"
        self._definitions.append(f"static uint8_t {symbol}[{tensor.size}] = {{{filled}}};")
        self._tensors[name] = tensor
        return tensor

    def _array(self, data: Array) -> str:
        symbol = f"constant{len(self._definitions)}"
        body = initializer(data.ravel())
        self._definitions.append(f"static const {c_type(data.dtype)} {symbol}[] = {{\n{body}}};")
        return symbol

    def _layer(self, node: nodes.Linear, x: Tensor, residual: Tensor | None, y: Tensor) -> None:
        geometry, outputs = node.geometry or _POINT, len(node.weight)
        kernel, tile = self._kernel(node, x, y)
        # The least step keeps every multiplier above zero and below one half.
        step = np.abs(node.weight).max(axis=1).astype(np.float64) / 127
        step = np.maximum(step, y.scale / x.scale * 2**-20)
        weights, unit = np.rint(node.weight / step[:, None]).astype(np.int8), step * x.scale
        bias = (node.bias + y.scale * (y.zero + 0.5)) / unit - x.zero * weights.sum(axis=1)
        fields = {
            "positions": y.shape[0] * y.shape[1],
            "outputs": outputs,
            "lines": geometry.kernel[0],
            "line": geometry.kernel[1] * x.shape[2] // node.groups,
            "pitch": x.pitch,
            "tile": tile,
            "x_at": self._array(x.places(y.shape, geometry)),
            "y_at": self._array(y.places(y.shape)),
            "weights": self._array(weights.reshape(outputs // tile, tile, -1).swapaxes(1, 2)),
            "multiplier": self._array(np.rint(unit / y.scale * 2**32).astype(np.int32)),
        }
        if residual:
            factor = np.rint(residual.scale / unit)
            bias -= factor * residual.zero
            fields["residual_at"] = self._array(residual.places(y.shape))
            fields["residual_multiplier"] = self._array(factor.astype(np.int32))
        fields["bias"] = self._array(np.rint(bias).astype(np.int32))
        described = ", ".join(f".{key} = {value}" for key, value in fields.items())
        name = f"layer{len(self._calls)}"
        self._definitions.append(
            f"static __attribute__((noipa)) void {name}("
            "const uint8_t *restrict x, const uint8_t *restrict r, uint8_t *restrict y) {\n"
            f"static const struct layer l = {{{described}}};\n"
            f"{kernel}(&l, x, r, y);\n}}"
        )
        self._calls.append(f"{name}({x.symbol}, {residual.symbol if residual else 0}, {y.symbol});")

    def _kernel(self, node: nodes.Linear, x: Tensor, y: Tensor) -> tuple[str, int]:
        """The kernel, and how many outputs it sums at a time."""
        if node.groups > 1:
            return "depthwise", 1
        zeros = (self._seen[node.inputs[0]] < x.scale / 2).mean() if x.zero == 0 else 0
        sparse = zeros >= self._sparse_from
        most = 16 if sparse or y.shape[:2] == (1, 1) else 4
        tile = max(n for n in range(1, most + 1) if y.shape[2] % n == 0)
        return "sparse" if sparse else "blocked", tile
