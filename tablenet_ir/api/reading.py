"""`tablenet_ir.parse`, and the check that an argument is a program."""

from __future__ import annotations

from tablenet_ir.ir.module import Module
from tablenet_ir.ir.text import parser


def parse(text: str) -> Module:
    """Read and verify a program.

    Args:
        text: A program that needs no side file, such as `str(module)` gives.
    """
    return parser.parse(text)


def require_module(function: str, given: object) -> None:
    """Refuse anything but a Module. Passing the path of one is an easy mistake."""
    if not isinstance(given, Module):
        raise TypeError(
            f"{function} takes a Module, as load and compile give, not {type(given).__name__}"
        )
