"""The grammar of `.lut` text. It knows nothing of what an op means."""

import functools
from importlib import resources

from lark import Lark


@functools.cache
def lut_parser() -> Lark:
    return Lark(resources.files(__name__).joinpath("lut.lark").read_text("utf-8"), parser="lalr")
