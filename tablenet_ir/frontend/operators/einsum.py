"""Einsum, as transposes, sums and matrix products."""

from __future__ import annotations

import math

import numpy as np

from tablenet_ir.frontend import layers
from tablenet_ir.frontend.algebra import multiply
from tablenet_ir.frontend.movement import reduce, squeeze
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor, Value

_UNNAMED = "0123456789+*"  # letters for the axes that an ellipsis stands for, from the last


def _parse(equation: str, operands: list[Value]) -> tuple[list[str], str]:
    left, arrow, result = equation.replace(" ", "").partition("->")
    terms, widest = [], 0
    for term, x in zip(left.split(","), operands, strict=True):
        unnamed = x.ndim - len(term) + 3 if "..." in term else 0
        widest = max(widest, unnamed)
        terms.append(term.replace("...", _UNNAMED[:unnamed][::-1]))
        expect(len(terms[-1]) == x.ndim, f"{term!r} does not fit shape {list(x.shape)}")
        refuse_if(len(set(terms[-1])) < x.ndim, "it takes a diagonal")
    if not arrow:
        result = "..." + "".join(sorted(c for c in left if c.isalpha() and left.count(c) == 1))
    return terms, result.replace("...", _UNNAMED[:widest][::-1])


def _keep(x: Value, term: str, wanted: str) -> Value:
    """`x` with the axes `wanted`, summed over its others."""
    others = [axis for axis, letter in enumerate(term) if letter not in wanted]
    if isinstance(x, Tensor):
        x = squeeze(reduce(x, "sum", others), others)
    else:
        x = np.asarray(x.sum(tuple(others)))
    left = [letter for letter in term if letter in wanted]
    return x.transpose([left.index(letter) for letter in wanted])


@operator("Einsum", limits="one or two operands; no diagonals")
def einsum(call: Call) -> Value:
    operands = call.values()
    refuse_if(len(operands) > 2, "it has more than two operands")
    terms, result = _parse(call.attribute("equation"), operands)
    if len(operands) == 1:
        return _keep(operands[0], terms[0], result)
    first, second = terms
    stacked = "".join(c for c in result if c in first and c in second)
    rows, columns = ("".join(c for c in result if c not in other) for other in (second, first))
    inner = "".join(c for c in first if c in second and c not in result)
    a = _keep(operands[0], first, stacked + rows + inner)
    b = _keep(operands[1], second, stacked + inner + columns)
    n = len(stacked)
    row_sizes, column_sizes = a.shape[n : n + len(rows)], b.shape[n + len(inner) :]
    a = a.reshape((*a.shape[:n], math.prod(row_sizes), -1))
    b = b.reshape((*b.shape[:n], -1, math.prod(column_sizes)))
    y = layers.matmul(a, b, call.label(1)) if inner else multiply(a, b)
    y = y.reshape((*y.shape[:n], *row_sizes, *column_sizes))
    return _keep(y, stacked + rows + columns, result)
