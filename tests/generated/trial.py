"""Compiles one generated model with default settings, and scores it against ONNX Runtime.

The scoring shares nothing with the compiler's own check but the call to ONNX Runtime.
"""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
from generated.hard_graphs import hard_model

import tablenet_ir
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.search.metrics import fidelity

CALIBRATED, SCORED = 128, 128  # samples
LEAST_DB = 25
LEAST_EQUAL = 94  # percent of classes or truth values; integer arithmetic must be wholly right


@dataclass
class Case:
    kinds: list
    model: object
    calibration: list
    unseen: list
    expected: list
    arithmetic: int  # how many of the last outputs are integer arithmetic


def draw_case(seed):
    """A model whose first output is finite and depends on the input, with its samples."""
    for turn in itertools.count():
        walk, model = hard_model([seed, turn])
        samples = [draw(walk.rng, CALIBRATED + SCORED) for draw in walk.draws]
        outputs = Reference(model)(samples)
        if np.isfinite(outputs[0]).all() and np.ptp(outputs[0], axis=0).any():
            calibration = [x[:CALIBRATED] for x in samples]
            unseen, expected = ([x[CALIBRATED:] for x in xs] for xs in (samples, outputs))
            arithmetic = len(walk.integer_outputs)
            return Case(sorted(walk.kinds), model, calibration, unseen, expected, arithmetic)


def run_trial(seed, **options):
    """A record whose `result` is "good", "warned", "refused" or, for a fault, "silent"."""
    case = draw_case(seed)
    record = {"seed": seed, "kinds": case.kinds}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tablenet_ir.TableNetWarning)
        try:
            module = tablenet_ir.compile(case.model, case.calibration, **options)
        except tablenet_ir.TableNetError as error:
            return record | {"result": "refused", "message": str(error)}
        said = [str(w.message) for w in caught if w.category is tablenet_ir.TableNetWarning]
        outputs = tablenet_ir.build(module, "interp")(case.unseen)
    outputs = list(outputs.values()) if isinstance(outputs, dict) else [outputs]
    db = fidelity(outputs[0], case.expected[0])
    equal = [
        100 * float(np.mean(y.reshape(right.shape) == right))
        for y, right in zip(outputs[1:], case.expected[1:], strict=True)
    ]
    needed = [LEAST_EQUAL] * (len(equal) - case.arithmetic) + [100] * case.arithmetic
    is_good = db > LEAST_DB and all(np.greater_equal(equal, needed))
    result = "good" if is_good else "warned" if said else "silent"
    return record | {"result": result, "db": db, "equal": equal, "message": " ".join(said)}
