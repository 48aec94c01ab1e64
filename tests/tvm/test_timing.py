"""`bench`, on a clock that the tests control where the figures matter."""

import numpy as np
import onnx
import pytest

import tablenet_ir
from support import ROOT
from tablenet_ir import TableNetError, timing

MODEL = ROOT / "examples/fashion/fashion_tiny.onnx"


@pytest.fixture(scope="module")
def network():
    with np.load(MODEL.with_name("calibration.npz")) as data:
        images = data["image"][:32]
    return tablenet_ir.compile(MODEL, images, bits=3), images[:5]


def test_contenders_take_turns_on_the_same_batches(monkeypatch):
    now, log = [0.0], []
    monkeypatch.setattr(timing.time, "perf_counter", lambda: now[0])

    def contender(name, seconds):
        def job(x):
            now[0] += seconds * len(x)
            log.append((name, *x.tolist()))

        return lambda arrays: lambda: job(arrays[0])

    contenders = {"a": contender("a", 1), "b": contender("b", 3)}
    assert timing.race(contenders, [np.arange(3)], 2, 60) == {"a": 1, "b": 3}
    assert [entry[1:] for entry in log] == [(0, 1), (2, 0)] * (len(log) // 2)
    assert "".join(entry[0] for entry in log[::2]) == "ab" + "abaaabaaaba"


def test_a_program_beside_its_model(network):
    timings = timing.bench(*network, MODEL, backend="interp", batches=(1, 8), seconds=0)
    assert [entry.batch for entry in timings] == [1, 8]
    assert all(entry.program > 0 and entry.reference > 0 for entry in timings)
    assert timing.bench(*network, backend="interp", batches=[2], seconds=0)[0].reference is None


def test_a_model_of_fixed_batch_size_is_run_repeatedly(network):
    module, images = network
    model = onnx.load(MODEL)
    model.graph.input[0].type.tensor_type.shape.dim[0].dim_value = 1
    arrays = tablenet_ir.ir.samples.conform(module.inputs, images)
    (whole,) = timing.OnnxContender(MODEL, module.inputs)(arrays)()
    pieces = timing.OnnxContender(model, module.inputs)(arrays)()
    np.testing.assert_allclose(np.concatenate([y for (y,) in pieces]), whole, atol=1e-4)


@pytest.mark.parametrize(
    ("count", "settings", "message"),
    [
        (0, {}, "no samples"),
        (5, {"batches": [0]}, "a batch must hold"),
        (5, {"batches": [10**9]}, "a batch must hold"),
        (5, {"seconds": float("nan")}, "seconds must be"),
        (5, {"reference": "absent.onnx"}, "cannot read"),
    ],
)
def test_bad_requests(network, count, settings, message):
    with pytest.raises(TableNetError, match=message):
        timing.bench(network[0], network[1][:count], backend="interp", **settings)
