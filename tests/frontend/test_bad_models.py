"""Every bad file gets one error that names the cause."""

import contextlib

import numpy as np
import onnx
import pytest
from frontend.generated import random_model
from frontend.graphs import Sketch, assert_close, checked, kinds, samples
from onnx import helper

from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.support.errors import TableNetError


@pytest.fixture
def s():
    return Sketch()


def dense(s, weights=None):
    weights = s.weights(4, 3) if weights is None else weights
    return s.model(s.MatMul(s.input("n", 4), s.constant(weights, "w")))


def test_one_error_lists_every_unsupported_node(s):
    x = s.input("n", 2, 4, 4)
    x = s.Resize(s.Hardmax(x, name="first"), "", [1.0, 1.0, 2.0, 2.0], mode="cubic", name="second")
    x = s.Mystery(s.Conv(x, x, name="third"), domain="custom", name="fourth")
    x = s.Det(s.Relu(s.Reshape(x, s.Abs(s.Mod(s.Shape(x), 9)))))
    with pytest.raises(TableNetError) as error:
        import_onnx(s.model(x))
    assert str(error.value).splitlines() == [
        "cannot compile the model: it has 5 unsupported nodes:",
        "  Hardmax node 'first': the operator is not supported",
        "  Resize node 'second': its mode is 'cubic'",
        "  Conv node 'third': its input 't1' must be a constant",
        "  custom.Mystery node 'fourth': the operator is not supported",
        f"  Det node giving {x!r}: the operator is not supported",
    ]


def test_node_that_is_both_unsupported_and_malformed(s):
    x = s.input(1, 4)
    with pytest.raises(TableNetError, match="Attention node"):
        import_onnx(s.model(s.Relu(s.Attention(x, "", ""))))


def test_every_truncation_is_refused(s, tmp_path):
    data, path = dense(s).SerializeToString(), tmp_path / "cut.onnx"
    for length in range(len(data)):
        path.write_bytes(data[:length])
        with pytest.raises(TableNetError, match=r"cut\.onnx.*truncated"):
            import_onnx(path)


@pytest.mark.parametrize(("name", "message"), [("absent", "No such file"), (".", "not a file")])
def test_path_that_is_no_file(tmp_path, name, message):
    with pytest.raises(TableNetError, match=message):
        import_onnx(tmp_path / name)


def damaged(seed):
    rng = np.random.default_rng(seed)
    data = np.frombuffer(random_model(seed % 50).SerializeToString(), np.uint8).copy()
    structure = np.flatnonzero(data < 64)  # tags, lengths and sizes, more than weights
    data[rng.choice(structure, 2)] = rng.integers(0, 12, 2)
    return data.tobytes()


def test_damaged_files_import_or_get_an_error(tmp_path):
    imported = 0
    for seed in range(400):
        (tmp_path / "m.onnx").write_bytes(damaged(seed))
        with contextlib.suppress(TableNetError):
            imported += bool(import_onnx(tmp_path / "m.onnx").outputs)
    assert 0 < imported < 200


@pytest.mark.parametrize(("value", "message"), [(np.nan, "'w' holds NaN"), (np.inf, "finite")])
def test_weights_that_are_no_numbers(s, value, message):
    with pytest.raises(TableNetError, match=f"MatMul.*{message}"):
        import_onnx(dense(s, np.full((4, 3), value, np.float32)))


def test_weights_of_the_wrong_shape_or_length(s):
    model = dense(s, s.weights(5, 3))
    with pytest.raises(TableNetError, match="take 5 values, but get 4"):
        import_onnx(model)
    model.graph.initializer[0].raw_data = b"1234"
    with pytest.raises(TableNetError, match="initializer 'w': its data is damaged"):
        import_onnx(model)


@pytest.mark.parametrize(
    "huge",
    [
        lambda s, x: s.Add(x, s.ConstantOfShape([2**20, 2**20, 1])),
        lambda s, x: s.Add(x, s.Tile([[1.0]], [2**40, 1])),
        lambda s, x: s.Add(x, s.Range(0.0, 1e15, 1.0)),
        lambda s, x: s.Expand(x, [1, 2**20, 2**20, 4]),
        lambda s, x: s.Tile(x, [1, 1, 2**40]),
        lambda s, x: s.Pad(x, [0, 0, 0, 0, 0, 2**40], mode="edge"),
        lambda s, x: s.Resize(x, "", [1.0, 1.0, 1e12]),
        lambda s, x: s.MaxPool(x, kernel_shape=[2**40], pads=[2**39] * 2),
    ],
)
def test_oversized_tensors(s, huge):
    with pytest.raises(TableNetError, match=r"[\d,]{10} elements"):
        import_onnx(s.model(huge(s, s.input(1, 1, 4))))


def test_sequence_too_long(s):
    y = s.RNN(s.input(2 * 10**6, 1, 2), s.weights(1, 2, 2), s.weights(1, 2, 2), hidden_size=2)
    with pytest.raises(TableNetError, match="more than 1,048,576 turns"):
        import_onnx(s.model(y))


@pytest.mark.parametrize("operator", ["Gather", "GatherElements"])
def test_index_far_out_of_range(s, operator):
    with pytest.raises(TableNetError, match=r"malformed.*index"):
        import_onnx(s.model(getattr(s, operator)(s.input(1, 4), [[2**62]], axis=1)))


def test_cycle(s):
    s.Add(s.input("n", 4), "t1")
    with pytest.raises(TableNetError, match="nothing defines its input 't1'"):
        import_onnx(s.model(s.Relu("t0")))


def test_output_that_redefines_an_input(s):
    s.input("n", 4, name="t0")
    with pytest.raises(TableNetError, match="'t0' is already defined"):
        import_onnx(s.model(s.Relu(s.input("n", 4))))


@pytest.fixture
def external(s, tmp_path):
    """Saves a model whose weights are in `model/w.bin`, but are said to be at `location`."""
    folder = tmp_path / "model"
    folder.mkdir()
    model = dense(s)
    (tensor,) = model.graph.initializer
    for path in (folder / "w.bin", tmp_path / "outside.bin"):
        path.write_bytes(tensor.raw_data)
    (folder / "link.bin").symlink_to(tmp_path / "outside.bin")
    (folder / "up").symlink_to(tmp_path)
    (folder / "short.bin").write_bytes(tensor.raw_data[:-1])

    def save(location):
        onnx.external_data_helper.set_external_data(tensor, "w.bin", length=len(tensor.raw_data))
        tensor.external_data[0].value = location.format(root=tmp_path)
        tensor.ClearField("raw_data")
        (folder / "m.onnx").write_bytes(model.SerializeToString())
        return folder / "m.onnx"

    return save


def test_external_data(external):
    assert kinds(checked(external("w.bin"))) == ["Linear"]


@pytest.mark.parametrize("reader", [import_onnx, Reference])
@pytest.mark.parametrize(
    ("location", "message"),
    [
        ("../outside.bin", "outside the model's folder"),
        ("{root}/outside.bin", "outside the model's folder"),
        ("link.bin", "outside the model's folder"),
        ("up/outside.bin", "outside the model's folder"),
        ("absent.bin", "No such file"),
        ("short.bin", "shorter"),
        ("", "not a file"),
    ],
)
def test_bad_external_data(external, reader, location, message):
    with pytest.raises(TableNetError, match=f"external data .* of 'w'.*{message}"):
        reader(external(location))


def with_function(s, body):
    model = s.model(s.Block(s.input("n", 4), domain="local"))
    function = helper.make_function("local", "Block", ["a"], ["b"], [body], model.opset_import)
    model.functions.append(function)
    return model


def test_local_function_is_inlined(s):
    graph = import_onnx(with_function(s, helper.make_node("Tanh", ["a"], ["b"])))
    assert_close(graph.evaluate(samples(graph)), [np.tanh(samples(graph)[0])])


def test_recursive_function(s):
    with pytest.raises(TableNetError, match="functions recurse"):
        import_onnx(with_function(s, helper.make_node("Block", ["a"], ["b"], domain="local")))
