"""The sentences about an exploration that the terminal and the page share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tablenet_ir.support.sizes import format_size

MOST_DROP = 1.0  # points of top-1 accuracy that a recommended design may lose
ENOUGH_DB = 25.0  # the fidelity that it needs where its drop is unknown or in doubt


def roles(report: Mapping[str, Any], point: int) -> str:
    """What a point is recommended as, or "" if it is not."""
    return ", ".join(role for role, number in report["recommended"].items() if number == point)


def baselines(report: Mapping[str, Any]) -> str:
    """What the designs are to be compared with."""
    size = f"As int8, the weights and biases would take {format_size(report['int8_bytes'])}."
    accuracy = report["float_accuracy"]
    return size if accuracy is None else f"The float model scores {accuracy:.2f}%. {size}"


def rule(report: Mapping[str, Any]) -> str:
    """Which designs count as accurate enough."""
    needs = f"reach {ENOUGH_DB:.0f} dB"
    if any(point["drop"] is not None for point in report["points"]):
        loss = f"change at most {MOST_DROP:.0f}% of predictions"
        if report["labelled"]:
            loss = f"lose at most {MOST_DROP:.0f} point"
        needs = f"{loss}, or {needs} where the interval leaves that open"
    if not report["recommended"]:
        return f"No design is recommended, since it would have to {needs}."
    return f"The picks are from the designs that {needs}."
