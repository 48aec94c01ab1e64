"""An exploration as one self-contained HTML page."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import resources
from typing import Any

import jinja2

from tablenet_ir.report import wording
from tablenet_ir.support.sizes import format_size


def render(report: Mapping[str, Any]) -> str:
    from tablenet_ir.report import plots  # brings matplotlib

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"size": format_size, "count": lambda n: f"{n:,.0f}"}
    environment.filters["roles"] = lambda point: wording.roles(report, point["point"])
    template = resources.files(__package__).joinpath("page.html.jinja").read_text("utf-8")
    return environment.from_string(template).render(
        **report,
        classifies=any(point["drop"] is not None for point in report["points"]),
        plots=plots.images(report),
        colours=plots.COLOURS,
        baselines=wording.baselines(report),
        rule=wording.rule(report),
    )
