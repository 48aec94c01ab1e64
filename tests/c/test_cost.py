"""The RV32 cost model agrees with what the backend does."""

import numpy as np
import pytest
from c.networks import layer

from support import require_tools
from support.models import chain, normal
from tablenet_ir.backends.c import measure
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.toolchains.simulators import riscv
from tablenet_ir.compiler import fulfil
from tablenet_ir.request import Request
from tablenet_ir.targets import find_target

CONV = {"kernel": (3, 3)}
LAYERS = {
    "bit planes": ((256,), 64, {"bits": 4, "planes": 1, "entry": "i4"}),
    "narrow rows": ((4, 256), 10, {"bits": 6, "planes": 3, "entry": "i8"}),
    "long chunks": ((4, 256), 32, {"bits": 3, "planes": 1, "chunk": 4, "entry": "i8"}),
    "full entries": ((4, 64), 64, {"bits": 8, "planes": 4, "entry": "i16"}),
    "halved": ((4, 64), 32, {"bits": 4, "planes": 4, "entry": "i8", "symmetric": True}),
    "sliding": ((8, 8, 16), 16, CONV | {"bits": 6, "planes": 3, "entry": "i16", "peak": 300}),
    "overlap": ((8, 8, 16), 8, CONV | {"bits": 5, "planes": 5, "entry": "i8", "form": "overlap"}),
    "depthwise": ((8, 8, 16), 16, CONV | {"bits": 8, "planes": 8, "entry": "i8", "groups": 16}),
}


@pytest.mark.parametrize("target", ["rv32i", "rv32ec"])
@pytest.mark.parametrize("name", LAYERS)
def test_predictions_are_near_qemus_count(name, target):
    require_tools(riscv.GCC, riscv.QEMU)
    shape, outputs, settings = LAYERS[name]
    module, x, design = layer(shape, outputs, **settings, spread=True)
    counted = measure(module, x, target).instructions
    assert find_target(target).costs.cost(design) == pytest.approx(counted, rel=0.15)


@pytest.mark.parametrize("outputs", [1, 3, 4, 10, 33])
@pytest.mark.parametrize(("entry", "peak"), [("i4", 7), ("i8", 127), ("i16", 99), ("i16", 30000)])
def test_padding_is_counted(outputs, entry, peak):
    module, _, design = layer((21,), outputs, bits=4, planes=2, chunk=2, entry=entry, peak=peak)
    table = max(data.nbytes for data in Sources(module).unit.arrays.values())
    assert find_target("rv32i").costs.stored_bytes(design) == table


def test_a_quantized_model_is_costed_on_its_own_codes():
    require_tools(riscv.GCC, riscv.QEMU)
    rounding = [np.float32(1 / 7), np.uint8(0)]  # so the data leaves five planes empty
    model = chain(
        (64,),
        ("QuantizeLinear", *rounding),
        ("DequantizeLinear", *rounding),
        ("MatMul", normal(64, 32)),
    )
    x = np.random.default_rng(0).random((50, 64), np.float32)
    compiled = fulfil(Request(model, x, target="rv32i"))
    counted = measure(compiled.module, x, "rv32i").instructions
    assert compiled.cost == pytest.approx(counted, rel=0.15)
