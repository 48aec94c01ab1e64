"""A file says the oldest format that can hold it."""

from dataclasses import replace

import pytest

import tablenet_ir
from support import ROOT
from tablenet_ir.ir.errors import ProgramError
from tablenet_ir.ir.header import Header
from tablenet_ir.ir.text.printer import reformatted

FORMAT_2 = (ROOT / "tests/fixtures/format2.lut").read_text()
STRIPES = tablenet_ir.load(ROOT / "examples/stripes.lut")


def test_the_format_2_fixture_prints_as_it_is_written():
    module = tablenet_ir.parse(FORMAT_2)
    assert module.target == "rv32ec"
    assert reformatted(module) == FORMAT_2


def test_a_program_becomes_format_2_when_it_names_a_target():
    assert "lut.module 1\n" in str(STRIPES)
    named = replace(STRIPES, header=Header(target="rv32i"))
    assert 'lut.module 2 {target = "rv32i"}\n' in str(named)
    assert tablenet_ir.parse(str(named)) == named != STRIPES


def test_new_syntax_is_refused_in_a_file_that_says_format_1():
    with pytest.raises(ProgramError) as caught:
        tablenet_ir.parse(FORMAT_2.replace("lut.module 2", "lut.module 1"))
    found = {(f.at.line, f.message.partition(" needs")[0]) for f in caught.value.diagnostics}
    assert found >= {
        (3, "an attribute of lut.module"),
        (7, "the attribute density"),
        (7, "the entry type i5"),
    }


@pytest.mark.parametrize("wrong", ["f16[1, 1, 1] = [[[1.5]]]", "f16[2] = [0.5, 0.5]"])
def test_a_density_holds_shares(wrong):
    text = FORMAT_2.replace("f16[1, 2, 2] = [[[0.5, 0.75], [0.5, 0.5]]]", wrong)
    with pytest.raises(ProgramError, match="shares from 0 to 1"):
        tablenet_ir.parse(text)
