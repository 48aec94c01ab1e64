"""The models of ../shared/cases, each of which once compiled to a wrong program or was refused.

A case is calibrated on its even rows and scored on its odd rows, against outputs that ONNX Runtime
gave. To add one, give it a line in `MEASURED`.
"""

import json

import numpy as np
import pytest

import tablenet_ir
from support import require_tools, shared
from support.command import tablenet
from tablenet_ir.search.metrics import fidelity

# What each case measures: `db` is the fidelity of its worst float output, and `equal` the
# percentage of equal values in its worst integer or bool output. `backends` names those that must
# also give the interpreter's bits.
MEASURED = {
    # Masks.
    "mask_1e9": {"db": 42.5},
    "causal_encoder_dynamo": {"db": 42.6},
    "causal_encoder_legacy": {"db": 42.6},
    "bert_mask_min": {"db": 41.8},
    "padding_mask_bool": {"db": 42.8, "backends": ["c"]},
    "sdpa_isnan": {"db": 40.1},
    "action_mask_1e8": {"equal": 100},
    "bool_output": {"equal": 98.4},
    #
    # Integers.
    "embedding_4200": {"db": 83.0},
    "embedding_rv32_300": {"db": 89.0, "backends": ["c"]},
    "embedding_nocalib": {"db": 83.3},
    "int_matmul": {"equal": 100},
    "int_div": {"equal": 100, "backends": ["c", "tvm"]},
    #
    # Import.
    "where_const_log": {"db": 63.8},
    "fold_softmax_opset11": {"db": 131.1},
    "celu_negative_alpha": {"db": 63.5},
    "normalizer_after_softmax": {"db": 65.7, "backends": ["c"]},
    #
    # Fixed inputs.
    "scalar_if": {"db": 49.2},
    "silero_vad": {"db": 43.2},
    #
    # Operators.
    "attention_opset23": {"db": 43.7},
    "qonnx_w4a4": {"db": 127.1},
    "sb3_discrete": {"db": 42.2, "equal": 100},
    "sk_onehot": {"db": 56.9, "equal": 100},
    "sk_svc_linear": {"db": 38.9, "equal": 100},
    "topk": {"db": 53.2, "equal": 96.9},
    "onehot_legacy": {"db": 50.7},
    "stft_op": {"db": 36.5},
    "matmul_nbits": {"db": 49.6},
    #
    # Wide ranges.
    "stft_magnitude": {"db": 44.3},
    "stft_magnitude_rv32": {"db": 32.6, "backends": ["c"]},
    "layernorm_loudness": {"db": 69.7, "backends": ["c", "tvm"]},
    "log1p_heavy_tail": {"db": 44.8},
    "one_small_feature": {"db": 51.2},
    "lstm_left_padded": {"db": 40.0},
    "huge_weights": {"db": 46.0},
    "gtcrn": {"db": 46.0},
}
# The same for RV32I, where C and TVM must also give the interpreter's bits.
ON_A_CHIP = {
    "attention_opset23": {"db": 35.4},
    "qonnx_w4a4": {"db": 127.1},
    "sb3_discrete": {"db": 37.5, "equal": 100},
    "sk_onehot": {"db": 39.7, "equal": 100},
    "sk_svc_linear": {"db": 52.2, "equal": 100},
    "topk": {"db": 49.2, "equal": 99.4},
    "onehot_legacy": {"db": 46.0},
    "stft_op": {"db": 36.5},
    "matmul_nbits": {"db": 50.1},
}
# How far under its measured figure a case may fall. It may never fall under cases.json.
SLACK = {"db": 1.0, "equal": 2.0}
COMPARED_SAMPLES = 8
SLOW = {"gtcrn", "silero_vad"}
CASES = [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in MEASURED]


def arrays(name, file, rows):
    with np.load(shared(f"cases/{name}/{file}.npz")) as data:
        return {key: data[key][rows] for key in data}


def run(module, inputs, backend="interp"):
    outputs = tablenet_ir.build(module, backend)(inputs)
    return outputs if isinstance(outputs, dict) else {module.outputs[0].label: outputs}


def scores(outputs, expected):
    found = {}
    for name, right in expected.items():
        y = outputs[name].reshape(right.shape)
        if right.dtype.kind == "f":
            metric, score = "db", fidelity(y, right)
        else:
            metric, score = "equal", 100 * np.mean(y == right)
        found[metric] = min(score, found.get(metric, np.inf))
    return found


@pytest.mark.filterwarnings("ignore:the data for")
@pytest.mark.parametrize("name", CASES)
def test_a_case_gives_the_right_values(name, tmp_path):
    check(name, MEASURED[name], [], tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the data for")
@pytest.mark.parametrize("name", ON_A_CHIP)
def test_a_case_gives_the_right_values_on_a_chip(name, tmp_path):
    check(name, ON_A_CHIP[name] | {"backends": ["c", "tvm"]}, ["--target", "rv32i"], tmp_path)


def check(name, measured, more_flags, tmp_path):
    case = json.loads(shared("cases/cases.json").read_text())[name]
    flags = [*case["flags"], *more_flags]
    if case.get("calibrate", True):
        np.savez(tmp_path / "even.npz", **arrays(name, "inputs", np.s_[::2]))
        flags += ["--calib", tmp_path / "even.npz"]
    model = shared(f"cases/{name}/model.onnx")
    result = tablenet("compile", model, *flags, "-o", tmp_path / "m.lut")
    assert result.code == 0, result.err

    module, odd = tablenet_ir.load(tmp_path / "m.lut"), arrays(name, "inputs", np.s_[1::2])
    found = scores(run(module, odd), arrays(name, "expected", np.s_[1::2]))
    for metric in SLACK.keys() & case.keys():
        least = max(measured[metric] - SLACK[metric], case[metric])
        assert found[metric] >= least, found

    few = {key: x[:COMPARED_SAMPLES] for key, x in odd.items()}
    for backend in measured.get("backends", ()):
        if backend == "c":
            require_tools("cc")
        np.testing.assert_equal(run(module, few, backend), run(module, few))
