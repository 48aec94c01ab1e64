"""Integers are exact for every input that a program takes, and every other input is refused."""

import numpy as np
import pytest
from frontend.graphs import Sketch
from onnx import TensorProto, helper

import tablenet_ir
from support import require_tools
from support.command import succeeds, tablenet
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.ir.figures import figures
from tablenet_ir.search.metrics import fidelity

pytestmark = pytest.mark.filterwarnings("error::tablenet_ir.TableNetWarning")

WEIGHTS = np.array([[3, -700], [0, 41], [-9, 1], [128, 5]])
DIVISORS = np.array([7, -3, 1, 1000])


def cast(s, x, dtype):
    return s.Cast(x, to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))


def odd(s, x):
    return s.Add(s.Mul(x, 2), 1)


def convolved(s, a, b):
    image = s.Reshape(cast(s, a, np.uint8), [-1, 1, 2, 2])
    kernel = np.arange(0, 240, 30, np.uint8).reshape(2, 1, 2, 2)
    return s.ConvInteger(image, kernel, np.uint8(100), np.uint8(7), pads=[1, 0, 0, 1])


# Each is a function of two int64 tensors of shape [n, 4].
EXPRESSIONS = {
    "identity": lambda s, a, b: s.Concat(a, s.Neg(b), np.array([[2**24 + 1]]), axis=1),
    "sum": lambda s, a, b: s.Sub(s.Add(a, DIVISORS), b),
    "scaled": lambda s, a, b: s.Mul(a, DIVISORS),
    "product": lambda s, a, b: s.Mul(a, b),
    "matrix": lambda s, a, b: s.Add(s.MatMul(a, WEIGHTS), np.array([2**24 + 1, -3])),
    "two matrices": lambda s, a, b: s.MatMul(s.Reshape(a, [-1, 2, 2]), s.Reshape(b, [-1, 2, 2])),
    "quotient": lambda s, a, b: s.Div(a, DIVISORS),
    "quotient by 8": lambda s, a, b: s.Div(a, -8),
    "quotient of two": lambda s, a, b: s.Div(a, odd(s, b)),
    "quotient of a constant": lambda s, a, b: s.Div(100_000, odd(s, b)),
    "modulo": lambda s, a, b: s.Mod(a, DIVISORS),
    "modulo 16": lambda s, a, b: s.Mod(a, 16),
    "modulo of two": lambda s, a, b: s.Mod(a, odd(s, b)),
    "remainder": lambda s, a, b: s.Mod(a, odd(s, b), fmod=1),
    "cube": lambda s, a, b: s.Pow(a, 3),
    "power of 2": lambda s, a, b: s.Pow(2, s.Mod(a, 20)),
    "sizes": lambda s, a, b: s.Mul(s.Abs(a), s.Sign(b)),
    "extremes": lambda s, a, b: s.Clip(s.Max(a, b, DIVISORS), -5, 100_001),
    "equal": lambda s, a, b: s.Equal(s.Div(a, 2), s.Div(s.Add(a, 1), 2)),
    "order": lambda s, a, b: s.Xor(
        s.Or(s.Less(a, b), s.GreaterOrEqual(3, a)), s.Greater(b, DIVISORS)
    ),
    "choice": lambda s, a, b: s.Where(s.LessOrEqual(a, 0), b, s.Where(cast(s, b, bool), a, 7)),
    "reductions": lambda s, a, b: s.Concat(
        *(getattr(s, f"Reduce{name}")(a, [1]) for name in ("Sum", "Mean", "Min", "Max", "L1")),
        axis=1,
    ),
    "squares": lambda s, a, b: s.ReduceSumSquare(a, [1]),
    "running sum": lambda s, a, b: s.CumSum(a, 1),
    "winner": lambda s, a, b: s.ArgMax(a, axis=1),
    "loser": lambda s, a, b: s.ArgMin(a, axis=1, select_last_index=1),
    "narrowed": lambda s, a, b: s.Add(cast(s, a, np.int8), cast(s, b, np.int8)),
    "unsigned": lambda s, a, b: s.Mul(cast(s, a, np.uint8), np.uint8(3)),
    "codes": lambda s, a, b: s.MatMulInteger(cast(s, a, np.int8), WEIGHTS.astype(np.int8)),
    "convolved": convolved,
    "as floats": lambda s, a, b: cast(s, s.MatMul(a, WEIGHTS), np.float32),
    "through floats": lambda s, a, b: cast(s, s.Div(cast(s, a, np.float32), 3.0), np.int64),
    "remapped": lambda s, a, b: s.Gather(np.arange(700)[::-1] * 100_003, a),
    "hashed": lambda s, a, b: s.Gather(np.arange(97) ** 2, s.Mod(s.Add(s.Mul(a, 31), b), 97)),
}
SMALL = [np.random.default_rng(seed).integers(0, 20, (16, 4)) for seed in (0, 1)]


def model_of(name):
    s = Sketch()
    a, b = (s.input(1, 4, dtype=np.int64) for _ in "ab")
    return s.model(EXPRESSIONS[name](s, a, b))


def across_the_range(module, count=64):
    """Inputs of every size that a program takes, with both ends of each range."""
    rng, inputs = np.random.default_rng(2), []
    for port in module.inputs:
        low, high = port.bounds
        x = rng.integers(low, high + 1, (count, *port.shape)) >> rng.integers(0, 32, (count, 1))
        x[:8] = rng.choice([low, high], (8, *port.shape))
        inputs.append(np.clip(x, low, high))
    return inputs


def assert_exact(model, module, backend="interp"):
    xs = across_the_range(module)
    found, (wanted,) = tablenet_ir.build(module, backend)(xs), Reference(model)(xs)
    np.testing.assert_array_equal(found, wanted, strict=True)


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_exact_far_beyond_the_samples(name):
    """Every other expression has no samples at all."""
    model, samples = model_of(name), SMALL if list(EXPRESSIONS).index(name) % 2 else None
    options = {"bits": 2} if samples else {}
    module = tablenet_ir.compile(model, samples, target="rv32i", **options)
    assert min(port.bounds[1] for port in module.inputs) >= 255
    assert_exact(model, module)


@pytest.mark.parametrize(
    ("name", "backend"), [("product", "c"), ("convolved", "c"), ("matrix", "tvm"), ("order", "tvm")]
)
def test_backends_are_exact_too(name, backend):
    if backend == "c":
        require_tools("cc")
    assert_exact(model_of(name), tablenet_ir.compile(model_of(name), SMALL), backend)


def test_a_value_that_would_not_be_exact_is_refused():
    module = tablenet_ir.compile(model_of("product"), SMALL)
    low, high = module.inputs[0].accepts
    with pytest.raises(tablenet_ir.TableNetError, match=f"only whole numbers from {low} to {high}"):
        tablenet_ir.build(module, "interp")([SMALL[0] * 0 + high + 1, SMALL[1]])


def test_samples_that_cannot_be_exact_are_refused():
    with pytest.raises(
        tablenet_ir.TableNetError, match=r"'t0' cannot be exact where 'x0' runs from"
    ):
        tablenet_ir.compile(model_of("product"), [x * 10_000 for x in SMALL])


def test_integers_that_reach_a_layer_of_floats_still_have_to_be_typical():
    s = Sketch()
    doubled = cast(s, s.Mul(s.input("n", 4, dtype=np.int64), 2), np.float32)
    module = tablenet_ir.compile(s.model(s.MatMul(doubled, s.weights(4, 3))), SMALL[0])
    with pytest.warns(tablenet_ir.TableNetWarning, match="calibrated on 0 to 19"):
        tablenet_ir.build(module, "interp")(SMALL[0] * 100)


def embedding(rows, width, dtype=np.int64):
    s = Sketch()
    table, ids = s.weights(rows, width), s.input("n", 5, dtype=dtype)
    return s.model(s.Gather(table, cast(s, ids, np.int64))), table


@pytest.mark.parametrize("dtype", [np.int32, np.int64, np.float32])
@pytest.mark.parametrize("calibrated", [True, False])
def test_an_embedding_has_its_whole_vocabulary_and_no_more(dtype, calibrated):
    model, table = embedding(5000, 6, dtype)
    samples = np.arange(50, dtype=dtype).reshape(-1, 5) if calibrated else None
    module = tablenet_ir.compile(model, samples, target="rv32i")
    run, ids = tablenet_ir.build(module, "interp"), np.arange(-5000, 5000).reshape(-1, 5)
    assert fidelity(run(ids.astype(dtype)), table[ids]) > 86
    assert figures(module).table_bytes == 2 * table.size
    with pytest.raises(tablenet_ir.TableNetError, match=r"holds 5000(\.0)? at sample 0"):
        run(np.full((1, 5), 5000, dtype))


def test_a_layer_reads_rows_that_calibration_never_fetched():
    s = Sketch()
    table = s.weights(200, 8) * np.where(np.arange(200) < 50, 1, 4).astype(np.float32)[:, None]
    model = s.model(s.MatMul(s.Gather(table, s.input("n", 5, dtype=np.int64)), s.weights(8, 3)))
    ids = np.arange(200).reshape(-1, 5)
    found = tablenet_ir.build(tablenet_ir.compile(model, ids[:10]), "interp")(ids)
    assert fidelity(found, Reference(model)([ids])[0]) > 55


def test_gather_along_another_axis_of_a_constant():
    s = Sketch()
    model = s.model(s.Gather(s.weights(3, 7, 2), s.input(1, 4, dtype=np.int64), axis=1))
    ids = SMALL[0] % 7
    found, (wanted,) = (
        tablenet_ir.build(tablenet_ir.compile(model), "interp")(ids),
        Reference(model)([ids]),
    )
    assert fidelity(found, wanted) > 86


@pytest.mark.parametrize("rounding", ["Identity", "Floor", "Ceil", "Round"])
def test_floats_round_to_integers_as_the_model_says(rounding):
    s = Sketch()
    model = s.model(s.Cast(getattr(s, rounding)(s.input("n", 4)), to=TensorProto.INT32))
    x = np.arange(-16_000, 16_000, dtype=np.float32).reshape(-1, 4) / 4
    found = tablenet_ir.build(tablenet_ir.compile(model, x[3990:4010], bits=2), "interp")(x)
    np.testing.assert_array_equal(found, Reference(model)([x])[0], strict=True)


def test_bools_through_files_and_commands(tmp_path):
    s = Sketch()
    bits = s.input("n", 3, dtype=bool)
    model, program, data = (tmp_path / name for name in ("m.onnx", "m.lut", "x.csv"))
    model.write_bytes(s.model(s.Xor(bits, np.array([True, False, True]))).SerializeToString())
    data.write_text("a;b;c\nTRUE;FALSE;false\nFalse;True;true\n")
    succeeds("compile", model, "--calib", data, "-o", program)
    assert "(%x0: bool[?, 3]" in program.read_text()
    succeeds("run", program, data, "--backend", "interp", "-o", tmp_path / "y.csv")
    assert (tmp_path / "y.csv").read_text().split() == [
        "t0[0],t0[1],t0[2]",
        "False,False,True",
        "True,True,False",
    ]
    assert tablenet("eval", program, data, "--reference", model, "--backend", "interp").code == 0
    data.write_text("1,0,2\n")
    assert "takes whole numbers from 0 to 1" in tablenet("run", program, data).err
