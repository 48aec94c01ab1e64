"""`--const NAME=VALUE`, which fixes an input."""

import numpy as np
import onnx
import pytest

import tablenet_ir
from support.command import refusal, succeeds, tablenet
from support.models import interpret, normal
from tablenet_ir.search.metrics import fidelity

X = normal(64, 2)


def parsed(text):
    return onnx.parser.parse_model(f'<ir_version: 9, opset_import: ["": 18]> {text}')


BRANCHING = parsed("""g (float[N, 2] x, int64 sr) => (float[N, 2] y)
    <int64 fast = {16000}, float[2, 2] w = {1, 2, 3, 4}> {
    is_fast = Equal(sr, fast)
    y = If(is_fast) <
        then_branch = a () => (float[N, 2] t) { t = MatMul(x, w) },
        else_branch = b () => (float[N, 2] e) { e = Neg(x) }>
}""")


def scaled(declaration):
    return parsed(f"""g (float[N, 2] x, {declaration} k) => (float[N, 2] y) {{
        factor = Cast<to = 1>(k)
        y = Mul(x, factor)
    }}""")


@pytest.fixture
def files(tmp_path):
    onnx.save(BRANCHING, tmp_path / "m.onnx")
    np.save(tmp_path / "x.npy", X)
    return tmp_path / "m.onnx", tmp_path / "x.npy", tmp_path / "m.lut"


@pytest.mark.parametrize(("rate", "weights"), [(16000, [[1, 2], [3, 4]]), (8000, -np.eye(2))])
def test_an_if_takes_the_branch_of_the_value(rate, weights):
    module = tablenet_ir.compile(BRANCHING, X, const={"sr": rate})
    assert [port.label for port in module.inputs] == ["x"]
    assert fidelity(interpret(module, X), X @ weights) > 35


def test_eval_gives_the_reference_the_recorded_value(files):
    model, data, program = files
    succeeds("compile", model, "--calib", data, "--const", "sr=16000", "-o", program)
    assert "--const sr=16000" in program.read_text()
    flags = "--reference", model, "--backend", "interp", "--json"
    assert tablenet("eval", program, data, *flags).json()["fidelity_db"] > 35


@pytest.mark.parametrize("flags", [(), ("--dim", "N=1")])
def test_a_refusal_that_the_input_causes_suggests_the_flag(files, flags):
    model, data, program = files
    result = tablenet("compile", model, "--calib", data, *flags, "-o", program)
    assert result.code == 1 and "--const sr=VALUE" in result.err


def test_a_shape_that_is_an_input_suggests_the_flag_and_the_data_does_not():
    model = parsed("g (float[1, 4] x, int64[2] s) => (float[2, 2] y) { y = Reshape(x, s) }")
    with pytest.raises(tablenet_ir.TableNetError, match=r"here with --const s=VALUE$"):
        tablenet_ir.compile(model)
    assert tablenet_ir.compile(model, const={"s": "2,2"}).outputs[0].shape == (2, 2)


@pytest.mark.parametrize(
    ("declaration", "value", "factor"),
    [
        ("float", "-1.5e0", -1.5),
        ("bool", "True", 1),
        ("float[N, 2]", 3, 3),
        ("int8[2]", "2, -3", [2, -3]),
        ("float[1, size]", np.array([0.5, 2]), [0.5, 2]),
    ],
)
def test_values_take_the_type_and_shape_of_the_input(declaration, value, factor):
    module = tablenet_ir.compile(scaled(declaration), X, const={"k": value})
    assert fidelity(interpret(module, X), X * factor) > 60


@pytest.mark.parametrize(
    ("declaration", "const", "message"),
    [
        ("float", {"kk": 1}, "no input 'kk'"),
        ("float", {"k": 1, "x": 1}, "fixes every input"),
        ("float", {"k": "fast"}, "takes a number"),
        ("float", {"k": "nan"}, "takes a number"),
        ("float", {"k": 1e60}, "float32, which cannot hold"),
        ("int64", {"k": 1.5}, "int64, which cannot hold 1.5"),
        ("uint8", {"k": -1}, "uint8, which cannot hold -1"),
        ("bool", {"k": 2}, "bool, which cannot hold 2"),
        ("float[2]", {"k": [1, 2, 3]}, "one for all, not 3"),
        ("float[N, size]", {"k": 1}, "pin it with --dim size=N"),
    ],
)
def test_a_value_that_does_not_suit_is_refused(declaration, const, message):
    with pytest.raises(tablenet_ir.TableNetError, match=message):
        tablenet_ir.compile(scaled(declaration), X, const=const)


def test_a_malformed_flag_is_refused(files):
    model, _, program = files
    assert "as in sr=16000" in refusal("compile", model, "--const", "sr", "-o", program)
    twice = "--const", "sr=1", "--const", "sr=2"
    assert "twice" in refusal("compile", model, *twice, "-o", program)
