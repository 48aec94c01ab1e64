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
    """Collects a C file's constants and functions. Their names all start with `prefix`.

    `steps` are the functions to call in order, each with the buffers that it takes.
    """

    def __init__(self, prefix: str, tuning: Tuning) -> None:
        self.prefix, self.tuning = prefix, tuning
        self.arrays: dict[str, Array] = {}
        self.functions: list[Function] = []
        self.steps: list[tuple[str, tuple[Buffer, ...]]] = []
        self.encodes = False  # whether the minifloat encoder is called
        self._array_names: dict[tuple[DType, int], list[str]] = {}
        self._helpers: dict[tuple[str, str], str] = {}

    def array(self, hint: str, data: Array) -> View:
        """Add a constant array that is named after `hint`. Equal arrays are stored only once."""
        flat = np.ascontiguousarray(data).ravel()
        alike = self._array_names.setdefault((flat.dtype, hash(flat.tobytes())), [])
        name = next((name for name in alike if np.array_equal(self.arrays[name], flat)), "")
        if not name:
            stem = re.sub(r"[^A-Za-z0-9]+", "_", hint).strip("_")[-24:].lstrip("_")
            name = f"{self.prefix}_c{len(self.arrays)}_{stem}"
            self.arrays[name] = flat
            alike.append(name)
        buffer = Buffer(
            flat.dtype,
            flat.size,
            name,
            is_constant=True,
            in_flash=self.tuning.separate_flash,
            extremes=None if flat.dtype.kind == "f" else (int(flat.min()), int(flat.max())),
        )
        return View.of(buffer, data.shape)

    def numbers(self, hint: str, data: Array, shape: Shape) -> View | int:
        """Store integers that broadcast to `shape` in the smallest array that can hold them.

        If they are all equal, nothing is stored and that number is returned.
        """
        data = compact(np.asarray(data))
        if data.ndim == 0:
            return int(data)
        return self.array(hint, narrowed(data)).broadcast(shape)

    def helper(self, stem: str, comment: str, parameters: str, code: Code) -> str:
        """Define a function with this body, unless there is one already, and return its name."""
        key = (parameters, "\n".join(code.lines))
        if key not in self._helpers:
            self._helpers[key] = f"{self.prefix}_{stem}{len(self._helpers)}"
            self.functions.append(Function(self._helpers[key], comment, *key))
        return self._helpers[key]

    @contextmanager
    def step(self, title: str) -> Iterator[Code]:
        """Give a body to write, and then add it as the next step of the program."""
        code = Code(self.tuning.word_bits)
        yield code
        name = f"{self.prefix}_step{len(self.steps)}"
        parameters = ", ".join(c.declared + c.name for c in code.parameters.values())
        self.functions.append(Function(name, inert(title), parameters, "\n".join(code.lines)))
        self.steps.append((name, tuple(code.parameters)))
