"""Where TVM and ONNX Runtime have no wheel, all works that does not ask for them."""

import os
import subprocess
import sys

import numpy as np
import onnx
import pytest

from support import ROOT, require_tools
from support.models import mlp, normal

STRIPES = [ROOT / "examples/stripes.lut", ROOT / "examples/stripes.csv"]


@pytest.fixture
def python(tmp_path):
    """Runs Python in a process where the packages cannot be imported."""
    for name in ("tvm", "tvm_ffi", "onnxruntime"):
        (tmp_path / f"{name}.py").write_text(f"raise ModuleNotFoundError('No module named {name}')")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}

    def run(*arguments):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    return run


def assert_one_error(result, *words):
    assert result.returncode == 1
    assert result.stderr.startswith("error: ") and result.stderr.count("\n") == 1, result.stderr
    assert [word for word in words if word not in result.stderr] == []


def test_a_model_is_searched_emitted_and_run_as_c(python, tmp_path):
    require_tools("cc")
    onnx.save(mlp(8, 6, 3), tmp_path / "m.onnx")
    np.save(tmp_path / "x.npy", normal(64, 8))
    script = """
import numpy as np, tablenet_ir
from tablenet_ir.search import judge

judge._INTERPRETED_WORK = 0  # as for a large model, which the search would rather run on TVM
tablenet_ir.compile("m.onnx", np.load("x.npy"), min_db=20).save("m.lut")
"""
    for arguments in (
        ["-c", script],
        ["-m", "tablenet_ir", "emit", "m.lut", "--backend", "c", "-o", "c"],
        ["-m", "tablenet_ir", "run", *STRIPES, "--backend", "c", "-o", "y.npy"],
    ):
        result = python(*arguments)
        assert result.returncode == 0, result.stderr
    assert (tmp_path / "c/net.c").exists()
    for command in ("eval", "bench"):
        flags = ["--backend", "interp", "--reference", "m.onnx"]
        result = python("-m", "tablenet_ir", command, "m.lut", "x.npy", *flags)
        assert_one_error(result, "ONNX Runtime", "Leave out --reference")


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", *STRIPES, "-o", "y.npy"],
        ["eval", *STRIPES, "--labels", "labels.csv"],
        ["bench", *STRIPES],
        ["emit", STRIPES[0], "--backend", "tvm", "-o", "y.txt"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_command_that_asks_for_tvm_says_what_to_use_instead(python, tmp_path, arguments):
    (tmp_path / "labels.csv").write_text("0\n1\n2\n2\n")
    assert_one_error(python("-m", "tablenet_ir", *arguments), "Apache TVM", "--backend c")
    assert list(tmp_path.glob("y.*")) == []


def test_python_calls_that_ask_for_tvm_say_what_to_use_instead(python):
    script = f"""
import pytest, tablenet_ir, tablenet_ir.relax as relax

module = tablenet_ir.load({str(STRIPES[0])!r})
for call in (
    lambda: tablenet_ir.build(module),
    lambda: relax.to_irmodule(module),
    lambda: relax.find_target("host"),
    lambda: relax.LowerToTables,
):
    with pytest.raises(tablenet_ir.TableNetError, match='Apache TVM.*backend="c"'):
        call()
"""
    result = python("-c", script)
    assert result.returncode == 0, result.stderr
