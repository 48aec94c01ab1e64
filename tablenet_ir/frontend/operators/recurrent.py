"""Recurrent layers. A step also works out the input's share, so that no sequence of it is kept."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tablenet_ir.frontend import layers
from tablenet_ir.frontend.algebra import add, affine, clip, is_zero, multiply, real, subtract
from tablenet_ir.frontend.movement import move_axis, split, stack, unstack
from tablenet_ir.frontend.operators.activations import FUNCTIONS, activate
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.repetition import repeat
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.support.arrays import Array, Shape

_LIMITS = "constant weights; every sequence has the full length"
_NAMES = {name.lower(): name for name in ("Relu", *FUNCTIONS)}

Activation = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class _Direction:
    """The parameters of one direction. States are `[batch, hidden]`."""

    call: Call
    index: int
    input_weight: Array
    input_bias: Array
    weight: Array  # of the recurrence
    bias: Array
    activations: list[Activation]
    label: str

    def feed(self, x: Tensor, rows: slice = slice(None)) -> Tensor:
        share = layers.dense(x, self.input_weight[rows], f"{self.label}.x")
        return affine(share, 1, self.input_bias[rows])

    def recur(self, state: Value, rows: slice = slice(None)) -> Value:
        if isinstance(state, Tensor):
            share = layers.dense(state, self.weight[rows], f"{self.label}.h")
            return affine(share, 1, self.bias[rows])
        return np.asarray(real(state) @ self.weight[rows].T + self.bias[rows])

    def activate(self, which: int, x: Tensor) -> Tensor:
        limit = self.call.attribute("clip", np.inf)
        return self.activations[which](clip(x, -limit, limit))


Step = Callable[[_Direction, Tensor, list[Value]], list[Value]]


def _plus_product(x: Tensor, a: Value, b: Value) -> Tensor:
    """`x + a * b`, where the zeros of an initial state cost nothing."""
    if is_zero(a) or is_zero(b):
        return x
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return add(x, a * b)
    return add(x, multiply(a, b))


def _rnn_step(cell: _Direction, x: Tensor, states: list[Value]) -> list[Value]:
    return [cell.activate(0, add(cell.feed(x), cell.recur(states[0])))]


def _gru_step(cell: _Direction, x: Tensor, states: list[Value]) -> list[Value]:
    (h,) = states
    n = h.shape[-1]
    gates = add(cell.feed(x, slice(2 * n)), cell.recur(h, slice(2 * n)))
    update, reset = split(cell.activate(0, gates), 1, [n, n])
    x_new = cell.feed(x, slice(2 * n, None))  # a layer of its own can take the product's scale
    if cell.call.attribute("linear_before_reset", 0):
        new = _plus_product(x_new, reset, cell.recur(h, slice(2 * n, None)))
    else:
        new = add(x_new, cell.recur(h if is_zero(h) else multiply(reset, h), slice(2 * n, None)))
    new = cell.activate(1, new)
    return [add(new, multiply(update, subtract(h, new)))]


def _lstm_step(cell: _Direction, x: Tensor, states: list[Value]) -> list[Value]:
    h, c = states
    n = h.shape[-1]
    peepholes = cell.call.constant(7, np.zeros((2, 3 * n)))[cell.index].reshape(3, n)
    sums = add(cell.feed(x), cell.recur(h))
    if not (peepholes.any() or cell.call.attribute("input_forget", 0)):
        gates, new = split(sums, 1, [3 * n, n])  # one table then serves the three gates
        enter, leave, forget = split(cell.activate(0, gates), 1, [n] * 3)
        memory = _plus_product(multiply(enter, cell.activate(1, new)), forget, c)
        return [multiply(leave, cell.activations[2](memory)), memory]
    enter, leave, forget, new = split(sums, 1, [n] * 4)
    enter = cell.activate(0, _plus_product(enter, peepholes[0], c))
    if cell.call.attribute("input_forget", 0):
        forget = affine(enter, -1, 1)
    else:
        forget = cell.activate(0, _plus_product(forget, peepholes[2], c))
    memory = _plus_product(multiply(enter, cell.activate(1, new)), forget, c)
    leave = cell.activate(0, _plus_product(leave, peepholes[1], memory))
    return [multiply(leave, cell.activations[2](memory)), memory]


def _activations(call: Call, names: list[str]) -> Iterator[Activation]:
    """Each function takes as many of the alphas and betas as it has parameters."""
    supplies = [iter(call.attribute(f"activation_{key}", [])) for key in ("alpha", "beta")]
    for name in names:
        refuse_if(name.lower() not in _NAMES, f"its activation {name!r} is not supported")
        name = _NAMES[name.lower()]
        defaults = FUNCTIONS[name][1].values() if name in FUNCTIONS else ()
        pairs = zip(supplies, defaults, strict=False)
        yield partial(activate, name=name, parameters=[next(*pair) for pair in pairs])


def _initial_state(call: Call, index: int, direction: int, shape: Shape) -> Value:
    state = call.given(index)
    if state is None:
        return np.zeros(shape)
    return unstack(state, call.attribute("layout", 0))[direction]


def _turn(step: Step, cell: _Direction, states: list[Value], items: list[Value]) -> list[Value]:
    """The next states, and the first of them again as the step's output."""
    (x,) = items
    assert isinstance(x, Tensor)
    states = step(cell, x, states)
    return [*states, states[0]]


def _layer(call: Call, step: Step, functions: list[str], state_inputs: list[int]) -> list[Value]:
    batch_first = call.attribute("layout", 0)
    x = move_axis(call.tensor(), 1, 0) if batch_first else call.tensor()
    length, weights, recurrences = x.shape[0], call.constant(1), call.constant(2)
    refuse_if((call.constant(4, length) != length).any(), "its sequences differ in length")
    orders = {"forward": [1], "reverse": [-1], "bidirectional": [1, -1]}
    signs = orders[call.attribute("direction", "forward")]
    count, rows, hidden = recurrences.shape
    expect(count == len(signs), f"it has weights for {count} directions")
    biases = real(call.constant(3, np.zeros((count, 2 * rows)))).reshape(count, 2, rows)
    activations = list(_activations(call, call.attribute("activations", functions * count)))
    stem = call.label(1) or call.node.op_type.lower()
    sequences: list[Value] = []
    finals = []
    for index, sign in enumerate(signs):
        label = f"{stem}.back" if index else stem
        own = activations[index * len(functions) :]
        parameters = weights[index], biases[index, 0], recurrences[index], biases[index, 1]
        turn = partial(_turn, step, _Direction(call, index, *parameters, own, label))
        states = [_initial_state(call, i, index, (x.shape[1], hidden)) for i in state_inputs]
        *states, history = repeat(turn, states, [x], reverse=sign < 0)
        assert isinstance(history, Tensor)
        sequences.append(move_axis(history, 0, batch_first))
        finals.append(states)
    last = [stack(list(states), batch_first) for states in zip(*finals, strict=True)]
    return [stack(sequences, batch_first + 1), *last]


@operator("RNN", limits=_LIMITS)
def rnn(call: Call) -> list[Value]:
    return _layer(call, _rnn_step, ["Tanh"], [5])


@operator("GRU", limits=_LIMITS)
def gru(call: Call) -> list[Value]:
    return _layer(call, _gru_step, ["Sigmoid", "Tanh"], [5])


@operator("LSTM", limits=_LIMITS)
def lstm(call: Call) -> list[Value]:
    return _layer(call, _lstm_step, ["Sigmoid", "Tanh", "Tanh"], [5, 6])
