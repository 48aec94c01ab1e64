import shutil
from pathlib import Path

import numpy as np
import pytest

import tablenet_ir
from support.command import refusal, succeeds, tablenet
from tablenet_ir.passes.pipeline import PASSES


def edit(old, new, name="stripes.lut"):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def test_check_reports_every_error():
    assert succeeds("check", "stripes.lut") == "stripes.lut: ok\n"
    edit("chunk = 3}", "chunk = 3")
    edit("reduce.argmax", "argmax")
    result = tablenet("check", "stripes.lut")
    first, _, _, second, line, caret, count = result.err.splitlines()
    assert result.code == 1
    assert first.startswith("stripes.lut:13:54: error: expected ',' or '}'")
    assert second.endswith("error: unknown op argmax; did you mean reduce.argmax?")
    assert line[caret.index("^") :].startswith("argmax")
    assert count == "2 errors"


def test_control_codes_in_names_do_not_reach_the_terminal():
    edit("add %low.sum", r'add %"\u001b[31m[red]"')
    assert r"%\x1b[31m[red] is not defined" in tablenet("check", "stripes.lut").err


def test_fmt_restores_the_layout_and_keeps_the_side_file():
    original = Path("format1.lut").read_text()
    shutil.copy("format1.lut", "copy.lut")
    edit(" = ", "=", "copy.lut")
    assert "not formatted" in refusal("fmt", "--check", "copy.lut")
    succeeds("fmt", "copy.lut")
    succeeds("fmt", "--check", "copy.lut")
    assert Path("copy.lut").read_text() == original
    assert not Path("copy.lut.safetensors").exists()


def test_fmt_leaves_a_faulty_file_alone():
    edit("shl", "shll")
    before = Path("stripes.lut").read_bytes()
    assert tablenet("fmt", "stripes.lut").code == 1
    assert Path("stripes.lut").read_bytes() == before


def test_inspect_counts_the_whole_and_each_layer():
    report = tablenet("inspect", "stripes.lut", "--json").json()
    counts = ("tables", "table_bytes", "lookups", "adds")
    assert [report[key] for key in counts] == [5, 3 * 8 * 4 + 2 * 64 * 3, 8, 23]
    assert [[layer[key] for key in counts] for layer in report["layers"]] == [
        [3, 96, 6, 20],
        [2, 384, 2, 3],
    ]
    assert "@contrast  u2[9]" in succeeds("inspect", "stripes.lut")


def test_a_huge_table_is_inspected_but_not_run():
    edit("i8 = linear(@contrast.w) {chunk = 3}", "i8 = linear(@contrast.w) {chunk = 9, planes = 3}")
    edit("chunk = 9, planes = 3}", "chunk = 9, planes = 3, scale = 2}")
    edit("@contrast : i8", "@contrast : i32")
    last = 2**27 - 1
    report = tablenet("inspect", "stripes.lut", "--table", "contrast", "--rows", last - 1, "--json")
    assert report.json()["rows"][0]["entries"] == [2, -2, 2, -2]  # all sevens, but a six first
    assert "too large to run" in tablenet("check", "stripes.lut").err
    assert "--max-table-bytes" in refusal("run", "stripes.lut", "stripes.csv")
    assert "too much" in refusal(
        "inspect", "stripes.lut", "--table", "contrast", "--rows", f":{last}"
    )


def test_inspect_prints_rows():
    lines = succeeds(
        "inspect", "stripes.lut", "--table", "@contrast", "--rows", "9:11"
    ).splitlines()
    assert [line.split() for line in lines[2:]] == [
        ["9", "1", "1", "2", "-2", "-1", "1"],
        ["10", "1", "2", "2", "-2", "2", "-2"],
    ]
    assert "did you mean @vote" in refusal("inspect", "stripes.lut", "--table", "vot")
    assert "--rows takes" in refusal("inspect", "stripes.lut", "--table", "vote", "--rows", "500")


def test_trace_shows_every_value_of_one_sample():
    values = tablenet("trace", "stripes.lut", "stripes.csv", "--sample", 1, "--json").json()
    assert list(values) == list(tablenet_ir.load("stripes.lut").scope.values)
    assert (values["%contrast"], values["%hidden"]) == ([17, -17, 2, -2], [7, 0, 1, 0])
    assert "[ 17 -17   2  -2]" in succeeds("trace", "stripes.lut", "stripes.csv", "--sample", 1)
    assert "the last is 3" in refusal("trace", "stripes.lut", "stripes.csv", "--sample", 4)


@pytest.mark.parametrize("backend", ["interp", "tvm", "c"])
def test_one_value_runs_on_any_backend(backend):
    out = succeeds("run", "stripes.lut", "stripes.csv", "--value", "contrast", "--backend", backend)
    assert out.splitlines()[1] == "17 -17 2 -2"


def test_opt_lists_its_passes():
    listing = succeeds("opt", "--list")
    assert all(name in listing for name in PASSES)
    assert "did you mean share-tables" in refusal("opt", "stripes.lut", "--passes", "share-table")


def test_opt_keeps_comments_and_results_and_prints_each_step():
    passes = "choose-partitions{chunk=2},fold-biases"
    result = tablenet("opt", "stripes.lut", "--passes", passes, "--print-after-all", "-o", "o.lut")
    steps = [line for line in result.err.splitlines() if line.startswith("// after")]
    assert steps == ["// after choose-partitions", "// after fold-biases"]
    assert Path("o.lut").read_text().startswith("// A network written by hand")
    x = np.random.default_rng(0).integers(0, 4, (50, 9))
    before, after = (tablenet_ir.load(name) for name in ("stripes.lut", "o.lut"))
    assert before != after
    assert (tablenet_ir.build(before, "interp")(x) == tablenet_ir.build(after, "interp")(x)).all()
