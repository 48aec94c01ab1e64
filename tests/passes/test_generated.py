"""Generated programs through every pass."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import tablenet_ir
from support import require_tools
from support.programs import programs, random_inputs, random_program
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.backends.registry import make_engine
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.constants import Const
from tablenet_ir.ir.recipes import Linear
from tablenet_ir.passes.pipeline import PASSES, parse_passes, run_passes


def assert_same_results(before, after):
    inputs = random_inputs(before)
    np.testing.assert_equal(Interpreter(after)(inputs), Interpreter(before)(inputs))


def with_whole_weights(module):
    """The module with weights that need no rounding, if it is still valid then."""
    names, consts, tables = Builder(module.scope.statements), list(module.consts), []
    for table in module.tables:
        if isinstance(table, Linear):
            whole = np.trunc(module.scope.tables[table.name].scaled_weights() / 2).astype(np.int64)
            consts.append(Const.of(names.fresh("@whole"), whole))
            table = replace(table, weights=consts[-1].name, scale=1.0)
            if table.codebook:
                numbers = np.trunc(module.scope.consts[table.codebook].data)
                consts.append(Const.of(names.fresh("@whole"), numbers))
                table = replace(table, codebook=consts[-1].name)
        tables.append(table)
    changed = replace(module, consts=tuple(consts), tables=tuple(tables))
    try:
        return changed if changed.scope else None
    except tablenet_ir.TableNetError:
        return None


@settings(max_examples=60)
@given(programs())
def test_exact_passes_keep_every_bit(module):
    for text in ("share-tables", "fold-biases", "fold-biases{into=rows}"):
        assert_same_results(module, run_passes(module, parse_passes(text)))


def test_recutting_whole_weights_keeps_every_bit():
    modules = filter(None, (with_whole_weights(random_program(seed)) for seed in range(60)))
    changed = 0
    for module in modules:
        if any(getattr(table, "format", "") for table in module.tables):
            continue
        for text in ("choose-partitions", "choose-partitions{target=rv32i}", "drop-dead"):
            after = run_passes(module, parse_passes(text))
            assert_same_results(module, after)
            changed += after != module
    assert changed > 50


@pytest.mark.parametrize("seed", range(8))
def test_all_backends_agree_after_all_passes(seed):
    require_tools("cc")
    module = run_passes(random_program(seed), parse_passes(",".join(PASSES)))
    assert tablenet_ir.parse(str(module)) == module
    inputs = random_inputs(module)
    expected = Interpreter(module)(inputs)
    for backend in ("tvm", "c"):
        np.testing.assert_equal(make_engine(module, backend)(inputs), expected)


@settings(max_examples=40)
@given(programs(floats=True))
def test_every_pass_leaves_a_valid_program_of_the_same_type(module):
    after = run_passes(module, parse_passes(",".join(PASSES)))
    assert (after.inputs, after.outputs) == (module.inputs, module.outputs)
