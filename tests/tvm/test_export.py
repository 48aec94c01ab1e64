"""Relax modules and the files that `emit` writes."""

import subprocess
import sys

import numpy as np
import pytest
import tvm
from tvm import relax

from support import require_tools
from support.native import assert_same_bits, layer
from support.programs import random_inputs
from tablenet_ir import TableNetError, parse
from tablenet_ir.backends import tvm as backend
from tablenet_ir.backends.interp import Interpreter

MODULE = layer((4, 4, 3), 9, window={"kernel": (3, 3), "pad": (1, 1, 1, 1)})
PAIR = parse(
    "lut.module 1\nfunc @main(%a: u8[?, 3], %b: i8[?, 3]) -> (i32[?, 3], i32[?, 3]) {\n"
    "%s = add %a, %b\n%d = sub %a, %b\nreturn %s, %d\n}"
)
FRESH_PROCESS = """
import sys, numpy, tvm
vm = tvm.relax.VirtualMachine(tvm.runtime.load_module("net.so"), tvm.cpu())
numpy.save("y.npy", vm["net"](tvm.runtime.tensor(numpy.load("x.npy"))).numpy())
assert "tablenet_ir" not in sys.modules
"""


def as_engine(function):
    def run(inputs):
        results = function(*map(tvm.runtime.tensor, inputs))
        return [y.numpy() for y in ([results] if hasattr(results, "numpy") else results)]

    return run


@pytest.mark.parametrize("target", [None, "host"])
def test_merged_modules_run_on_the_stock_vm(target):
    merged = backend.to_irmodule(MODULE, target, "one")
    merged.update(backend.to_irmodule(PAIR, target, "two"))
    assert {symbol.name_hint.split("_")[0] for symbol in merged.functions} == {"one", "two"}
    executable = tvm.compile(merged, backend.find_target(target) if target else "llvm")
    vm = relax.VirtualMachine(executable, tvm.cpu())
    assert_same_bits(MODULE, as_engine(vm["one"]))
    assert_same_bits(PAIR, as_engine(vm["two"]))


def test_a_fresh_process_loads_the_library_with_tvm_alone(tmp_path):
    require_tools("gcc")
    backend.emit(MODULE, tmp_path / "net.so", "net")
    inputs = random_inputs(MODULE)
    np.save(tmp_path / "x.npy", inputs[0])
    subprocess.run([sys.executable, "-c", FRESH_PROCESS], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "y.npy"), Interpreter(MODULE)(inputs)[0])


def test_cross_compilation(tmp_path):
    require_tools("aarch64-linux-gnu-gcc")
    target = '{"kind": "llvm", "mtriple": "aarch64-unknown-linux-gnu", "mcpu": "cortex-a72"}'
    backend.emit(MODULE, tmp_path / "net.so", "net", target)
    header = (tmp_path / "net.so").read_bytes()[:20]
    assert header[:4] == b"\x7fELF" and header[18] == 183  # EM_AARCH64


def test_tables_past_the_limit_are_refused_before_they_are_built(tmp_path):
    huge = layer((600,), 1000, x="u8", chunk=(3,))
    with pytest.raises(TableNetError, match="past the limit"):
        backend.to_irmodule(huge)
    with pytest.raises(TableNetError, match="past the limit"):
        backend.emit(MODULE, tmp_path / "net.py", max_table_bytes=100)


def test_the_script_shows_schedules_and_the_relax_function(tmp_path):
    backend.emit(MODULE, tmp_path / "net.py", "net", "avx2")
    script = (tmp_path / "net.py").read_text()
    for expected in ("T.vectorized", "llvm.x86.avx2", "def net(", "R.call_tir"):
        assert expected in script


@pytest.mark.parametrize(
    ("file", "name", "target", "message"),
    [
        ("net.so", "a b", None, "cannot name a function"),
        ("net.so", "net", "avx", "did you mean avx2"),
        ("net.so", "net", "c", "llvm targets, not c"),
        ("net.so", "net", '{"kind": "llvm", "mcpu": "zen9"}', "'zen9' is not a CPU"),
        ("net.so", "net", '{"kind": "llvm", "mtriple": "zz-linux"}', "no code generator"),
        (
            "net.so",
            "net",
            '{"kind": "llvm", "mtriple": "aarch64-none-gnu"}',
            "aarch64-none-gnu-gcc",
        ),
        ("net.bin", "net", None, "must end in .so"),
        ("absent/net.so", "net", None, "cannot write"),
    ],
)
def test_a_refusal_leaves_the_old_file(file, name, target, message, tmp_path):
    (tmp_path / "net.so").write_text("old")
    with pytest.raises(TableNetError, match=message):
        backend.emit(PAIR, tmp_path / file, name, target)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"net.so": "old"}
