"""Explores a model and gives the result as plain data."""

from __future__ import annotations

import csv
import io
import os
import shlex
import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from tablenet_ir.checking.explored import exploration_warning
from tablenet_ir.frontend.graph import Graph
from tablenet_ir.frontend.loading import describe
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.intake import take_in
from tablenet_ir.report.recommending import is_accurate, recommended
from tablenet_ir.request import Request
from tablenet_ir.search.frontier import Point, frontier
from tablenet_ir.search.judge import Judge
from tablenet_ir.search.metrics import top1
from tablenet_ir.search.space import Space
from tablenet_ir.support.errors import TableNetWarning
from tablenet_ir.support.names import names_in

_BIAS_BYTES = 4


def explore(asked: Request) -> dict[str, Any]:
    """Everything that `tablenet explore` reports, under the keys of its JSON."""
    request = take_in(asked).request
    prepared = replace(request, hold_out=True).prepare()
    assert prepared.checking is not None
    space, target = Space(prepared.problem), prepared.problem.target
    points = frontier(space, request.limits, prepared.checking)
    if warning := exploration_warning(request, prepared, [point.accuracy for point in points]):
        warnings.warn(warning, TableNetWarning, stacklevel=3)
    command = _command(asked)
    return {
        "model": describe(asked.model),
        "target": target.name,
        "cost_unit": target.costs.unit,
        "calibration_samples": len(prepared.problem.samples[0]),
        "held_out_samples": len(prepared.checking.samples[0]),
        "labelled": prepared.labels is not None,
        "float_accuracy": _float_accuracy(prepared.checking),
        "int8_bytes": _int8_bytes(prepared.original.graph),
        "recommended": {role: at + 1 for role, at in recommended(points).items()},
        "points": [_described(point, n, command) for n, point in enumerate(points, 1)],
    }


def _float_accuracy(judge: Judge) -> float | None:
    if judge.labels is None:
        return None
    return top1(judge.expected[judge.main], judge.labels)


def _int8_bytes(graph: Graph) -> int:
    """A byte for each weight and four for each bias. Layers that share weights count once."""
    weights = [tied[0].weight for tied in Topology(graph).ties]
    return sum(weight.size + _BIAS_BYTES * len(weight) for weight in weights)


def _command(request: Request) -> list[str]:
    """What the commands of all points start with. Capitals stand for what was given in memory."""
    words = ["tablenet", "compile", *_paths(request.model, "MODEL.onnx")]
    words += [word for path in _paths(request.calibration, "SAMPLES") for word in ("--calib", path)]
    if request.labels is not None:
        words += ["--labels", os.fspath(request.labels) if _is_path(request.labels) else "LABELS"]
    for flag, names in (("--columns", request.columns), ("--drop", request.drop)):
        words += [flag, _between_commas(names_in(names))] if names else []
    if isinstance(request.classes, str | os.PathLike):
        words += ["--classes", os.fspath(request.classes)]
    elif request.classes is not None:
        words += ["--classes", ",".join(names_in(request.classes))]
    others = replace(request, budget=None, hold_out=True).flags
    return [*words, "--target", request.target, *shlex.split(others)]


def _is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def _paths(given: Any, stand_in: str) -> list[str]:
    parts = given if isinstance(given, list | tuple) else [given]
    return list(map(os.fspath, parts)) if all(map(_is_path, parts)) else [stand_in]


def _between_commas(names: Sequence[str]) -> str:
    csv.writer(line := io.StringIO(), lineterminator="").writerow(names)
    return line.getvalue()


def _described(point: Point, number: int, command: Sequence[str]) -> dict[str, Any]:
    pins = [
        word for name, settings in point.pins.items() for word in ("--layer", f"{name}:{settings}")
    ]
    accuracy = point.accuracy
    return {
        "point": number,
        "stored_bytes": point.stored_bytes,
        "cost": point.cost,
        "drop": accuracy.drop,
        "drop_margin": None if accuracy.drop is None else accuracy.margin,
        "fidelity_db": accuracy.db,
        "fidelity_margin": accuracy.db_margin,
        "accurate": is_accurate(accuracy),
        "layers": [asdict(layer) for layer in point.layers],
        "settings": {name: settings.pinned() for name, settings in point.pins.items()},
        "command": shlex.join([*command, *pins, "-o", f"point{number}.lut"]),
    }
