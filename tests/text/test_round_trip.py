import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import tablenet_ir
from support import ROOT
from support.programs import programs
from tablenet_ir.ir.constants import Const
from tablenet_ir.ir.ops import Op
from tablenet_ir.ir.recipes import Recipe
from tablenet_ir.ir.schema import declared
from tablenet_ir.ir.text.printer import reformatted

FIXTURES = ROOT / "tests/fixtures"
STRIPES = (ROOT / "examples/stripes.lut").read_text()
ODD_NAMES = ['a"b', "*/ //", "<b>[red]", "a\nb", "\\", "\u00e9\u202e", "\ud800", "__metadata__", ""]


@settings(max_examples=60)
@given(programs(floats=True))
def test_generated_programs_survive_printing(module):
    assert tablenet_ir.parse(str(module)) == module


def test_the_saved_format_1_file_gives_its_recorded_outputs():
    module = tablenet_ir.load(FIXTURES / "format1.lut")
    recorded = np.load(FIXTURES / "format1.npz")
    outputs = tablenet_ir.build(module, "interp")(recorded)
    assert list(outputs) == ["scores", "label", "mixed", "floats", "stepped"]
    for label, y in outputs.items():
        np.testing.assert_array_equal(y, recorded[label], strict=True)


def test_the_fixtures_use_every_op_and_recipe():
    modules = [tablenet_ir.load(path) for path in FIXTURES.glob("*.lut")]
    used = {s.mnemonic for module in modules for s in (*module.ops, *module.tables)}
    assert used == {*declared(Op), *declared(Recipe)}


@pytest.mark.parametrize("name", ODD_NAMES, ids=ascii)
def test_odd_names_stay_names(name, tmp_path):
    module = tablenet_ir.parse(STRIPES)
    module = replace(
        module,
        consts=(*module.consts, Const.of(f"@{name}", np.arange(40))),
        ops=(*module.ops[:-1], replace(module.ops[-1], name=f"%{name}")),
        outputs=(replace(module.outputs[0], name=f"%{name}", title=name),),
    )
    module.save(tmp_path / "m.lut")
    assert tablenet_ir.load(tmp_path / "m.lut") == tablenet_ir.parse(str(module)) == module


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_float_literals_keep_their_bits(dtype):
    info = np.finfo(dtype)
    data = np.array([info.max, -info.max, info.smallest_subnormal, -0.0, 0.1, 7.038531e-26], dtype)
    data = np.concatenate(
        [data, np.nextafter(data[-1:], dtype(1)), np.nextafter(data[-1:], dtype(0))]
    )
    module = tablenet_ir.parse(STRIPES)
    parsed = tablenet_ir.parse(str(replace(module, consts=(*module.consts, Const.of("@c", data)))))
    assert parsed.consts[-1].data.tobytes() == data.tobytes()


def test_a_formatted_file_is_left_as_it_is():
    assert reformatted(tablenet_ir.parse(STRIPES)) == STRIPES
    fixture = FIXTURES / "format1.lut"
    assert reformatted(tablenet_ir.load(fixture)) == fixture.read_text()


def test_formatting_keeps_every_comment_in_order():
    text = """// 0
    lut.module 1 // 1
    // 2
    const @c:i8[2]=[ // 3
       // 4
       1,

       2, ] // 5
    func @f ( %x : u2[?,2] ) // 6
      -> i8[?,2]
    { // 7
        // 8 has "a quote and a {
        %y=add %x,@c// 9


        return %y // 10
        // 11
    } // 12
    // 13"""
    formatted = reformatted(tablenet_ir.parse(text))
    assert re.findall(r"// (\d+)", formatted) == [str(n) for n in range(14)]
    assert "const @c : i8[2] = [1, 2]  // 5" in formatted
    assert "func @f(%x: u2[?, 2]) -> i8[?, 2] {  // 7" in formatted
    assert reformatted(tablenet_ir.parse(formatted)) == formatted


def test_an_index_may_take_its_table_from_the_gather():
    text = STRIPES.replace("lut.index @contrast, %pixels {", "lut.index %pixels {chunk = 3, ")
    assert tablenet_ir.parse(text.replace("index @vote,", "index")) == tablenet_ir.parse(STRIPES)


@pytest.mark.parametrize("chunk", ["1", "2", "9", "[4, 2]"])
def test_chunk_is_an_edit_in_one_place(chunk):
    x = np.random.default_rng(0).integers(0, 4, (200, 9))
    edited = tablenet_ir.parse(STRIPES.replace("chunk = 3", f"chunk = {chunk}"))
    expected = tablenet_ir.build(tablenet_ir.parse(STRIPES), "interp")(x)
    assert set(expected.ravel()) == {0, 1, 2}
    np.testing.assert_array_equal(tablenet_ir.build(edited, "interp")(x), expected)


@pytest.mark.parametrize("newline", ["\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_files_from_other_editors_load(encoding, newline, tmp_path):
    text = f"// caf\u00e9\n{STRIPES}".replace("  ", "\t\u00a0").replace("\n", newline) + "\x1a"
    (tmp_path / "m.lut").write_bytes(text.encode(encoding))
    assert str(tablenet_ir.load(tmp_path / "m.lut")).startswith("// caf\u00e9\n// A network")
    assert tablenet_ir.load(tmp_path / "m.lut") == tablenet_ir.parse(STRIPES)
