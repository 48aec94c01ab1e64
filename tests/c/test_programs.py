"""The generated C gives the interpreter's bits."""

from dataclasses import replace

import pytest
from c.networks import layer
from c.toolchains import STRICT, assert_same_bits

from support import require_tools
from support.backend_suite import BackendSuite
from tablenet_ir.backends.c import BACKEND, emit
from tablenet_ir.backends.c.toolchains import host
from tablenet_ir.targets import HOST, TARGETS, tuning


@pytest.fixture(autouse=True, params=["FAST", "SMALL"])
def each_tuning(request, monkeypatch):
    require_tools("cc")
    monkeypatch.setitem(TARGETS, "host", replace(HOST, tuning=getattr(tuning, request.param)))
    monkeypatch.setattr(host, "_FLAGS", (*host._FLAGS, *STRICT, "-Og"))


class TestEachTuning(BackendSuite):
    @pytest.fixture
    def backend(self):
        return BACKEND


def test_a_pool_after_a_layer_needs_no_buffer_between(tmp_path):
    module, x, _ = layer((17, 16, 2), 12, bits=3, planes=3, entry="i8", kernel=(1, 1), pool=(2, 2))
    assert_same_bits(module, [x])
    assert emit(module, tmp_path).arena_bytes < 17 * 16 * 12
