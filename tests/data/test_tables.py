"""One CSV file with a header, ids, features and labels, from compile to the C header."""

import csv
import subprocess
from pathlib import Path

import numpy as np
import onnx
import pandas
import pytest
from onnx import TensorProto, helper, numpy_helper

import tablenet_ir
from support import require_tools
from support.command import refusal, succeeds, tablenet
from support.models import chain, interpret, normal

FEATURES = ["length (cm)", "Width", "mass"]
CLASSES = ["=cmd|' /C calc'!A0", "rosé */ ??/", "white"]
X = (normal(200, 3) * [1, 4, 9]).round(3).astype(np.float32)
WEIGHTS = np.diag([1, 1 / 4, 1 / 9]).astype(np.float32)
Y = (X @ WEIGHTS).argmax(axis=1)
FRAME = pandas.DataFrame(
    {"id": [f"s{n}" for n in range(len(X))]}
    | dict(zip(FEATURES, X.T, strict=True))
    | {"kind": np.array(CLASSES)[Y]}
)
INTERP = ("--backend", "interp")


def classifier():
    """As scikit-learn exports one, with its own list of classes."""
    node = helper.make_node(
        "LinearClassifier",
        ["x"],
        ["label", "scores"],
        domain="ai.onnx.ml",
        classlabels_strings=CLASSES[::-1],
        coefficients=WEIGHTS[::-1].ravel().tolist(),
        intercepts=[0.0] * 3,
    )
    outputs = [
        helper.make_tensor_value_info("label", TensorProto.STRING, ["n"]),
        helper.make_tensor_value_info("scores", TensorProto.FLOAT, ["n", 3]),
    ]
    x = helper.make_tensor_value_info("x", TensorProto.FLOAT, ["n", 3])
    opsets = [helper.make_opsetid("", 18), helper.make_opsetid("ai.onnx.ml", 1)]
    graph = helper.make_graph([node], "classifier", [x], outputs)
    return helper.make_model(graph, opset_imports=opsets, ir_version=9)


@pytest.fixture(scope="module")
def program():
    return tablenet_ir.compile(chain((3,), ("Gemm", WEIGHTS)), FRAME, "kind", target="rv32i")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, program):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("t.csv", index=False)
    onnx.save(chain((3,), ("Gemm", WEIGHTS)), "m.onnx")
    program.save("m.lut")


def accuracy(data, *flags, program="m.lut", labels=None):
    labels = labels or f"{data}:kind"
    result = tablenet("eval", program, data, "--labels", labels, *flags, *INTERP, "--json")
    assert result.err == ""
    return result.json()["accuracy"]


def test_the_command_finds_the_features_and_remembers_their_names():
    out = succeeds("compile", "m.onnx", "--calib", "t.csv", "--labels", "t.csv:kind", "-o", "c.lut")
    header = tablenet_ir.load("c.lut").header
    assert (list(header.columns), list(header.classes)) == (FEATURES, CLASSES)
    assert "'length (cm)'" in out and "sorted order" in out
    assert accuracy("t.csv", program="c.lut") >= 99


SAVED_AS = {
    "swapped": lambda path: FRAME.iloc[:, [4, 3, 0, 1, 2]].to_csv(path, index=False),
    "more columns": lambda path: FRAME.assign(note="a, b", year=2024).to_csv(path),
    "other case": lambda path: FRAME.rename(columns=str.upper).to_csv(path, index=False),
    "German Excel": lambda path: FRAME.to_csv(path, sep=";", decimal=",", encoding="cp1252"),
    "UTF-16 tabs": lambda path: FRAME.to_csv(path, sep="\t", index=False, encoding="utf-16"),
    "R": lambda path: FRAME.to_csv(path, index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "empty notes": lambda path: FRAME.assign(note="").to_csv(path, index=False),
    "title and units": lambda path: Path(path).write_text(
        "Export 7\n" + FRAME.to_csv(index=False).replace("\n", "\n,cm,mm,g,text\n", 1)
    ),
}


@pytest.mark.parametrize("variant", SAVED_AS)
def test_later_files_are_matched_by_name(variant):
    SAVED_AS[variant]("later.csv")
    assert accuracy("later.csv") == accuracy("t.csv") >= 99


def test_a_dataframe_is_matched_by_name(program):
    np.testing.assert_equal(interpret(program, FRAME.iloc[:, ::-1]), interpret(program, X))
    with pytest.raises(tablenet_ir.TableNetError, match=r"row 0 .* column 'mass': 'nan' is not"):
        interpret(program, FRAME.assign(mass=np.nan))


def test_a_header_that_numpy_wrote_as_a_comment_counts():
    np.savetxt("c.csv", X[:, ::-1], delimiter=",", header=",".join(FEATURES[::-1]))
    np.save("y.npy", Y)
    assert accuracy("c.csv", labels="y.npy") >= 99


def test_a_missing_column_is_named_and_other_names_can_be_mapped():
    FRAME.rename(columns={"mass": "mas"}).to_csv("o.csv", index=False)
    error = " ".join(refusal("run", "m.lut", "o.csv").split())
    assert "no column 'mass'" in error and "did you mean mas" in error
    assert accuracy("o.csv", "--columns", "length (cm)..mas") >= 99
    assert accuracy("t.csv", "--columns", "mass,Width", "--columns", "length (cm)") >= 99


def test_a_header_with_none_of_the_names_draws_a_warning():
    FRAME.set_axis(["id", *"abc", "kind"], axis=1).to_csv("o.csv", index=False)
    assert "in their order" in " ".join(tablenet("run", "m.lut", "o.csv", *INTERP).err.split())


def test_columns_are_picked_or_dropped_by_name_or_number():
    FRAME.assign(year=2024).to_csv("o.csv", index=False)
    assert "--drop" in refusal("compile", "m.onnx", "--calib", "o.csv", "-o", "c.lut")
    succeeds("compile", "m.onnx", "--calib", "o.csv", "--drop", "kind,year", "-o", "c.lut")
    assert list(tablenet_ir.load("c.lut").header.columns) == FEATURES
    FRAME.to_csv("bare.csv", index=False, header=False)
    assert accuracy("bare.csv", "--drop", "1", labels="bare.csv:5") >= 99


def test_a_model_with_an_input_for_each_column_takes_one_table():
    names = ["mass", "length__cm_", "Width"]
    nodes = [
        helper.make_node("Concat", names, ["x"], axis=1),
        helper.make_node("MatMul", ["x", "w"], ["y"]),
    ]
    inputs = [helper.make_tensor_value_info(name, TensorProto.FLOAT, ["n", 1]) for name in names]
    y = helper.make_tensor_value_info("y", TensorProto.FLOAT, ["n", 3])
    weights = numpy_helper.from_array(WEIGHTS[[2, 0, 1]], "w")
    graph = helper.make_graph(nodes, "columns", inputs, [y], [weights])
    opsets = [helper.make_opsetid("", 18)]
    onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=9), "each.onnx")
    succeeds("compile", "each.onnx", "--calib", "t.csv", "--labels", "t.csv:kind", "-o", "e.lut")
    assert accuracy("t.csv", program="e.lut") >= 99


def test_the_models_own_classes_name_labels_and_results():
    onnx.save(classifier(), "own.onnx")
    succeeds("compile", "own.onnx", "--calib", "t.csv", "-o", "own.lut")
    assert accuracy("t.csv", "--reference", "own.onnx", program="own.lut") >= 99
    succeeds("run", "own.lut", "t.csv", "-o", "out.csv", *INTERP)
    out = pandas.read_csv("out.csv")
    assert list(out.columns) == ["id", "label", *(f"scores[{name}]" for name in CLASSES[::-1])]
    assert (out["label"].str.lstrip("'") == FRAME["kind"]).mean() >= 0.99


def test_results_keep_ids_and_names_stay_text_in_a_spreadsheet():
    FRAME.assign(id=["-5", "@x", *FRAME["id"][2:]]).to_csv("t.csv", index=False)
    succeeds("run", "m.lut", "t.csv", "-o", "out.csv", *INTERP)
    header, *rows = csv.reader(Path("out.csv").read_text("utf-8-sig").splitlines())
    assert header[:2] == ["id", "class"] and [row[0] for row in rows[:3]] == ["-5", "'@x", "s2"]
    assert {row[1] for row in rows} == {f"'{CLASSES[0]}", *CLASSES[1:]}
    assert CLASSES[Y[2]] in succeeds("run", "m.lut", "t.csv", *INTERP).splitlines()[3]


def test_the_c_header_names_the_classes():
    require_tools("cc")
    succeeds("emit", "m.lut", "--backend", "c", "-o", "c")
    Path("main.c").write_text(
        '#include <stdio.h>\n#include "c/net.h"\n'
        "int main(void) { for (int n = 0; n <= NET_CLASS_COUNT; n++) puts(net_class_name(n)); }"
    )
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "main.c", "-o", "main"], check=True)
    assert subprocess.check_output(["./main"]).decode().splitlines() == [*CLASSES, ""]


def test_classes_that_are_not_in_sorted_order_are_noticed_and_can_be_stated():
    onnx.save(chain((3,), ("Gemm", WEIGHTS[:, [1, 2, 0]])), "turned.onnx")
    command = (
        "compile",
        "turned.onnx",
        "--calib",
        "t.csv",
        "--labels",
        "t.csv:kind",
        "-o",
        "c.lut",
    )
    assert "with the classes in sorted order" in " ".join(tablenet(*command).err.split())
    Path("classes.txt").write_text("\n".join(CLASSES[at] for at in (1, 2, 0)))
    assert tablenet(*command, "--classes", "classes.txt").err == ""
    assert accuracy("t.csv", program="c.lut") >= 99
    assert "is no class" in refusal(*command, "--classes", "a,b,c")
    assert "2 class names" in refusal(*command[:4], "--classes", "a,b", "-o", "c.lut")


def test_a_file_of_names_gives_labels_with_or_without_a_heading():
    names = [*FRAME["kind"]]
    for lines in (names, ["kind of wine", *names]):
        Path("y.txt").write_text("\n".join(lines))
        assert accuracy("t.csv", labels="y.txt") >= 99


def changed(column, row, cell):
    frame = FRAME.astype(object)
    frame.loc[row, column] = cell
    return frame.to_csv(index=False)


@pytest.mark.parametrize(
    ("text", "labels", "message"),
    [
        (changed("mass", 0, "n/a"), None, "line 2, column 4: 'n/a' is not a number (under 'mass')"),
        (changed("mass", 5, ""), None, "fill in the missing value"),
        (changed("kind", 0, "whte"), None, "line 2, column 5: the label 'whte' is no class"),
        (changed("kind", 7, ""), None, "line 9, column 5: the label '' is no class"),
        (changed("id", 3, "a,b").replace('"a,b"', "a,b"), None, "line 5: the row has 6 cells"),
        (None, "O\n" + "1\n" * 199, "y.csv, line 1: 'O' is not a number"),
        (None, "n/a\n" + "1\n" * 199, "y.csv, line 1, column 1: 'n/a' is not a number"),
        (None, "1\n" * 150, "has 150 labels, but there are 200 samples"),
        (None, FRAME.to_csv(index=False), "choose the labels, as in y.csv:kind"),
    ],
    ids=range(9),
)
def test_a_bad_cell_is_named_as_that(text, labels, message):
    Path("t.csv" if text else "y.csv").write_text(text or labels)
    error = refusal("eval", "m.lut", "t.csv", "--labels", "y.csv" if labels else "t.csv:kind")
    assert message in " ".join(error.split())


def test_labels_in_another_file_must_have_the_same_ids():
    FRAME[["id", "kind"]].to_csv("y.csv", index=False)
    assert accuracy("t.csv", labels="y.csv:kind") >= 99
    FRAME[["id", "kind"]][::-1].to_csv("y.csv", index=False)
    assert "'s199'" in refusal("eval", "m.lut", "t.csv", "--labels", "y.csv:kind")


def test_calibration_may_be_a_path_a_dataframe_or_batches():
    model = chain((3,), ("Gemm", WEIGHTS))
    whole, batches = tablenet_ir.compile(model, X), np.array_split(X, 7)
    for given in (
        "t.csv",
        Path("t.csv"),
        FRAME,
        batches,
        iter(batches),
        ({"x": x} for x in batches),
    ):
        assert tablenet_ir.compile(model, given).ops == whole.ops
