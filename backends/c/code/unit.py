"""The parts of one C file, collected as a program is translated."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from tablenet_ir.backends.c.code.memory import Buffer, View
from tablenet_ir.backends.c.code.syntax import DType, inert, narrowed
from tablenet_ir.backends.c.code.writer import Code
from tablenet_ir.support.arrays import Array, Shape, compact
from tablenet_ir.targets.tuning import Tuning


@dataclass(frozen=True)
class Function:
    name: str
    comment: str
    parameters: str
    body: str


class Unit:
    """`steps` are the functions to call in order, each with the buffers that it takes."""

    def __init__(self, prefix: str, tuning: Tuning) -> None:
        self.prefix, self.tuning = prefix, tuning
        self.arrays: dict[str, Array] = {}
        self.functions: list[Function] = []
        self.steps: list[tuple[str, tuple[Buffer, ...]]] = []
        self.encodes = False  # whether the minifloat encoder is called
        self._array_names: dict[tuple[DType, int], list[str]] = {}
        self._helpers: dict[tuple[str, str], str] = {}

    def array(self, hint: str, data: Array) -> View:
        """A constant. Equal ones are stored once."""
        flat = np.ascontiguousarray(data).ravel()
        alike = self._array_names.setdefault((flat.dtype, hash(flat.tobytes())), [])
        name = next((name for name in alike if np.array_equal(self.arrays[name], flat)), "")
        if not name:
            stem = re.sub(r"[^A-Za-z0-9]+", "_", hint).strip("_")[-24:].lstrip("_")
            name = f"{self.prefix}_c{len(self.arrays)}_{stem}"
            self.arrays[name] = flat
            alike.append(name)
        return View.of(Buffer(flat.dtype, flat.size, name, is_constant=True), data.shape)

    def numbers(self, hint: str, data: Array, shape: Shape) -> View | int:
        """Integers that broadcast to a shape: one number, or the smallest constant."""
        data = compact(np.asarray(data))
        if data.ndim == 0:
            return int(data)
        return self.array(hint, narrowed(data)).broadcast(shape)

    def helper(self, stem: str, comment: str, parameters: str, code: Code) -> str:
        """The name of a function with this body, which is defined once."""
        key = (parameters, "\n".join(code.lines))
        if key not in self._helpers:
            self._helpers[key] = f"{self.prefix}_{stem}{len(self._helpers)}"
            self.functions.append(Function(self._helpers[key], comment, *key))
        return self._helpers[key]

    @contextmanager
    def step(self, title: str) -> Iterator[Code]:
        code = Code()
        yield code
        name = f"{self.prefix}_step{len(self.steps)}"
        parameters = ", ".join(c.declared + c.name for c in code.parameters.values())
        self.functions.append(Function(name, inert(title), parameters, "\n".join(code.lines)))
        self.steps.append((name, tuple(code.parameters)))
