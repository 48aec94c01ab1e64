"""Hidden channels that carry nothing from the input are removed, and no others."""

import numpy as np
import pytest

import tablenet_ir
from support.models import chain, interpret, normal
from tablenet_ir.frontend.graph import Linear
from tablenet_ir.frontend.idle_channels import without_idle_channels
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.ir.figures import figures

X = normal(64, 3, 6, 6)
PADDED = {"pads": [1, 1, 1, 1]}


def separable(written=1.0, read=1.0, bias=1.0, depthwise=None, last=None):
    """Three convolutions. The factors scale the weights of the last 9 of 16 hidden channels."""
    first, start, third = normal(16, 3, 1, 1), np.abs(normal(16)), normal(5, 16, 3, 3)
    first[7:] *= written
    start[7:] *= bias
    third[:, 7:] *= read
    return chain(
        (3, 6, 6),
        ("Conv", first, start),
        ("Relu",),
        ("Conv", np.abs(normal(16, 1, 3, 3)), {"group": 16, **(depthwise or {})}),
        ("Relu",),
        ("Conv", third, normal(5), last or {}),
    )


@pytest.mark.parametrize(
    ("settings", "channels"),
    [
        ({"written": 0}, 8),  # their constants go into the last bias
        ({"read": 0, "depthwise": PADDED, "last": PADDED}, 8),
        ({"written": 1e-25, "read": 1e-25, "depthwise": PADDED}, 8),
        ({"written": 0, "bias": -1, "depthwise": PADDED, "last": PADDED}, 8),
        ({"written": 0, "depthwise": PADDED}, 16),  # a border makes the constants vary
        ({"written": 0, "last": PADDED}, 16),
        ({"written": 1e-25, "bias": 1e-25, "read": 1e25}, 16),
        ({"written": 1e-9}, 16),
    ],
)
def test_the_outputs_stay_the_same(settings, channels):
    graph = import_onnx(separable(**settings))
    narrowed = without_idle_channels(graph)
    widths = [len(node.weight) for node in narrowed.nodes if isinstance(node, Linear)]
    assert widths == [channels, channels, 5]
    assert all(y.shape[1:] == narrowed.shapes[name] for name, y in narrowed.trace([X]))
    np.testing.assert_allclose(narrowed.evaluate([X])[0], graph.evaluate([X])[0], atol=1e-3)


def test_a_program_has_no_tables_for_them():
    model, pins = separable(written=0), {"bits": 8, "chunk": 1, "planes": 1, "conv": "sliding"}
    module = tablenet_ir.compile(model, X, **pins)
    whole = tablenet_ir.compile(separable(), X, **pins)
    assert figures(module).table_bytes == figures(whole).table_bytes // 2
    (expected,) = import_onnx(model).evaluate([X])
    assert np.abs(interpret(module, X) - expected).max() < 0.01 * np.abs(expected).max()
