"""Measures a real program against the original model on a set of samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tablenet_ir.backends.registry import make_engine
from tablenet_ir.frontend import graph as g
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.module import Module
from tablenet_ir.search.agreement import Z_95, Agreement
from tablenet_ir.search.closed_loop import wiring_of
from tablenet_ir.search.labels import fit_labels
from tablenet_ir.search.metrics import predictions
from tablenet_ir.search.observe import interpreter_work
from tablenet_ir.search.original import Original, agreements
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.optional import is_importable

_INTERPRETED_WORK = 3 * 10**9  # past this, building with TVM is quicker; the bits are the same


@dataclass(frozen=True)
class Accuracy:
    """What `count` samples showed. `margin` and `db_margin` are half a 95% interval.

    `drop` is the top-1 loss in points: against labels if `labelled`, and otherwise the share of
    predictions that differ. It is None for a model that does not classify. `expected_drop` is a
    steadier estimate of the same, from the float model's confidence, plus one standard error.
    `db` is that of the worst float output, and `outputs` has the figures of every output that a
    stream gives, which leaves out states.
    """

    count: int
    labelled: bool
    db: float
    db_margin: float
    drop: float | None = None
    margin: float = 0.0
    expected_drop: float = 0.0
    outputs: tuple[Agreement, ...] = ()

    @property
    def worst(self) -> Agreement:
        return min(self.outputs, key=lambda output: output.grade)

    def __str__(self) -> str:
        fidelity = f"{self.db:.1f} ± {self.db_margin:.1f} dB from the float model"
        if self.db == math.inf:
            fidelity = "outputs equal to the float model's"
        if self.drop is None:
            return fidelity
        drop = f"{self.drop:.2f} ± {self.margin:.2f}"
        if self.labelled:
            return f"top-1 drop {drop} points, {fidelity}"
        return f"{drop}% of predictions changed, {fidelity}"


class Judge:
    """Holds samples and the original model's outputs for them, and scores programs on those.

    `labels` are classes, as `fitted_classes` gives them.
    """

    def __init__(self, original: Original, samples: Sequence[Array], labels: Array | None) -> None:
        self.graph = graph = original.graph
        self.samples, self.labels = [np.ascontiguousarray(x) for x in samples], labels
        self.expected = original(self.samples)
        self._stream, self._shown = original.stream, wiring_of(graph).shown
        floats = [at for at in self._shown if graph.outputs[at].dtype.kind == "f"]
        self.scored = floats or self._shown
        self.main = max(self.scored, key=lambda at: self.expected[at][0].size > 1)
        self.scores = self.expected[self.main].reshape(len(samples[0]), -1).astype(np.float64)

    @cached_property
    def classifies(self) -> bool:
        """Whether the main output reads as one class per sample."""
        if self.scores.shape[1] > 1:
            return bool(sum(n > 1 for n in self.expected[self.main].shape[1:]) == 1)
        return bool(((self.scores >= 0) & (self.scores <= 1)).all() or (self.scores % 1 == 0).all())

    def measure(self, module: Module) -> Accuracy:
        """Run a program on the samples, and score what it gives.

        Frames of the calibration stream are reached on the program's own states.
        """
        work = interpreter_work(figures(module)) * len(self.scores)
        backend = "tvm" if work > _INTERPRETED_WORK and is_importable("tvm") else "interp"
        engine = make_engine(module, backend)
        if self._stream and (places := self._stream.places(self.samples)) is not None:
            return self.score(self._stream.outputs_at(module, engine, places))
        return self.score(engine(self.samples))

    def score(self, outputs: Sequence[Array]) -> Accuracy:
        """How close these outputs for the samples are to the original model's."""
        count, each = len(self.scores), agreements(self.graph, outputs, self.expected)
        db, db_margin = min((each[at].db, each[at].margin) for at in self.scored)
        each = tuple(each[at] for at in self._shown)
        if not self.classifies:
            return Accuracy(count, False, db, db_margin, outputs=each)
        ours, theirs = predictions(outputs[self.main]), predictions(self.scores)
        losses = (ours != theirs).astype(np.float64)
        if self.labels is not None:
            losses = (theirs == self.labels).astype(np.float64) - (ours == self.labels)
        margin = 100 * Z_95 * _standard_error(losses, unseen=1.0)
        drop, expected = 100 * float(losses.mean()), self.expected_drop(ours)
        labelled = self.labels is not None
        return Accuracy(count, labelled, db, db_margin, drop, margin, expected, each)

    def expected_drop(self, classes: Array) -> float:
        """The points that these predictions are likely to lose, plus one standard error.

        With labels, a changed prediction costs the difference between the two classes' chances of
        being right. That varies far less than whether this sample's label happens to agree.
        """
        theirs = predictions(self.scores)
        losses = (classes != theirs).astype(np.float64)
        if self.labels is not None and self.scores.shape[1] > 1:
            rows = np.arange(len(classes))
            losses = self._chances[rows, theirs] - self._chances[rows, classes]
        return 100 * (float(losses.mean()) + _standard_error(losses, unseen=0.5))

    @cached_property
    def logits(self) -> Array:
        are_chances = self.scores.min() >= 0 and np.allclose(self.scores.sum(axis=1), 1, atol=0.05)
        return np.log(self.scores + 1e-12) if are_chances else self.scores

    @cached_property
    def _chances(self) -> Array:
        """Softmax at the temperature that explains the labels best."""
        assert self.labels is not None
        rows, labels = np.arange(len(self.labels)), self.labels.astype(np.int64)
        logits = self.logits / (self.logits.std() or 1)
        logs = (
            g.Softmax("", (), log=True).evaluate(logits * t) for t in np.geomspace(0.25, 32, 43)
        )
        return np.asarray(np.exp(max(logs, key=lambda log: float(log[rows, labels].sum()))))


def fitted_classes(original: Original, samples: Sequence[Array], labels: Array) -> Array | None:
    """One class per sample, or None if the labels are the quantities of a regression."""
    judge = Judge(original, [x[:64] for x in samples], None)
    like = np.resize(judge.scores, (len(samples[0]), judge.scores.shape[1]))
    if judge.graph.outputs[judge.main].dtype.kind != "f":
        like = like.astype(np.int64)
    truth = fit_labels(np.asarray(labels), like)
    return truth.values.ravel() if truth.are_classes else None


def _standard_error(losses: Array, unseen: float) -> float:
    """The standard error of the mean loss.

    One more loss of size `unseen` is counted, so that a few samples without a loss leave doubt.
    """
    return math.sqrt((losses.var() + unseen**2 / len(losses)) / len(losses))
