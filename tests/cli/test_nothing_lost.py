"""Work and errors survive other processes, outputs that cannot be written, and Ctrl-C."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest

import tablenet_ir
from support.command import refusal
from support.models import mlp, normal
from tablenet_ir.support.locking import folder_lock


def raised(function, *arguments, **keywords):
    with pytest.raises(tablenet_ir.TableNetError) as caught:
        function(*arguments, **keywords)
    return caught.value


def unsupported_model():
    model = mlp(4, 4, 2)
    model.graph.node[0].op_type = "NoSuchOperator"
    return model


def test_every_kind_of_error_survives_pickling():
    errors = [
        raised(tablenet_ir.parse, "func @main(\n"),
        raised(tablenet_ir.load, "missing.lut"),
        raised(tablenet_ir.compile, unsupported_model()),
        raised(tablenet_ir.compile, mlp(4, 4, 2), normal(32, 4), budget=1),
    ]
    assert len(set(map(type, errors))) == len(errors)
    for error in errors:
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy)) == (type(error), str(error))


@pytest.mark.parametrize("backend", ["interp", "tvm", "c"])
def test_a_runner_survives_pickling(backend):
    module = tablenet_ir.load("stripes.lut")
    run, x = tablenet_ir.build(module, backend), [[0, 0, 0, 3, 3, 3, 0, 0, 0]]
    assert pickle.loads(pickle.dumps(run))(x).tolist() == run(x).tolist() == [[1]]


@pytest.mark.parametrize("fixture", ["format1.lut", "format2.lut"])
def test_a_module_survives_pickling(fixture):
    module = tablenet_ir.load(Path(__file__).parents[1] / "fixtures" / fixture)
    copy = pickle.loads(pickle.dumps(module))
    assert copy == module and str(copy) == str(module)


def test_a_pool_runs_programs_and_passes_refusals_on():
    run = tablenet_ir.build(tablenet_ir.compile(mlp(4, 4, 2), x := normal(32, 4)), "interp")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(run, [x]).get(120), run(x))
        with pytest.raises(tablenet_ir.TableNetError, match="NoSuchOperator"):
            pool.apply_async(tablenet_ir.compile, [unsupported_model()]).get(120)


@pytest.mark.parametrize(
    "output",
    ["missing/m.lut", "stripes.csv/m.lut", "n" * 300, "n" * 240, "loop", "dangling", "side"],
)
def test_an_output_that_cannot_be_written_is_found_before_the_work(output, monkeypatch):
    os.symlink("loop", "loop")
    os.symlink("missing/m.lut", "dangling")
    os.mkdir("side.safetensors")
    monkeypatch.setattr("tablenet_ir.compiler.fulfil", pytest.fail)
    assert "cannot write" in refusal("compile", "fashion_tiny.onnx", "-o", output)


def test_a_folder_that_cannot_be_made_is_found_before_the_work(monkeypatch):
    monkeypatch.setattr("tablenet_ir.backends.c.output.export.Sources", pytest.fail)
    said = refusal("emit", "stripes.lut", "--backend", "c", "-o", "stripes.csv/c")
    assert "stripes.csv is not a folder" in said


def test_emit_waits_for_another_writer_of_its_folder(folder):
    module = tablenet_ir.load("stripes.lut")
    tablenet_ir.emit(module, "elsewhere")  # so that nothing but the lock is slow below
    emitting = threading.Thread(target=tablenet_ir.emit, args=(module, folder))
    with folder_lock(folder, writing=True), warnings.catch_warnings(action="ignore"):
        emitting.start()
        emitting.join(1)
        assert not (folder / "net.h").exists()
    emitting.join()
    assert (folder / "net.h").exists()


INTERRUPTED_IMPORT = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Interrupter:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                os.kill(os.getpid(), signal.SIGINT)
                sum(range(1000))
            except KeyboardInterrupt:  # as native modules do
                raise ImportError("initialization failed") from None
sys.meta_path.insert(0, Interrupter())
from tablenet_ir.cli.main import main
main(["compile", "fashion_tiny.onnx", "--calib", "calibration.npz", "-o", "m.lut"])
"""


@pytest.mark.parametrize("module", ["typer", "numpy", "onnx"])
def test_ctrl_c_during_an_import_shows_no_traceback(module):
    script = INTERRUPTED_IMPORT.format(module=module)
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr.strip()) == (130, "")
    assert not os.path.exists("m.lut")
