"""The verifier's rules for a state, which make codes in C and floats elsewhere agree."""

import pytest

import tablenet_ir
from support import ROOT

PROGRAM = (ROOT / "tests/fixtures/format2_stream.lut").read_text()


def test_a_program_written_by_hand_carries_its_state_and_prints_it():
    module = tablenet_ir.parse(PROGRAM)
    assert tablenet_ir.parse(str(module)) == module
    totals = tablenet_ir.build(module, "interp")([[10, -5], [20, -5], [30, 0]])
    assert totals.tolist() == [[1, -0.5], [3, -1], [6, -1]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lut.module 2", "lut.module 1", "the attribute state needs format 2"),
        ('state = "s"', 'state = "t"', "no input 't'"),
        ('state = "s"', 'state = "x"', r"is i8\[\?, 2\], but its output is f32"),
        ("scale = 0.1", "scale = 0.1002", "not on one grid"),
        ("scale = 10.0", "scale = 10.0, zero = 1", "zero must be 0"),
        ("{min = -500, max = 500}", "{min = -500, max = 501}", "runs from -500 to 501"),
        ("min = -500", "min = 1", "starts at 0"),
        ("  %sum", "  %twice = round %s\n  %sum", "one quantize and nothing else"),
        ("dequantize %new {scale = 0.1}", "add %s, 1.0", "must be dequantized"),
    ],
)
def test_a_state_that_would_not_come_back_unchanged_is_refused(old, new, message):
    with pytest.raises(tablenet_ir.TableNetError, match=message):
        tablenet_ir.parse(PROGRAM.replace(old, new))
