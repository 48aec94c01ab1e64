"""Support vector machines with a linear kernel, whose vectors add up to one layer's weights."""

from __future__ import annotations

import itertools

import numpy as np

from tablenet_ir.frontend import layers
from tablenet_ir.frontend.algebra import affine, combine, compare, real
from tablenet_ir.frontend.exactness import exactly
from tablenet_ir.frontend.folding import check_constant_size
from tablenet_ir.frontend.movement import reduce
from tablenet_ir.frontend.operators.activations import activate
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.operators.classical import class_labels, class_of, rows, transform
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.support.arrays import Array


def _support_vectors(call: Call, count: int) -> Array:
    kernel = call.attribute("kernel_type", "LINEAR")
    refuse_if(kernel != "LINEAR", f"its kernel is {kernel!r}; non-linear SVMs are out of scope")
    return real(call.attribute("support_vectors")).reshape(count, -1)


def _decisions(call: Call, weight: Array, offsets: Array) -> Tensor:
    return affine(layers.dense(rows(call), weight, "svm"), 1, offsets)


@operator("ai.onnx.ml.SVMRegressor", limits="linear kernel; post_transform NONE")
def svm_regressor(call: Call) -> Tensor:
    name = call.attribute("post_transform", "NONE")
    refuse_if(name != "NONE", f"its post_transform is {name!r}")
    weight = real(call.attribute("coefficients")).reshape(1, -1)
    if count := call.attribute("n_supports", 0):
        weight = weight @ _support_vectors(call, count)
    y = _decisions(call, weight, real(call.attribute("rho")[0]))
    if call.attribute("one_class", 0):
        return affine(compare(y, "greater", 0), 2, -1).astype(np.float32)
    return y


@operator(
    "ai.onnx.ml.SVMClassifier",
    limits="linear kernel; probabilities for two classes only; class names become their positions",
)
def svm_classifier(call: Call) -> list[Value]:
    classes = class_labels(call)
    expect(len(classes) >= 2, "it has fewer than two classes")
    counts = call.attribute("vectors_per_class", [])
    expect(not any(counts) or len(counts) == len(classes), "it has no vectors for some classes")
    winner, scores = _by_pairs(call, counts) if any(counts) else _by_class(call, len(classes))
    label = class_of(classes, winner.reshape((-1,)).astype(np.int64))
    if not call.is_read(1):
        return [label]
    if any(counts) and call.attribute("prob_a", []):
        scores = _probabilities(call, scores)
    elif scores.shape[-1] == 1:
        name = call.attribute("post_transform", "NONE")
        refuse_if(name != "NONE", f"its post_transform is {name!r}, on one score for two classes")
        scores = affine(scores, real(np.array([-1, 1])))
    return [label, transform(call, scores)]


def _by_class(call: Call, classes: int) -> tuple[Tensor, Tensor]:
    """The winner and the scores of a machine that has a row of weights for each class."""
    weight = real(call.attribute("coefficients")).reshape(classes, -1)
    scores = _decisions(call, weight, real(call.attribute("rho")[0]))
    winner = reduce(scores, "argmax", [-1]).astype(np.int64)
    if classes == 2:  # ONNX Runtime then takes any high score as one for the second class
        best = reduce(scores, "max", [-1])
        is_mixed = (weight < 0).any()
        is_high = compare(best, "greater", 0) if is_mixed else compare(best, "greater_equal", 0.5)
        winner = exactly(lambda a, b: combine("maximum", a, b), winner, is_high)
    return winner, scores


def _by_pairs(call: Call, counts: list[int]) -> tuple[Tensor, Tensor]:
    """The class with most votes, and a score for each pair of classes.

    A positive score is a vote for the first of its pair. Each class has a row of coefficients for
    each of the other classes.
    """
    vectors = _support_vectors(call, sum(counts))
    check_constant_size((len(counts), len(counts), max(len(counts), vectors.shape[1])))
    coefficients = real(call.attribute("coefficients")).reshape(len(counts) - 1, len(vectors))
    ends = np.cumsum(counts)
    own = (slice(end - n, end) for n, end in zip(counts, ends, strict=True))
    against = [coefficients[:, part] @ vectors[part] for part in own]
    pairs = list(itertools.combinations(range(len(counts)), 2))
    weight = np.array([against[i][j - 1] + against[j][i] for i, j in pairs])
    scores = _decisions(call, weight, real(call.attribute("rho"))[: len(pairs)])
    if len(pairs) == 1:
        return compare(scores, "less_equal", 0), scores
    first, second = (np.eye(len(counts))[list(side)].T for side in zip(*pairs, strict=True))

    def votes(first_wins: Tensor) -> Tensor:
        return affine(layers.dense(first_wins, first - second, "votes"), 1, second.sum(axis=1))

    tally = exactly(votes, compare(scores, "greater", 0).astype(np.int64))
    return reduce(tally, "argmax", [-1]), scores


def _probabilities(call: Call, score: Tensor) -> Tensor:
    """Platt's sigmoid. For more classes, libsvm solves a system of equations for each sample."""
    refuse_if(
        score.shape[-1] > 1,
        "the probabilities of more than two classes need a solver; export it without them",
    )
    slope, offset = call.attribute("prob_a")[0], call.attribute("prob_b")[0]
    second = activate(affine(score, slope, offset), "Sigmoid")
    return affine(second, real(np.array([-1, 1])), real(np.array([1, 0])))
