"""The ai.onnx.ml operators that scikit-learn's linear models and networks export to."""

from __future__ import annotations

import numpy as np
import onnx

from tablenet_ir.frontend import layers
from tablenet_ir.frontend.algebra import affine, compare, real
from tablenet_ir.frontend.graph import Softmax
from tablenet_ir.frontend.layout import Layout
from tablenet_ir.frontend.loading import to_array
from tablenet_ir.frontend.movement import reduce, take
from tablenet_ir.frontend.operators.activations import activate
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.operators.indexing import look_up
from tablenet_ir.frontend.operators.normalization import divide_by_size, unit_norm
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.support.arrays import Array

_TRANSFORMS = "post_transform NONE, LOGISTIC or SOFTMAX"
_NAMES = "class names become their positions"


def class_names(graph: onnx.GraphProto) -> list[str]:
    """The names of a classifier's classes, if it has them as text."""
    for attribute in (attribute for node in graph.node for attribute in node.attribute):
        if attribute.name == "classlabels_strings" and attribute.strings:
            return [name.decode(errors="replace") for name in attribute.strings]
    for tensor in graph.initializer:
        if tensor.data_type == onnx.TensorProto.STRING:
            return list(to_array(tensor).flat)
    return []


def rows(call: Call) -> Tensor:
    x = call.tensor().astype(np.float32)
    return x.reshape((1, -1)) if x.ndim == 1 else x


def class_labels(call: Call) -> Array:
    return np.array(call.attribute("classlabels_ints", []) or call.attribute("classlabels_strings"))


def class_of(classes: Array, position: Tensor) -> Tensor:
    if classes.dtype.kind in "OU":
        return position
    steps = np.unique(np.diff(real(classes)))
    if len(steps) == 1:  # evenly spaced labels need no table
        return affine(position, steps[0], classes[0]).astype(classes.dtype)
    return look_up(classes, position)


@operator("ai.onnx.ml.Scaler")
def scaler(call: Call) -> Tensor:
    scale, offset = real(call.attribute("scale", 1.0)), real(call.attribute("offset", 0.0))
    return affine(call.tensor(), scale, -offset * scale).astype(np.float32)


def _rows_add_up_to_one(x: Tensor) -> bool:
    """Whether the last axis is the very one that a Softmax has just worked along."""
    if not isinstance(x.producer, Softmax) or x.producer.log:
        return False
    return x.layout.axes[-1] == Layout.of(x.stored).axes[-1]


@operator("ai.onnx.ml.Normalizer")
def normalizer(call: Call) -> Tensor:
    x, norm = call.tensor().astype(np.float32), call.attribute("norm", "MAX")
    if norm == "L1" and _rows_add_up_to_one(x):
        return x
    if norm == "MAX":
        return divide_by_size(x, reduce(x, "max", [-1]))
    return unit_norm(x, {"L1": 1, "L2": 2}[norm], -1)


@operator("ai.onnx.ml.Binarizer")
def binarizer(call: Call) -> Tensor:
    threshold = call.attribute("threshold", 0.0)
    return compare(call.tensor(), "greater", threshold).astype(call.tensor().dtype)


@operator("ai.onnx.ml.Imputer", limits="replaces NaN, which programs refuse as input")
def imputer(call: Call) -> Tensor:
    refuse_if(not np.isnan(call.attribute("replaced_value_float", 0.0)), "it replaces a number")
    return call.tensor()


def _scores(call: Call, outputs: int) -> Tensor:
    weight = real(call.attribute("coefficients")).reshape(outputs, -1)
    y = layers.dense(rows(call), weight, "linear")
    return affine(y, 1, real(call.attribute("intercepts", 0.0)))


def transform(call: Call, scores: Tensor) -> Tensor:
    name = call.attribute("post_transform", "NONE")
    refuse_if(name not in ("NONE", "LOGISTIC", "SOFTMAX"), f"its post_transform is {name!r}")
    if name == "SOFTMAX":
        return layers.softmax(scores, -1)
    return activate(scores, "Sigmoid") if name == "LOGISTIC" else scores


@operator("ai.onnx.ml.LinearRegressor", limits=_TRANSFORMS)
def linear_regressor(call: Call) -> Tensor:
    return transform(call, _scores(call, call.attribute("targets", 1)))


@operator(
    "ai.onnx.ml.LinearClassifier", limits=f"{_TRANSFORMS}; a row of weights per class; {_NAMES}"
)
def linear_classifier(call: Call) -> list[Value]:
    classes = class_labels(call)
    count = len(call.attribute("coefficients")) // rows(call).shape[-1]
    refuse_if(count != len(classes), f"it has {len(classes)} classes, but {count} rows of weights")
    scores = _scores(call, count)
    winner = reduce(scores, "argmax", [-1]).reshape((-1,)).astype(np.int64)
    return [class_of(classes, winner), transform(call, scores)]


@operator(
    "ai.onnx.ml.ArrayFeatureExtractor", limits=f"constant indices or a list of classes; {_NAMES}"
)
def array_feature_extractor(call: Call) -> Tensor:
    data, indices = call.value(0), call.value(1)
    if isinstance(data, np.ndarray) and data.ndim == 1 and isinstance(indices, Tensor):
        return class_of(data, indices).reshape((1, -1))
    y = take(call.tensor(), -1, call.constant(1).ravel())
    return y.reshape((1, -1)) if y.ndim == 1 else y


@operator("ai.onnx.ml.ZipMap", limits="gives the scores as a tensor, in the order of the classes")
def zip_map(call: Call) -> Tensor:
    expect(call.tensor().ndim in (1, 2), "its input is not rows of scores")
    return rows(call)
