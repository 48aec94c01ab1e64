"""The host cost model ranks designs as the kernels do, and counts the bytes that they store."""

from dataclasses import replace

import numpy as np
import pytest

from support.native import layer, preferring
from tablenet_ir.backends.fusion import fuse
from tablenet_ir.backends.tvm.code.isa import Avx512
from tablenet_ir.backends.tvm.kernels.choice import kernel_workload
from tablenet_ir.backends.tvm.program.lower import lower
from tablenet_ir.design.layer import LayerDesign
from tablenet_ir.design.placement import Placement
from tablenet_ir.design.workload import Workload
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.runs import safe_run
from tablenet_ir.ir.types import Scalar
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.targets.cost.host import Host

HOST = Host()


def dense(planes=3, entry="i8", density=0.4, symmetric=False):
    design = LayerDesign(Coding(planes), Partition(784, planes=planes), Scalar.parse(entry))
    return Workload(replace(design, symmetric=symmetric), Placement(1, 1024), (density,))


def depthwise(planes):
    design = LayerDesign(Coding(8), Partition(9, groups=64, planes=planes), Scalar("i", 16))
    return Workload(design, Placement(144, 1, Geometry.of((3, 3))), (0.5,) * (8 // planes))


DENSE, DEPTHWISE = dense(), depthwise(4)


@pytest.mark.parametrize(
    "worse", [{"density": 0.8}, {"entry": "i16"}, {"symmetric": True}, {"planes": 8}]
)
def test_more_rows_or_bytes_cost_more(worse):
    assert HOST.cost(dense(**worse)) > HOST.cost(DENSE)


def test_short_rows_go_to_registers_while_their_tables_fit():
    assert HOST.register_cost(DEPTHWISE, 1) < HOST.row_cost(DEPTHWISE) / 5
    assert HOST.register_cost(DENSE, 64) > HOST.row_cost(DENSE)
    assert HOST.cost(depthwise(8)) > 2 * HOST.cost(DEPTHWISE)


@pytest.mark.parametrize("outputs", [2, 10, 100, 900])
@pytest.mark.parametrize("settings", [{"peak": 7}, {"peak": 3000}, {"symmetric": True}])
def test_stored_bytes_are_those_of_the_row_kernel(outputs, settings):
    module = layer((21,), outputs, chunk=(2,), planes=2, **settings)
    with preferring("rows"):
        (call,) = (call for call in lower(module, Avx512()).calls if call.hint == "rows")
    names = [param.name for param in call.function.params]
    table = call.arguments[names.index("table_data")]
    assert HOST.stored_bytes(kernel_workload(module.scope, fuse(module)[0])) == table.nbytes


def test_a_safe_run_holds_the_worst_rows_of_any_output():
    low, high = np.array([[-9, 0, -1, -1], [-1, -1, 3, -1]]), np.array([[1] * 4, [2, 6, 5, -1]])
    assert [safe_run(low, high, -10, most) for most in (5, 10, 11, 99)] == [0, 1, 2, 2]
    assert safe_run(low, high, -11, 13) == 4
