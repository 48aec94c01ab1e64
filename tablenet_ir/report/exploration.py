"""Explores a model and gives the result as plain data."""

from __future__ import annotations

import shlex
import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from tablenet_ir.checking.explored import exploration_warning
from tablenet_ir.intake import take_in
from tablenet_ir.request import Request
from tablenet_ir.search.frontier import Point, frontier
from tablenet_ir.search.space import Space
from tablenet_ir.support.errors import TableNetWarning


def explore(request: Request, arguments: Sequence[str]) -> dict[str, Any]:
    """`arguments` are those of `tablenet compile` that every point's command starts with."""
    request = take_in(request).request
    prepared = replace(request, hold_out=True).prepare()
    assert prepared.checking is not None
    space, target = Space(prepared.problem), prepared.problem.target
    points = frontier(space, request.limits, prepared.checking)
    if warning := exploration_warning(request, prepared, [point.accuracy for point in points]):
        warnings.warn(warning, TableNetWarning, stacklevel=2)
    return {
        "model": arguments[0],
        "target": target.name,
        "cost_unit": target.costs.unit,
        "calibration_samples": len(prepared.problem.samples[0]),
        "held_out_samples": len(prepared.checking.samples[0]),
        "labelled": prepared.labels is not None,
        "points": [_described(point, n, arguments) for n, point in enumerate(points, 1)],
    }


def _described(point: Point, number: int, arguments: Sequence[str]) -> dict[str, Any]:
    pins = [
        word for name, settings in point.pins.items() for word in ("--layer", f"{name}:{settings}")
    ]
    command = ["tablenet", "compile", *arguments, "--hold-out", *pins, "-o", f"point{number}.lut"]
    accuracy = point.accuracy
    return {
        "point": number,
        "stored_bytes": point.stored_bytes,
        "cost": point.cost,
        "drop": accuracy.drop,
        "drop_margin": None if accuracy.drop is None else accuracy.margin,
        "fidelity_db": accuracy.db,
        "fidelity_margin": accuracy.db_margin,
        "layers": [asdict(layer) for layer in point.layers],
        "command": shlex.join(command),
    }
