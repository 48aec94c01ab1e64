"""Reads the data of a constant, from its literal or from the side file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from lark import Token

from tablenet_ir.ir import limits
from tablenet_ir.ir.text.syntax import Node, TextError, excerpt, number_of, string_of
from tablenet_ir.ir.types import Scalar
from tablenet_ir.support.arrays import Array, Shape
from tablenet_ir.support.errors import suggest


def literal_data(syntax: Token | Node, scalar: Scalar, shape: Shape) -> Array:
    if len(shape) > limits.MAX_RANK:
        raise TextError(f"the limit on rank is {limits.MAX_RANK}", syntax)
    low, high, numbers = scalar.min, scalar.max, []
    for token in _elements(syntax, shape):
        number = number_of(token)
        if not scalar.is_float and not isinstance(number, int):
            raise TextError(f"expected an integer for {scalar}, not {excerpt(token)}", token)
        if not low <= number <= high and not _rounds_to_finite(number, scalar):
            raise TextError(f"{excerpt(token)} does not fit {scalar}", token)
        numbers.append(number)
    return np.array(numbers, scalar.dtype).reshape(shape)


def _rounds_to_finite(number: float, scalar: Scalar) -> bool:
    with np.errstate(over="ignore"):
        return scalar.is_float and bool(np.isfinite(scalar.dtype.type(float(number))))


def _elements(syntax: Token | Node, shape: Shape) -> Iterator[Token]:
    if isinstance(syntax, Token):
        if shape:
            raise TextError(f"expected a list of {shape[0]}, not a number", syntax)
        yield syntax
        return
    items = syntax.children[1:]
    if shape[:1] != (len(items),):
        expected = f"a list of {shape[0]}" if shape else "a number"
        raise TextError(f"expected {expected}, not a list of {len(items)}", syntax)
    for item in items:
        yield from _elements(item, shape[1:])


def stored_data(key: Token, tensors: Mapping[str, Array], scalar: Scalar, shape: Shape) -> Array:
    name = string_of(key)
    if name not in tensors:
        raise TextError(f"the side file holds no {excerpt(key)}{suggest(name, tensors)}", key)
    data = tensors[name]
    if (data.dtype, data.shape) != (scalar.dtype, shape):
        held, declared = f"{data.dtype}{list(data.shape)}", f"{scalar}{list(shape)}"
        raise TextError(f"the side file holds {excerpt(key)} as {held}, not {declared}", key)
    return data
