"""The verifier reuses proofs from the module that another was made from, and finds the same."""

from dataclasses import replace

import numpy as np
import pytest

from support.programs import random_program
from tablenet_ir.ir.constants import Const
from tablenet_ir.ir.errors import ProgramError
from tablenet_ir.ir.recipes import Linear
from tablenet_ir.ir.verifier import verify


def edits(module):
    """Modules that differ from this one in a single statement, and may well be invalid."""
    for at, const in list(enumerate(module.consts))[::3]:
        other = Const.of(
            const.name, np.flip(const.data) / 2 if const.scalar.is_float else -const.data
        )
        yield replace(module, consts=(*module.consts[:at], other, *module.consts[at + 1 :]))
    for at, table in enumerate(module.tables):
        if isinstance(table, Linear):
            order = "alternating" if table.order == "contiguous" else "contiguous"
            for other in (replace(table, scale=1e6), replace(table, order=order)):
                yield replace(module, tables=(*module.tables[:at], other, *module.tables[at + 1 :]))
    yield replace(module, ops=module.ops[1:])
    yield replace(module, ops=module.ops[::-1])
    yield replace(module, ops=(*module.ops, module.ops[0]))


def verdict(module, earlier):
    try:
        scope = verify(module, earlier=earlier)
    except ProgramError as error:
        return str(error)
    return {name: (x.shape, x.lo.tolist(), x.hi.tolist()) for name, x in scope.values.items()}


@pytest.mark.parametrize("seed", range(20))
def test_earlier_proofs_never_change_the_verdict(seed):
    module = random_program(seed)
    for edited in edits(module):
        assert verdict(edited, module.scope) == verdict(edited, None)


def test_a_module_made_from_another_reuses_its_proofs():
    module = random_program(0)
    before, after = module.scope.values, replace(module).scope.values
    assert all(after[name] is before[name] for name in before)
