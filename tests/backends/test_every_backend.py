"""Every backend in the registry inherits these tests."""

import numpy as np
import pytest

import tablenet_ir
from support import ROOT
from support.backend_suite import BackendSuite, beyond
from support.command import succeeds
from tablenet_ir.backends.base import EmitRequest
from tablenet_ir.backends.registry import BACKENDS, find_backend

FIXTURES, STRIPES = ROOT / "tests/fixtures", ROOT / "examples/stripes.lut"


@pytest.fixture(params=BACKENDS)
def name(request):
    return request.param


class TestAgainstTheInterpreter(BackendSuite):
    # Verilator takes seconds for each program, so tests/verilog inherits these with fewer cases.
    @pytest.fixture(params=[name for name in BACKENDS if name not in ("interp", "verilog")])
    def backend(self, request):
        return find_backend(request.param)


@pytest.mark.parametrize("fixture", ["format1", "format2"])
def test_saved_programs_give_their_recorded_outputs_or_are_refused_for_floats(name, fixture):
    module = tablenet_ir.load(FIXTURES / f"{fixture}.lut")
    recorded = np.load(FIXTURES / f"{fixture}.npz")
    has_floats = any(table.entry.is_float for table in module.scope.tables.values())
    if has_floats and not find_backend(name).takes_floats:
        with pytest.raises(tablenet_ir.TableNetError, match="only with integers"):
            tablenet_ir.build(module, name)
        return
    if refused := beyond(find_backend(name), module):
        with pytest.raises(tablenet_ir.TableNetError, match=min(refused)):
            tablenet_ir.build(module, name)
        return
    outputs = tablenet_ir.build(module, name)(recorded)
    assert list(outputs) == [port.label for port in module.outputs]
    for label, y in outputs.items():
        np.testing.assert_array_equal(y, recorded[label], strict=True)


def test_the_run_command_offers_it(name):
    data = STRIPES.with_suffix(".csv")
    expected = succeeds("run", STRIPES, data, "--backend", "interp")
    assert succeeds("run", STRIPES, data, "--backend", name) == expected


def test_emit_writes_the_files_that_it_announces_or_says_that_it_cannot(name, tmp_path):
    backend, module = find_backend(name), tablenet_ir.load(STRIPES)
    request = EmitRequest(tmp_path / "out.txt")
    if not backend.output:
        with pytest.raises(tablenet_ir.TableNetError, match="writes no files"):
            backend.emit(module, request)
        return
    assert backend.emit(module, request).startswith("wrote ")
    written = {path for path in tmp_path.rglob("*") if path.is_file()}
    assert written == set(backend.emitted_files(request))
