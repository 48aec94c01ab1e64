import numpy as np
from hypothesis import given, settings

from support.programs import programs, random_inputs, random_program
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.ir import ops
from tablenet_ir.ir.schema import declared
from tablenet_ir.ir.tables import SumTable


@settings(max_examples=80)
@given(programs(floats=True))
def test_every_value_has_its_proved_shape_and_range(module):
    for name, value in Interpreter(module).trace(random_inputs(module)):
        info = module.scope.values[name]
        assert value.shape[1 + (name in module.scope.loops) :] == info.shape
        assert info.is_float or ((info.lo <= value) & (value <= info.hi)).all(), name


@settings(max_examples=60)
@given(programs())
def test_bounds_and_sizes_of_a_recipe_match_its_rows(module):
    for table in module.scope.tables.values():
        if isinstance(table, SumTable):
            rows, starts = table.expand(), table.partition.offsets[:-1]
            for pick, bound in zip((np.minimum, np.maximum), table.chunk_bounds(), strict=True):
                found = pick.reduceat(rows, starts, axis=1).swapaxes(1, 2)
                np.testing.assert_array_equal(found.reshape(bound.shape), bound)
            assert rows.shape[0] * rows.shape[1] == table.rows
            assert not rows[:, starts][table.zero_first_rows].any()


@settings(max_examples=30)
@given(programs(floats=True))
def test_results_do_not_depend_on_the_batch(module):
    run, inputs = Interpreter(module), random_inputs(module)
    together = run(inputs)
    run.step = 2
    for expected, found in zip(together, run(inputs), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_generated_programs_use_every_op():
    unused = set(declared(ops.Op))
    for seed in range(300):
        if unused:
            unused -= {op.mnemonic for op in random_program(seed, floats=True).ops}
    assert not unused
