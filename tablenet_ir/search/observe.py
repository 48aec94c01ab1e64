"""Shows passes what a module's values are on sample data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.ir import ops
from tablenet_ir.ir.figures import Figures, check_table_bytes, figures
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Output
from tablenet_ir.passes.base import Observer, namer
from tablenet_ir.support.arrays import Array

_WORK = 3 * 10**9
_ROWS = 4096


def interpreter_work(found: Figures) -> int:
    """What one sample takes on the interpreter, in additions. A lookup is worth about twenty."""
    return found.adds + 20 * found.lookups + 1000


def _giving(module: Module, names: Sequence[str]) -> Module:
    """The module with these values as its outputs. One inside a loop is given for every turn."""
    scope, fresh = module.scope, namer(module).fresh
    stacks, outputs = [], []
    for name in names:
        info = scope.values[name]
        if loop := scope.loops.get(name):
            stacks.append(ops.Stack(fresh(name), scope.ends[loop], name))
            name, info = stacks[-1].name, stacks[-1].infer(scope)
        outputs.append(Output(name, info.scalar, info.shape))
    return replace(module, ops=(*module.ops, *stacks), outputs=tuple(outputs)).pruned()


def observer(samples: Sequence[Array]) -> Observer:
    """`samples` has one conformed array per input. Slow programs see only the first of them."""

    def observe(module: Module, names: Sequence[str]) -> Mapping[str, Array]:
        values = list(dict.fromkeys(names))
        head = _giving(module, values)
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
