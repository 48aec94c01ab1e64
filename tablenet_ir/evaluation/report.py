"""Everything that `tablenet eval` reports."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from tablenet_ir.ir.module import Module
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.search import metrics
from tablenet_ir.search.labels import fit_labels, is_class, scored_output
from tablenet_ir.support.arrays import Array

if TYPE_CHECKING:
    from tablenet_ir.frontend.loading import GivenModel


def scores(
    module: Module,
    inputs: Sequence[Array],
    outputs: Sequence[Array],
    labels: Array | None,
    model: GivenModel | None,
) -> dict[str, Any]:
    """The figures that the labels and the model allow, under the keys of `eval --json`.

    `inputs` and `outputs` have one `[samples, *shape]` array per port. With states, they are those
    of one stream, and the outputs that are states are not scored.
    """
    wiring = Wiring.of(module)
    scored = wiring.shown[scored_output(wiring.shown_ports)]
    y = outputs[scored]
    report: dict[str, Any] = {"samples": len(y)}
    truth = None if labels is None else fit_labels(labels, y)
    if truth:
        report[truth.metric] = truth.score(y)
    if model is None:
        return report
    from tablenet_ir.evaluation.comparison import compare  # brings onnx and ONNX Runtime

    comparison = compare(module, model, inputs, outputs)
    expected = comparison.expected[scored]
    if truth:
        report[f"reference_{truth.metric}"] = truth.score(expected)
    if truth.are_classes if truth else y[0].size > 1 or y.dtype.kind != "f":
        report["agreement"] = metrics.top1(y, metrics.predictions(expected))
    results = [(module.outputs[at], outputs[at], comparison.expected[at]) for at in wiring.shown]
    quantities = [result for result in results if not is_class(result[0])] or results
    fidelity = {port.label: metrics.fidelity(ours, theirs) for port, ours, theirs in quantities}
    return report | {
        "fidelity_db": min(fidelity.values()),
        "output_fidelity_db": fidelity,
        "logits": comparison.logits,
        "layer_samples": comparison.layer_samples,
        "layers": list(map(asdict, comparison.layers)),
    }
