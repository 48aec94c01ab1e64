"""What `emit` writes, and what it refuses."""

import re
from dataclasses import replace

import pytest
from c.networks import layer
from c.toolchains import STRICT, run

from support import require_tools
from tablenet_ir import TableNetError, parse
from tablenet_ir.backends.c import build, emit
from tablenet_ir.ir import ops
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.types import Scalar

SCALED = """lut.module 1
const @s : f32[2] = [0.5, 0.25]
func @main(%x: f32[?, 3, 2], %k: i4[?, 3, 2]) -> f32[?, 3, 2] {
  %q = quantize %x {scale = 31.0, zero = 3, min = 0, max = 31}
  %a = add %q, %k
  %y = dequantize %a {scale = @s}
  return %y
}
"""


def test_the_header_gives_layout_and_scales(tmp_path):
    report = emit(parse(SCALED), tmp_path / "new" / "folder", "kws")
    assert [path.name for path in report.files] == ["kws.h", "kws.c", "kws_float.c"]
    header = report.files[0].read_text()
    macros = dict(re.findall(r"#define KWS_(\w+) (\S+)", header))
    expected = {"INPUT_SIZE": "12", "OUTPUT_SIZE": "6", "ARENA_BYTES": "0", "INPUT1_OFFSET": "6"}
    expected |= {"INPUT0_SCALE": "31.0f", "INPUT0_ZERO": "3", "INPUT1_MIN": "(-8)"}
    assert expected.items() <= macros.items()
    assert "typedef int8_t kws_input_t;" in header
    assert "0.5f, 0.25f" in header
    assert report.ram_bytes == 18
    assert "RAM: 18 B" in str(report)


@pytest.mark.parametrize(("entry", "peak"), [("i4", 7), ("i8", 99), ("i16", 200), ("i32", 10**5)])
@pytest.mark.parametrize("symmetric", [False, True])
def test_tables_take_the_bytes_that_the_ir_counts(entry, peak, symmetric, tmp_path):
    module, _, _ = layer((64,), 32, bits=4, planes=2, entry=entry, peak=peak, symmetric=symmetric)
    assert 0 <= emit(module, tmp_path).constant_bytes - figures(module).stored_bytes <= 3 * 32


def test_the_arena_is_reused(tmp_path):
    steps = "\n".join(f"%v{n + 1} = pool.max %v{n} {{kernel = [1]}}" for n in range(20))
    head = "lut.module 1\nfunc @main(%v0: u8[?, 100, 1]) -> u8[?, 100, 1]"
    text = f"{head} {{\n{steps}\nreturn %v20\n}}"
    assert emit(parse(text), tmp_path).arena_bytes == 200


@pytest.mark.parametrize("name", ['*/ #error x\n/*"\\', "??/", "a\\", "{{ 1 }} {v}", "é\u202e\0"])
def test_names_stay_inert(name, tmp_path):
    require_tools("gcc")
    module, _, _ = layer((4,), 4, bits=2, planes=2, entry="i8")
    builder = Builder()
    weights = builder.add(replace(module.scope.consts["@w"], name=f"@w{name}"))
    recipe = replace(module.tables[0], name=f"@{name}", weights=weights, scale=1.0)
    table, x = builder.add(recipe), builder.add(Input(f"%{name}", Scalar("u", 2), (4,)))
    index = builder.add(ops.Index(f"%i{name}", table, x))
    y = builder.add(ops.Gather(f"%y{name}", table, index))
    report = emit(builder.finish([Output(y, Scalar("i", 32), (4,), title=name)]), tmp_path)
    assert all(name not in path.read_text("ascii") for path in report.files)
    run("gcc", *STRICT, "-c", "net.c", "net_float.c", folder=tmp_path)


@pytest.mark.parametrize("name", ["", "1net", "my-net", "../net", "_net", "net\n", "stdint"])
def test_a_name_that_c_cannot_take_is_refused(name, tmp_path):
    with pytest.raises(TableNetError, match="the name"):
        emit(parse(SCALED), tmp_path, name)
    assert not list(tmp_path.iterdir())


def test_an_unknown_target_is_refused(tmp_path):
    with pytest.raises(TableNetError, match="did you mean rv32ec"):
        emit(parse(SCALED), tmp_path, target="rv32e")


def test_float_entries_are_refused_with_the_flags_that_fix_them(tmp_path):
    module, _, _ = layer((4,), 4, bits=2, planes=2, entry="i8", requantize=False)
    table = replace(module.tables[0], entry=Scalar("f", 16))
    output = replace(module.outputs[0], scalar=Scalar("f", 32))
    with pytest.raises(TableNetError, match=r"@t has f16.*--calib X --format fixed --entry i16"):
        emit(replace(module, tables=(table,), outputs=(output,)), tmp_path)


def test_float_arithmetic_is_refused():
    text = "lut.module 1\nfunc @main(%x: f32[?, 2]) -> i32[?, 2] {\n%y = round %x\nreturn %y\n}"
    with pytest.raises(TableNetError, match="%x is a float"):
        build(parse(text))


def test_a_failed_write_leaves_the_old_files(tmp_path):
    (tmp_path / "net.h").write_text("old")
    (tmp_path / "net_float.c").mkdir()
    with pytest.raises(TableNetError, match=r"net_float\.c: it is a folder"):
        emit(parse(SCALED), tmp_path)
    assert (tmp_path / "net.h").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["net.h", "net_float.c"]


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(TableNetError, match=r"cannot run no-such-compiler.*install a C compiler"):
        build(parse(SCALED))
