"""STFT, MatMulNBits and linear SVMs, each of which becomes one layer, against ONNX Runtime."""

import numpy as np
import pytest
from frontend.graphs import Sketch, assert_close, checked, kinds, on_chip, samples

from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.support.errors import TableNetError

MS = {"domain": "com.microsoft"}
ML = {"domain": "ai.onnx.ml"}


@pytest.fixture
def s():
    return Sketch()


@pytest.mark.parametrize(
    ("parts", "onesided", "length"), [((1,), 1, 8), ((), 1, 7), ((1,), 0, 20), ((2,), 0, 8)]
)
def test_stft(s, parts, onesided, length):
    window = s.rng.random(length).astype(np.float32)
    y = s.STFT(s.input(1, 20, *parts), np.array(3), window, onesided=onesided)
    assert kinds(checked(s.model(y))).count("Linear") == 1


@pytest.mark.parametrize("name", ["HannWindow", "HammingWindow", "BlackmanWindow"])
@pytest.mark.parametrize("periodic", [0, 1])
def test_stft_of_a_batch_with_a_named_window(s, name, periodic):
    window = getattr(s, name)(np.array(8), periodic=periodic)
    checked(s.model(s.STFT(s.input("n", 20, 1), np.array(4), window, np.array(8))))


@pytest.mark.parametrize("bits", [2, 4, 8])
@pytest.mark.parametrize("zeros", ["none", "packed", "floats"])
def test_matmul_nbits_with_a_short_last_block(s, bits, zeros):
    def packed(*shape):
        return s.rng.integers(0, 256, shape, np.uint8)

    if (bits, zeros) == (8, "floats"):
        pytest.skip("ONNX Runtime has no such kernel")
    given = {"none": "", "packed": packed(5, -(-3 * bits // 8)), "floats": s.weights(5, 3)}[zeros]
    inputs = s.input("n", 2, 40), packed(5, 3, 2 * bits), s.weights(5, 3), given, "", s.weights(5)
    checked(s.model(s.MatMulNBits(*inputs, K=40, N=5, bits=bits, block_size=16, **MS)))


def test_matmul_nbits_with_reordered_blocks_is_refused(s):
    codes, zeros = (s.rng.integers(0, 256, shape, np.uint8) for shape in ((3, 2, 8), (3, 1)))
    blocks = s.rng.permutation(np.arange(32, dtype=np.int32) // 16)
    inputs = s.input("n", 32), codes, s.weights(3, 2), zeros, blocks
    with pytest.raises(TableNetError, match="g_idx"):
        import_onnx(s.model(s.MatMulNBits(*inputs, K=32, N=3, block_size=16, **MS)))


def classifier(s, labels, by_pairs=True, **attributes):
    count, vectors = len(labels), 2 * len(labels) + 1
    attributes["classlabels_strings" if isinstance(labels[0], str) else "classlabels_ints"] = labels
    if by_pairs:
        attributes["vectors_per_class"] = [3] + [2] * (count - 1)
        attributes["support_vectors"] = s.weights(vectors * 4)
    return s.SVMClassifier(
        s.input("n", 4),
        coefficients=s.weights((count - 1) * vectors if by_pairs else count * 4),
        rho=s.weights(count * (count - 1) // 2),
        kernel_params=[0.3, 1.0, 3.0],
        outputs=2,
        **attributes,
        **ML,
    )


@pytest.mark.parametrize(
    ("labels", "attributes"),
    [
        ([5, 3], {}),
        (["no", "yes"], {"prob_a": [-1.3], "prob_b": [0.2]}),
        ([1, 4, 9], {"post_transform": "SOFTMAX"}),
        (["a", "b", "c", "d"], {}),
        ([0, 1], {"by_pairs": False}),
        ([0, 1, 2], {"by_pairs": False, "post_transform": "LOGISTIC"}),
    ],
)
def test_svm_classifier(s, labels, attributes):
    model = s.model(*classifier(s, labels, **attributes))
    found, wanted = on_chip(model, samples(import_onnx(model), count=48), bits=12)
    assert len(set(wanted[0])) > 1
    assert_close(found, wanted, tolerance=0.015)


@pytest.mark.parametrize(("vectors", "one_class"), [(0, 0), (3, 0), (3, 1)])
def test_svm_regressor(s, vectors, one_class):
    attributes = {"n_supports": vectors, "one_class": one_class, "kernel_params": [0.3, 1.0, 3.0]}
    if vectors:
        attributes["support_vectors"] = s.weights(vectors * 4)
    y = s.SVMRegressor(
        s.input("n", 4), coefficients=s.weights(vectors or 4), rho=[0.4], **attributes, **ML
    )
    model = s.model(y)
    assert_close(*on_chip(model, samples(checked(model), count=16), bits=12), tolerance=0.01)


def test_only_the_label_of_many_classes_with_probabilities(s):
    label, probabilities = classifier(s, [0, 1, 2], prob_a=[-1.0] * 3, prob_b=[0.0] * 3)
    checked(s.model(label))
    with pytest.raises(TableNetError, match="more than two classes need a solver"):
        import_onnx(s.model(label, probabilities))


def test_other_kernels_and_trees_are_out_of_scope(s):
    label, _ = classifier(s, [0, 1], kernel_type="RBF")
    with pytest.raises(TableNetError) as error:
        import_onnx(s.model(label, s.TreeEnsembleRegressor("x0", **ML)))
    assert "its kernel is 'RBF'; non-linear SVMs are out of scope" in str(error.value)
    assert "tree ensembles are out of scope" in str(error.value)
