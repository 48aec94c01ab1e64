"""Uses labels to notice calibration data that was not prepared as the model expects.

A program can match its float model closely and still be useless, if both were given pixels from 0
to 255 where the model was trained on 0 to 1. Only the labels show that.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from tablenet_ir.frontend.reference import Reference
from tablenet_ir.intake import Intake
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.samples import conform
from tablenet_ir.search import metrics
from tablenet_ir.search.labels import fit_labels, scored_output
from tablenet_ir.support.arrays import Array, thinned
from tablenet_ir.support.errors import TableNetError

_SAMPLES = 256
_FAR_BETTER = 10.0  # points of accuracy
_TRAINED = 60.0  # percent; some order of classes gives any model a lower accuracy by chance
_STANDARD_ERRORS = 2.5  # by which a gain must also pass chance


def preparation_warning(intake: Intake, module: Module) -> str:
    """What to tell the user if the float model scores far better on the data in another form."""
    request = intake.request
    if any(port.state for port in module.outputs):
        return ""
    with contextlib.suppress(TableNetError):  # the report says if ONNX Runtime cannot run the model
        inputs = conform(module.inputs, request.calibration)
        rows = thinned(np.arange(len(inputs[0])), _SAMPLES)
        run, scored = Reference(request.runnable_model), scored_output(module.outputs)
        first, *others = (x[rows] for x in inputs)
        y = run([first, *others])[scored]
        truth = fit_labels(np.reshape(request.labels, (len(inputs[0]), -1))[rows], y)
        if not truth.are_classes or not _is_far_better(100, now := truth.score(y), len(y)):
            return ""
        if intake.is_order_assumed and (text := _other_order(intake.classes, y, truth.values, now)):
            return text
        if not module.inputs[0].scalar.is_float:
            return ""
        tried = [(truth.score(run([x, *others])[scored]), flags) for x, flags in _rescalings(first)]
        best, flags = max(tried, key=lambda pair: round(pair[0] / _FAR_BETTER))
        if _is_far_better(best, now, len(y)):
            if any(n is not None for n in (request.scale, request.mean, request.std)):
                flags += " on top of the present flags"
            return (
                f"the float model scores {now:.1f}% on the calibration data, but {best:.1f}% once "
                f"that is rescaled. Prepare the data as it was in training, or state how: {flags}"
            )
    return ""


def _is_far_better(score: float, now: float, count: int) -> bool:
    """The standard error of a percentage is at most 50 over the root of the count."""
    return score - now >= max(_FAR_BETTER, _STANDARD_ERRORS * 50 / math.sqrt(count))


def _rescalings(x: Array) -> Iterator[tuple[Array, str]]:
    """The usual ways to prepare data, simplest first, with the flags that ask for each."""
    yield x / 255, "--scale 1/255"
    yield x * 255, "--scale 255"
    yield x / 127.5 - 1, "--scale 1/255 --mean 0.5 --std 0.5"
    yield x * 2 - 1, "--mean 0.5 --std 0.5"
    yield (x - x.mean()) / (x.std() or 1), f"--mean {x.mean():.4g} --std {x.std():.4g}"
    if x.ndim == 2:
        spread = np.where(x.std(axis=0) > 0, x.std(axis=0), 1)
        yield (x - x.mean(axis=0)) / spread, "--mean and --std, with a number for each column"


def _other_order(classes: Sequence[str], y: Array, labels: Array, now: float) -> str:
    """Sorted class names may not be in the order of the model's outputs."""
    from scipy.optimize import linear_sum_assignment

    counts = np.zeros((len(classes), len(classes)))
    predicted = np.clip(metrics.predictions(y), 0, len(classes) - 1).astype(int)
    np.add.at(counts, (predicted, labels.ravel().astype(int)), 1)
    outputs, names = linear_sum_assignment(counts, maximize=True)
    best = 100 * counts[outputs, names].sum() / len(y)
    if best < _TRAINED or not _is_far_better(best, now, len(y)):
        return ""
    return (
        f"the float model scores {now:.1f}% with the classes in sorted order, but {best:.1f}% with "
        f"--classes {','.join(classes[at] for at in names)}"
    )
