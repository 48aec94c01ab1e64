"""The ops and tables against results worked out independently of the interpreter."""

import numpy as np
import pytest

import tablenet_ir
from support.models import interpret
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.partition import Partition


def program(signature, body, head=""):
    return tablenet_ir.parse(
        f"lut.module 1\n{head}\nfunc @main{signature} {{\n{body}\nreturn %y\n}}"
    )


@pytest.mark.parametrize(
    ("settings", "chunks"),
    [
        ({"chunk": (3,)}, [[0, 1, 2], [3, 4, 5], [6]]),
        ({"chunk": (3, 1)}, [[0, 1, 2], [3], [4, 5, 6]]),
        ({"chunk": (3,), "order": "alternating"}, [[0, 3, 5], [1, 4, 6], [2]]),
        ({"chunk": (50,)}, [list(range(7))]),
    ],
)
def test_chunks(settings, chunks):
    partition = Partition(7, **settings)
    assert [
        row[:n].tolist() for row, n in zip(partition.elements, partition.sizes, strict=True)
    ] == chunks


def test_an_index_packs_digits_with_the_first_element_lowest():
    module = program(
        "(%x: u4[?, 3]) -> i32[?, 2]",
        "%y = lut.index @t, %x {plane = 1}",
        "const @w : f32[1, 3] = [[1, 1, 1]]\ntable @t : i8 = linear(@w) {chunk = 2, planes = 2}",
    )
    assert interpret(module, np.array([[0b0110, 0b1011, 0b0100]])).tolist() == [[0b0111, 0b10]]


def test_entries_are_summed_before_they_are_rounded():
    module = program(
        "(%x: u1[?, 2]) -> i32[?, 1]",
        "%i = lut.index @t, %x\n%y = lut.gather @t, %i",
        "const @w : f32[1, 2] = [[0.4, 0.4]]\ntable @t : i8 = linear(@w) {chunk = 2}",
    )
    assert module.scope.tables["@t"].expand().ravel().tolist() == [0, 0, 0, 1]
    assert (figures(module).table_bytes, figures(module).stored_bytes) == (4, 3)


def test_an_accumulator_that_could_overflow_is_refused():
    with pytest.raises(tablenet_ir.TableNetError, match="%y can overflow"):
        program("(%x: u8[?, 1]) -> i32[?, 1]", "%y = shl %x, 24")


def test_binary16_codes_are_numpys():
    binary16 = Minifloat.parse("binary16", signed=True)
    halves = np.arange(0x7C00, dtype=np.uint16).view(np.float16).astype(np.float32)
    x = np.r_[halves, (halves[1:] + halves[:-1]) / 2, halves[1:-1] * np.float32(1.0003)]
    np.testing.assert_array_equal(binary16.encode(x), x.astype(np.float16).view(np.uint16))
    np.testing.assert_array_equal(binary16.decode(binary16.encode(-halves)), -halves)


def test_minifloat_edges():
    signed, unsigned = Minifloat(4, 3, signed=True), Minifloat(4, 3)
    x = np.array([0, -0.0, 2.0**-9, 2.0**-11, -1.5, 240, 1e9, -np.inf], np.float32)
    assert signed.decode(signed.encode(x)).tolist() == [0, 0, 2.0**-9, 0, -1.5, 240, 240, -240]
    assert unsigned.decode(unsigned.encode(x)).tolist() == [0, 0, 2.0**-9, 0, 0, 240, 240, 0]
    assert (signed.bits, unsigned.bits) == (8, 7)


@pytest.mark.parametrize("sequence", ["random", "dither"])
def test_stochastic_rounding_is_unbiased_and_independent_of_the_batch(sequence):
    module = program(
        "(%x: u6[?, 48]) -> i32[?, 48]",
        "%y = lut.map @r, %x",
        f'table @r : u8 = rounding() {{size = 64, drop = 3, period = 24, sequence = "{sequence}"}}',
    )
    x = np.repeat(np.arange(64)[:, None], 48, axis=1)
    y = interpret(module, x)
    np.testing.assert_array_equal(y.mean(axis=1), np.arange(64) / 8)
    assert set(y[13]) == {1, 2}
    np.testing.assert_array_equal(tablenet_ir.build(module, "tvm", threads=2)(x), y)
    np.testing.assert_array_equal(interpret(module, x[13:14]), y[13:14])


def test_the_seed_changes_a_random_sequence():
    def thresholds(seed):
        table = f"table @r : u8 = rounding() {{size = 16, drop = 4, period = 16, seed = {seed}}}"
        module = program("(%x: u4[?, 1]) -> i32[?, 1]", "%y = lut.map @r, %x", table)
        return module.scope.tables["@r"].data.tolist()

    assert thresholds(1) == thresholds(1) != thresholds(2)


def test_overlap_add_adds_each_block_at_its_place():
    module = program(
        "(%x: u8[?, 2, 3]) -> i32[?, 4, 1]",
        "%y = overlap_add %x {kernel = [3], stride = [2], pad = [1, 0]}",
    )
    assert interpret(module, np.array([[[1, 2, 3], [10, 20, 30]]])).ravel().tolist() == [
        2,
        13,
        20,
        30,
    ]
