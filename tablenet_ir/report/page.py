"""An exploration as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Mapping
from importlib import resources
from typing import Any

import jinja2

from tablenet_ir.support.sizes import format_size

_MOST_DB = 120.0  # where an exact design is drawn


def render(report: Mapping[str, Any]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"size": format_size, "count": lambda n: f"{n:,.0f}"}
    template = resources.files(__package__).joinpath("page.html.jinja").read_text("utf-8")
    points = report["points"]
    classifies = any(point["drop"] is not None for point in points)
    columns = {
        "size": ("Stored bytes", [p["stored_bytes"] for p in points]),
        "cost": (f"Predicted {report['cost_unit']} a sample", [p["cost"] for p in points]),
        "fidelity": ("Fidelity (dB)", [min(p["fidelity_db"], _MOST_DB) for p in points]),
        "drop": ("Top-1 drop (points)", [p["drop"] for p in points]),
    }
    accuracy = "drop" if classifies else "fidelity"
    margins = [p[f"{accuracy}_margin"] for p in points]
    plots = [
        _plot(columns, "size", "cost", "fidelity"),
        _plot(columns, "size", accuracy, "cost", margins),
    ]
    return environment.from_string(template).render(**report, classifies=classifies, plots=plots)


def _plot(
    columns: Mapping[str, tuple[str, list[float]]],
    x: str,
    y: str,
    colour: str,
    margins: list[float] | None = None,
) -> dict[str, str]:
    """A numbered scatter plot as a data URL, with its description."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter

    (x_label, xs), (y_label, ys), (colour_label, colours) = (columns[k] for k in (x, y, colour))
    figure = Figure(figsize=(6, 4.2), layout="constrained")
    axes = figure.subplots()
    if margins:
        axes.errorbar(xs, ys, margins, fmt="none", ecolor="#c8c8c8", zorder=1)
    dots = axes.scatter(xs, ys, 50, colours, zorder=2, edgecolors="white", linewidths=0.5)
    for number, place in enumerate(zip(xs, ys, strict=True), 1):
        axes.annotate(str(number), place, xytext=(5, 4), textcoords="offset points", fontsize=8)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda n, _: format_size(n).replace(".0", "")))
    if y == "cost" and min(ys) > 0 and math.log10(max(ys) / min(ys)) > 1:
        axes.set_yscale("log")
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.25)
    figure.colorbar(dots, label=colour_label)
    with rc_context({"svg.hashsalt": "tablenet"}):
        figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
    url = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return {"url": url, "text": f"{y_label} against {x_label.lower()}"}
