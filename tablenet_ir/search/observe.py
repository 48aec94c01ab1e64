"""Shows passes what a module's values are on sample data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.ir.figures import Figures, check_table_bytes, figures
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Output
from tablenet_ir.passes.base import Observer
from tablenet_ir.support.arrays import Array

_WORK = 3 * 10**9
_ROWS = 4096


def interpreter_work(found: Figures) -> int:
    """What one sample takes on the interpreter, in additions. A lookup is worth about twenty."""
    return found.adds + 20 * found.lookups + 1000


def observer(samples: Sequence[Array]) -> Observer:
    """`samples` has one conformed array per input. Slow programs see only the first of them."""

    def observe(module: Module, names: Sequence[str]) -> Mapping[str, Array]:
        values = {name: module.scope.values[name] for name in names}
        outputs = tuple(Output(name, info.scalar, info.shape) for name, info in values.items())
        head = replace(module, outputs=outputs).pruned()
        check_table_bytes(head)
        count = min(max(_WORK // interpreter_work(figures(head)), 16), len(samples[0]))
        run, rng = Interpreter(head), np.random.default_rng(0)
        found: dict[str, list[Array]] = {name: [] for name in values}
        for first in range(0, count, run.step):
            batch = [x[first : min(first + run.step, count)] for x in samples]
            for name, value in zip(values, run(batch), strict=True):
                rows = value.reshape(-1, value.shape[-1])
                share = -(-_ROWS * len(value) // count)
                found[name].append(rows[rng.permutation(len(rows))[:share]])
        return {name: np.concatenate(parts) for name, parts in found.items()}

    return observe
