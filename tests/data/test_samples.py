import warnings

import numpy as np
import pytest

from tablenet_ir import TableNetError, TableNetWarning
from tablenet_ir.ir.ports import Input
from tablenet_ir.ir.samples import conform, warn_if_out_of_range
from tablenet_ir.ir.types import Scalar


def port(shape, scalar="f32", name="%x", **attributes):
    return Input(name, Scalar.parse(scalar), shape, **attributes)


@pytest.mark.parametrize(
    ("wanted", "given", "count"),
    [
        ((1, 4, 5), (3, 1, 4, 5), 3),
        ((1, 4, 5), (3, 4, 5), 3),
        ((1, 4, 5), (3, 4, 5, 1), 3),
        ((1, 4, 5), (3, 1, 1, 4, 5), 3),
        ((1, 4, 5), (4, 5), 1),
        ((2, 4, 5), (2, 4, 5), 1),
        ((2, 4, 5), (3, 40), 3),
        ((2, 4, 5), (40,), 1),
        ((20,), (3, 4, 5), 3),
        ((1,), (7,), 7),
        ((), (7, 1), 7),
        ((1,), (), 1),
        ((4,), (0, 4), 0),
    ],
)
def test_shapes_with_the_elements_in_order_are_accepted(wanted, given, count):
    x = np.arange(np.prod(given, dtype=int), dtype=">f8").reshape(given)
    (fitted,) = conform([port(wanted)], x)
    np.testing.assert_array_equal(fitted, x.reshape(count, *wanted).astype("f4"), strict=True)


def test_stacked_samples_are_cut_along_the_first_axis():
    x = np.arange(24).reshape(6, 4)
    (fitted,) = conform([port((2, 4), stacked=True)], x)
    np.testing.assert_array_equal(fitted, x.reshape(3, 2, 4))


@pytest.mark.parametrize(
    ("wanted", "given", "message"),
    [
        ((3, 4, 5), (2, 4, 5, 3), r"channels last \(NHWC\) where.*moveaxis\(x, -1, 1\)"),
        ((3, 4, 5), (4, 5, 3), r"channels last \(NHWC\) where.*moveaxis\(x, -1, 0\)"),
        ((4, 5, 3), (2, 3, 4, 5), r"channels first \(NCHW\) where.*moveaxis\(x, 1, -1\)"),
        ((3, 5), (2, 5, 3), "last two axes swapped"),
        ((60,), (2, 4, 5, 3), r"has shape \[2, 4, 5, 3\], but 'x' takes f32\[\?, 60\]"),
        ((1, 3, 4), (9, 13), "remove any column of labels"),
        ((4,), (2, 2), "has shape"),
        ((4,), (8,), "has shape"),
    ],
)
def test_other_shapes_are_named_and_never_reshaped(wanted, given, message):
    with pytest.raises(TableNetError, match=message):
        conform([port(wanted)], np.zeros(given))


@pytest.mark.parametrize(
    ("scalar", "value", "message"),
    [
        ("f32", np.nan, r"NaN at sample 2, element \[1\]"),
        ("u8", np.nan, "NaN at sample 2"),
        ("u2", 4, r"holds 4 at sample 2, element \[1\].*from 0 to 3"),
        ("i8", -np.inf, "holds -inf"),
        ("u8", 0.5, "holds 0.5 .* whole numbers"),
        ("i64", 2**31, "to 2147483647"),
        ("f32", "1", "real numbers"),
        ("f32", 1j, "real numbers"),
        ("f32", [1, 2], "different lengths"),
    ],
)
def test_values_that_do_not_fit_are_placed(scalar, value, message):
    with pytest.raises(TableNetError, match=message):
        conform([port((2,), scalar)], [[0, 0], [0, 0], [0, value]])


def test_infinities_and_huge_doubles_pass_quietly():
    with warnings.catch_warnings(action="error"):
        (x,) = conform([port((3,))], np.array([np.inf, -np.inf, 1e300]))
    assert x.tolist() == [[np.inf, -np.inf, np.inf]]


def test_several_inputs_come_by_name_or_in_order():
    ports, a, b = [port((2,), name="%a"), port((1,), "u8", "%b")], np.ones((3, 2)), np.arange(3)
    for given in ({"b": b, "a": a, "extra": None}, (a, b)):
        assert [x.tolist() for x in conform(ports, given)] == [a.tolist(), [[0], [1], [2]]]
    for given, message in (({"a": a}, "input 'b'"), (a, "2 arrays"), ([a, b[:2]], "2 for 'b'")):
        with pytest.raises(TableNetError, match=message):
            conform(ports, given)


@pytest.mark.parametrize(
    ("seen", "scale", "shift", "warns"),
    [
        ((0, 1), 255, 0, True),
        ((0, 1), 2, -1, True),
        ((0, 255), 1, 0, True),
        ((0, 1), 1.3, 0, False),
        ((0, 1), 0, 0, False),
        ((), 255, 0, False),
    ],
)
def test_data_on_another_scale_draws_a_warning(seen, scale, shift, warns):
    x = np.random.default_rng(0).random((10, 50), np.float32) * scale + shift
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_if_out_of_range([port((50,), range=seen)], [x])
    assert [warning.category for warning in caught] == [TableNetWarning] * warns
