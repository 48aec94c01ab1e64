"""The plots of an exploration. A colour stands for a recommendation, and for nothing else."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox

from tablenet_ir.support.sizes import format_size

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {"smallest": "#0072b2", "balanced": "#009e73", "fastest": "#d55e00"}
_GREY, _LIGHT_GREY = "#6b7075", "#c8c8c8"
_MARKERS = {"smallest": "s", "balanced": "D", "fastest": "^"}
_MOST_DB = 120.0  # where an exact design is drawn
_DOT_POINTS = 6  # the diameter of a dot, in typographic points
_LABEL_DISTANCES = (10, 18, 27, 37, 48)  # from a dot to its number, in typographic points
_DIRECTIONS = (45, 135, 315, 225, 0, 90, 180, 270, 22, 68, 112, 158, 202, 248, 292, 338)  # degrees


def images(report: Mapping[str, Any]) -> list[dict[str, str]]:
    """Each plot as a data URL, with its description."""
    found = []
    for figure in figures(report):
        with rc_context({"svg.hashsalt": "tablenet"}):
            figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
        url = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
        found.append({"url": url, "text": f"{figure.axes[0].get_ylabel()} against stored bytes"})
    return found


def figures(report: Mapping[str, Any]) -> list[Figure]:
    """Cost against size, and accuracy against size."""
    points = report["points"]
    if not points:
        return []
    costs = _plot(report, f"Predicted {report['cost_unit']} a sample", [p["cost"] for p in points])
    if points[0]["drop"] is None:
        measure, label = "fidelity", "Fidelity (dB)"
        ys = [min(p["fidelity_db"], _MOST_DB) for p in points]
    else:
        measure, ys = "drop", [p["drop"] for p in points]
        label = "Top-1 drop (points)" if report["labelled"] else "Predictions changed (%)"
    return [costs, _plot(report, label, ys, [p[f"{measure}_margin"] for p in points])]


def _plot(
    report: Mapping[str, Any], label: str, ys: list[float], margins: list[float] | None = None
) -> Figure:
    figure = Figure(figsize=(6, 4.6), layout="constrained")
    FigureCanvasAgg(figure)
    axes, points = figure.subplots(), report["points"]
    places = [(max(p["stored_bytes"], 1), y) for p, y in zip(points, ys, strict=True)]
    if margins:
        axes.errorbar([x for x, _ in places], ys, margins, fmt="none", ecolor=_LIGHT_GREY, zorder=1)
    for name, is_accurate in (("accurate enough", True), ("less accurate", False)):
        if some := [
            xy for xy, p in zip(places, points, strict=True) if p["accurate"] == is_accurate
        ]:
            face = _GREY if is_accurate else "white"
            axes.plot(
                *zip(*some, strict=True), "o", ms=_DOT_POINTS, mfc=face, mec=_GREY, label=name
            )
    for role, number in report["recommended"].items():
        (x, y), size, colour = places[number - 1], 2 * _DOT_POINTS, COLOURS[role]
        axes.plot(x, y, _MARKERS[role], label=role, ms=size, mew=2, mfc="none", mec=colour)
    if report["int8_bytes"]:
        axes.axvline(report["int8_bytes"], color=_GREY, ls="--", lw=1, label="size as int8")
    if margins and points[0]["drop"] is not None:
        axes.axhline(0, color=_GREY, ls=":", lw=1, label="float model")
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda n, _: format_size(n).replace(".0", "")))
    if not margins:
        axes.yaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5]))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda n, _: f"{n:,.10g}"))
    axes.set(xlabel="Stored bytes", ylabel=label)
    axes.margins(0.08)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # the numbers are placed for this layout, so it must stay
    _number(axes, places, set(report["recommended"].values()))
    return figure


def _number(axes: Axes, places: Sequence[tuple[float, float]], picks: set[int]) -> None:
    """Put each point's number in the nearest place that no dot and no other number takes."""
    pixels = axes.figure.dpi / 72  # in a typographic point
    taken = []
    for number, (x, y) in enumerate(axes.transData.transform(places), 1):
        radius = pixels * _DOT_POINTS * (1.3 if number in picks else 0.6)
        taken.append(Bbox.from_extents(x - radius, y - radius, x + radius, y + radius))
    offsets = [
        (distance * math.cos(math.radians(angle)), distance * math.sin(math.radians(angle)))
        for distance in _LABEL_DISTANCES
        for angle in _DIRECTIONS
    ]
    for number, place in enumerate(places, 1):
        style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        text = axes.annotate(str(number), place, (0, 0), fontsize=8, **style)
        centred = text.get_window_extent().padded(pixels)
        boxes = [centred.translated(pixels * dx, pixels * dy) for dx, dy in offsets]
        clashes = [
            box.count_overlaps(taken) + (not all(axes.bbox.contains(*c) for c in box.corners()))
            for box in boxes
        ]
        best = clashes.index(min(clashes))
        text.set_position(offsets[best])
        taken.append(boxes[best])
        if best >= len(_DIRECTIONS):  # too far off to be read as its dot's without a line
            line = {"arrowstyle": "-", "color": _GREY, "lw": 0.5, "shrinkA": 6, "shrinkB": 3}
            axes.annotate("", place, offsets[best], arrowprops=line, **style)
