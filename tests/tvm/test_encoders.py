"""A `lut.map` to bytes is vector code, inside the layer before it or on its own."""

import numpy as np
import pytest

from support.native import assert_same_bits, engine_for, layer, preferring
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.backends.tvm.code.isa import Avx512
from tablenet_ir.backends.tvm.program.lower import lower
from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.types import Scalar

TARGETS = ["host", "avx512", "avx2", "x86-64", "aarch64"]
POOL = (ops.PoolMax, [], {"kernel": (2, 2), "stride": (2, 2)})


def steps(length, levels, first_code=0):
    """A table whose steps grow longer, as a codebook's do. It falls once if it starts above 0."""
    codes = (np.sqrt(np.linspace(0, 1, length)) * (levels - 0.01)).astype(int)
    return (codes + first_code) % levels


def mapping(entries, first):
    def add(builder, x):
        data = builder.const(builder.fresh("@codes"), entries.astype(np.uint8))
        table = builder.add(recipes.Values(builder.fresh("@map"), None, data, first=first))
        return builder.add(ops.Map(builder.fresh("%map"), table, x))

    return add


TABLES = [
    (steps(16, 4), 0),
    (steps(256, 32, 20), -128),
    (steps(512, 64), 0),
    (steps(1000, 128, 70), -500),
    (np.random.default_rng(0).integers(0, 256, 700), 2**20),
]


@pytest.mark.parametrize("target", TARGETS)
def test_every_entry_of_tables_that_stand_alone(target, tmp_path):
    builder = Builder()
    x = builder.add(Input("%x", Scalar("u", 10), (103,)))
    outputs = []
    for entries, first in TABLES:
        moved = builder.add(ops.Add(builder.fresh("%moved"), x, first))
        last = first + len(entries) - 1
        fine = builder.add(ops.Clamp(builder.fresh("%fine"), moved, min=first, max=last))
        outputs.append(Output(mapping(entries, first)(builder, fine), Scalar("i", 32), (103,)))
    module = builder.finish(outputs)
    assert [call.hint for call in lower(module, Avx512()).calls].count("encoder") == len(TABLES)
    inputs = [np.resize(np.arange(1024, dtype=np.uint16), (11, 103))]
    got, wanted = engine_for(module, target, tmp_path)(inputs), Interpreter(module)(inputs)
    np.testing.assert_array_equal(got, wanted)


@pytest.mark.parametrize("kernel", ["rows", "registers"])
@pytest.mark.parametrize(
    ("target", "table", "pools_first"),
    [("host", 1, False), ("host", 2, True), ("avx2", 3, False), ("aarch64", 2, True)],
)
def test_a_layer_encodes_and_pools_its_own_result(kernel, target, table, pools_first, tmp_path):
    entries, first = TABLES[table]
    clamp = (ops.Clamp, [], {"min": first, "max": first + len(entries) - 1})
    last = [POOL, mapping(entries, first)] if pools_first else [mapping(entries, first), POOL]
    module = layer((6, 5, 4), 35, then=[clamp, *last])
    with preferring(kernel):
        hints = {call.hint for call in lower(module, Avx512()).calls}
        assert kernel in hints and not hints & {"encoder", "lut_map", "pool"}
        assert_same_bits(module, engine_for(module, target, tmp_path), (1, 9))
