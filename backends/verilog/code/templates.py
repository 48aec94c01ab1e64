"""Fills in the templates of this backend."""

from __future__ import annotations

from pathlib import Path

import jinja2

from tablenet_ir.backends.verilog.code import syntax

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parents[1]),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
    # Verilog is full of braces, so the templates use other brackets.
    variable_start_string="«",
    variable_end_string="»",
    line_statement_prefix="%%",
)
_HELPERS = ("chosen", "comment", "count_bits", "joined", "number", "resized", "span", "wrapped")
_ENVIRONMENT.globals.update({name: getattr(syntax, name) for name in _HELPERS})
_ENVIRONMENT.filters["is_equal"] = lambda value, other: int(value == other)
_ENVIRONMENT.filters["each_less"] = lambda numbers, n: {k: v - n for k, v in numbers.items()}


def render(template: str, **values: object) -> str:
    """`template` is a path within the backend, without its `.jinja`."""
    return _ENVIRONMENT.get_template(f"{template}.jinja").render(values)


def render_module(template: str, /, **values: object) -> str:
    return syntax.finished(render(template, **values))
