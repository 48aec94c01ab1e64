"""Recurrent layers and Scan become loops, whose size does not depend on the sequence's length."""

import functools

import numpy as np
import pytest
from frontend.graphs import Sketch, checked, kinds
from lowering import wide_models

import tablenet_ir
from support.models import interpret
from tablenet_ir.backends.c.output.size_estimate import operations
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.registry import find_backend
from tablenet_ir.evaluation.layers import layer_errors
from tablenet_ir.frontend import repetition
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.ir.figures import figures
from tablenet_ir.search.metrics import fidelity
from tablenet_ir.targets import find_target

GATES = {"RNN": 1, "GRU": 3, "LSTM": 4}


def layer(s, name, x, inputs, units, *states, both=False, **attributes):
    """Y as `[steps, batch, channels]`, and then the last states. `x` has the same layout."""
    count, rows = 1 + both, GATES[name] * units
    shapes = (count, rows, inputs), (count, rows, units), (count, 2 * rows)
    weights = [(s.rng.uniform(-1, 1, shape) / units**0.5).astype(np.float32) for shape in shapes]
    attributes |= {"direction": "bidirectional"} if both else {}
    outputs = 2 + (name == "LSTM")
    y, *last = getattr(s, name)(
        x, *weights, "", *states, outputs=outputs, hidden_size=units, **attributes
    )
    return s.Reshape(s.Transpose(y, perm=[0, 2, 1, 3]), [0, 0, -1]), *last


def swapped(s, x):
    return s.Transpose(x, perm=[1, 0, 2])


def sequence(s, steps, channels):
    return swapped(s, s.input("batch", steps, channels))


def gru(steps):
    s = Sketch()
    y, _ = layer(s, "GRU", sequence(s, steps, 5), 5, 24, linear_before_reset=1)
    return s.model(s.MatMul(s.Gather(y, -1), s.weights(24, 4)))


def stacked_lstm(steps=12):
    s = Sketch()
    y, _, _ = layer(s, "LSTM", sequence(s, steps, 3), 3, 6)
    _, h, c = layer(s, "LSTM", y, 6, 5)
    return s.model(swapped(s, h), swapped(s, c))


def between_layers(steps=12):
    """Both directions, with a dense layer on every step before and after."""
    s = Sketch()
    x = s.Relu(s.Add(s.MatMul(sequence(s, steps, 3), s.weights(3, 6)), s.weights(6)))
    y, _ = layer(s, "GRU", x, 6, 5, both=True)
    return s.model(swapped(s, s.Add(s.MatMul(y, s.weights(10, 2)), s.weights(2))))


def given_state(steps=12):
    s = Sketch()
    x, h = sequence(s, steps, 3), swapped(s, s.input("batch", 1, 4))
    y, last = layer(s, "RNN", x, 3, 4, h, direction="reverse", activations=["Relu"])
    return s.model(swapped(s, y), swapped(s, last))


def position_matters(steps=12):
    """The codes of the sequence would stand for other numbers at each position."""
    s = Sketch()
    x = s.Mul(sequence(s, steps, 3), np.linspace(0.5, 2, steps, dtype=np.float32)[:, None, None])
    y, _ = layer(s, "RNN", s.Add(x, s.weights(steps, 1, 3)), 3, 4)
    return s.model(swapped(s, y))


def scan(s, step, states, sequences, outputs, **attributes):
    """`step` takes a sketch of the body with its inputs, and gives its outputs."""
    body = Sketch(seed=1)
    body.constants, body.nodes = s.constants, [None] * 100  # which keeps the names apart
    results = step(body, *(f"in{n}" for n in range(len(states) + len(sequences))))
    for n in range(len(states) + len(sequences)):
        body.inputs.append(type(s.inputs[0])(name=f"in{n}"))
    body.constants, body.nodes = [], body.nodes[100:]
    settings = {"body": body.graph(*results), "num_scan_inputs": len(sequences)}
    return s.Scan(*states, *sequences, outputs=outputs, **settings, **attributes)


def leaky_filter(steps=12):
    """A slow decay, a branch, a tensor from outside, and sequences that run against each other."""
    s = Sketch()
    x, gain = s.input(1, steps, 4), s.input(1, 4)

    def step(b, level, before, item, mirrored):
        level = b.Add(b.Mul(level, 0.97), b.Mul(item, gain))
        peak = b.Where(b.Greater(before, 0.0), before, b.Mul(before, 0.25))
        return level, b.Identity(mirrored), b.ReduceSum(b.Add(level, peak), [1], keepdims=0)

    starts = [s.weights(1, 4), np.zeros((1, 4), np.float32)]
    axes = {"scan_input_axes": [1, 1], "scan_output_axes": [1]}
    level, _, y = scan(s, step, starts, [x, x], 3, scan_input_directions=[1, 0], **axes)
    return s.model(level, y)


def convolution_on_frames(steps=6):
    s = Sketch()

    def step(b, state, frame):
        mixed = b.Conv(b.Concat(state, frame, axis=1), b.weights(2, 3, 3), pads=[1, 1])
        return [b.Tanh(mixed)]

    start, x = np.zeros((1, 2, 7), np.float32), s.input(1, steps, 1, 7)
    return s.model(scan(s, step, [start], [x], 1, scan_input_axes=[1]))


def compiled(model, count=48, **options):
    """The program, samples that it has not seen, and the fidelity of its worst output on those."""
    shapes = [port.shape for port in import_onnx(model).inputs]
    rng = np.random.default_rng(2)
    seen, unseen = (
        [rng.standard_normal((count, *shape), np.float32) for shape in shapes] for _ in range(2)
    )
    module = tablenet_ir.compile(model, **{"calibration": seen, "target": "rv32i"} | options)
    pairs = zip(find_backend("interp").build(module)(unseen), Reference(model)(unseen), strict=True)
    return module, unseen, min(fidelity(y, right) for y, right in pairs)


@functools.cache
def by_default(build):
    return compiled(build())


def assert_same_bits(module, xs, backend):
    expected = find_backend("interp").build(module)(xs)
    for y, right in zip(find_backend(backend).build(module)(xs), expected, strict=True):
        np.testing.assert_array_equal(y, right)


# Each model's loops, and its measured fidelity in dB.
MODELS = {
    stacked_lstm: (1, 43.3),
    between_layers: (2, 43.0),
    given_state: (1, 45.7),
    position_matters: (1, 39.3),
    leaky_filter: (1, 51.8),
    convolution_on_frames: (1, 38.1),
}


@pytest.mark.parametrize("build", MODELS)
def test_a_recurrence_becomes_a_loop_that_follows_the_model(build):
    loops, db = MODELS[build]
    assert kinds(checked(build())).count("Loop") == loops
    module, xs, found = by_default(build)
    assert len(module.scope.ends) == loops
    assert found > db - 1
    assert_same_bits(module, xs, "c")


@pytest.mark.slow
def test_a_gru_of_2000_steps_is_small_and_faithful():
    """So few samples show the range of the last state only if every step's state is counted."""
    module, _, db = compiled(gru(2000), count=16)
    footprint = find_backend("c").footprint(module, find_target("rv32i"), estimate=True)
    assert len(str(module).splitlines()) <= 160
    assert footprint.flash_bytes <= 96 * 1024
    assert footprint.static_bytes < 1024  # no sequence is stored
    assert db > 34


@pytest.mark.slow
def test_layers_around_a_loop_do_not_grow_with_the_length():
    short, long = (compiled(between_layers(n), count=800 // n, bits=8)[0] for n in (20, 100))
    assert len(long.ops) <= 1.1 * len(short.ops)
    assert figures(long).stored_bytes <= 1.1 * figures(short).stored_bytes
    assert operations(Sources(long)) <= 1.1 * operations(Sources(short))


@pytest.mark.parametrize(("build", "db"), [(stacked_lstm, 62.2), (given_state, 66.0)])
def test_without_samples_a_loop_carries_floats(build, db):
    module, _, found = compiled(build(), calibration=None, target="host")
    assert module.scope.ends
    assert found > db - 1


@pytest.mark.slow
def test_tvm_gives_the_same_bits():
    module, xs, _ = by_default(leaky_filter)
    assert_same_bits(module, xs, "tvm")


@pytest.mark.slow
def test_limits_on_flash_and_ram_hold():
    module, _, db = compiled(given_state(), flash="4KiB", ram=600)
    footprint = find_backend("c").footprint(module, find_target("rv32i"))
    assert footprint.flash_bytes <= 4 * 1024
    assert footprint.ram_bytes <= 600
    assert db > 35


def test_eval_compares_the_tensors_of_all_turns():
    module, xs, _ = by_default(between_layers)
    errors = layer_errors(module, import_onnx(between_layers()), xs)
    assert sum(error.value in module.scope.loops for error in errors) >= 4
    assert all(error.fidelity_db > 30 and error.saturated < 1 for error in errors)


def counting(b, count, total, item):
    return b.Add(count, 1), b.Add(total, b.Gather(item, count, axis=1))


def test_what_no_loop_can_hold_is_unrolled():
    assert "Loop" not in kinds(checked(gru(2)))
    s = Sketch()
    starts = [np.array(0), np.zeros(1, np.float32)]
    _, total = scan(s, counting, starts, [s.input(1, 4, 4)], 2, scan_input_axes=[1])
    assert "Loop" not in kinds(checked(s.model(total)))


@pytest.mark.slow
def test_unrolled_steps_are_calibrated_on_each_others_data(monkeypatch):
    monkeypatch.setattr(repetition, "FEWEST_TURNS", 100)
    model, x = wide_models.build(wide_models.left_padded_gru)
    y = interpret(tablenet_ir.compile(model, x[::2]), x[1::2])
    assert fidelity(y, Reference(model)([x[1::2]])[0].reshape(y.shape)) > 45


def test_a_recurrence_inside_a_loop_is_unrolled():
    s = Sketch()

    def step(b, total, item):
        return [b.Add(total, layer(b, "RNN", item, 2, 3)[1])]

    start, x = np.zeros((1, 1, 3), np.float32), s.input(1, 5, 4, 2)
    graph = checked(s.model(scan(s, step, [start], [s.Transpose(x, perm=[1, 2, 0, 3])], 1)))
    assert [node.turns for node in graph.nodes if hasattr(node, "turns")] == [5]


def test_loops_stay_apart_if_the_second_needs_the_end_of_the_first():
    s = Sketch()
    y, last = layer(s, "RNN", sequence(s, 5, 3), 3, 4)
    z, _ = layer(s, "RNN", y, 4, 4, last)
    assert kinds(checked(s.model(swapped(s, z)))).count("Loop") == 2
