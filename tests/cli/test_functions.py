"""The public functions give what the commands of the same name print or write."""

import inspect
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import onnx
import pytest

import tablenet_ir
from support.command import succeeds, tablenet
from support.models import mlp, normal

FUNCTIONS = [name for name in tablenet_ir.__all__ if name.islower()]


@pytest.fixture
def module():
    onnx.save(mlp(12, 16, 4), "m.onnx")
    np.save("x.npy", normal(64, 12))
    succeeds("compile", "m.onnx", "--calib", "x.npy", "-o", "m.lut")
    return tablenet_ir.load("m.lut")


def as_json(report):
    return json.loads(json.dumps(report))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_explains_every_argument(name):
    function = getattr(tablenet_ir, name)
    explained = re.findall(r"^    (\w+): \S", inspect.getdoc(function), re.MULTILINE)
    assert explained == list(inspect.signature(function).parameters)


def test_compile_takes_bytes_and_open_files(module):
    content = Path("m.onnx").read_bytes()
    with open("m.onnx", "rb") as file:
        for given in (content, bytearray(content), io.BytesIO(content), file):
            compiled = tablenet_ir.compile(given, "x.npy")
            assert (compiled.ops, compiled.consts) == (module.ops, module.consts)


def test_compile_says_what_is_wrong_with_a_model_in_memory():
    with pytest.raises(tablenet_ir.TableNetError, match="truncated, or not"):
        tablenet_ir.compile(b"\xff not a model")
    with open("fashion_tiny.onnx") as text, pytest.raises(TypeError, match="mode 'rb'"):
        tablenet_ir.compile(text)


def test_evaluate(module):
    x, labels = np.load("x.npy"), np.arange(64) % 4
    np.save("y.npy", labels)
    printed = tablenet(
        "eval",
        "m.lut",
        "x.npy",
        "--labels",
        "y.npy",
        "--reference",
        "m.onnx",
        "--backend",
        "interp",
        "--json",
    )
    report = tablenet_ir.evaluate(module, x, labels, Path("m.onnx").read_bytes(), backend="interp")
    assert as_json(report) == printed.json()
    classes = tablenet_ir.build(module, "interp")(x).argmax(axis=1)
    assert report["accuracy"] == 100 * np.mean(classes == labels)


def test_inspect(module):
    report = tablenet_ir.inspect(module)
    assert as_json(report) == tablenet("inspect", "m.lut", "--json").json()
    name = report["layers"][0]["name"]
    printed = tablenet("inspect", "m.lut", "--table", name, "--rows", "3", "--json")
    assert tablenet_ir.inspect(module, name, rows=3) == printed.json()


def test_run_passes(module):
    seen, passes = [], ["choose-partitions{chunk=2,planes=1}", "fold-biases"]
    changed = tablenet_ir.run_passes(module, passes, after=lambda name, _: seen.append(name))
    succeeds("opt", "m.lut", "--passes", ",".join(passes), "-o", "o.lut")
    assert changed == tablenet_ir.load("o.lut") != module
    assert seen == ["choose-partitions", "fold-biases"]
    assert set(seen) < {found["name"] for found in tablenet_ir.list_passes()}


def test_edit(module):
    name = tablenet_ir.inspect(module)["layers"][0]["name"]
    succeeds("edit", "m.lut", name, "--entry", "i8", "--calib", "x.npy", "-o", "o.lut")
    changed = tablenet_ir.edit(module, name, entry="i8", calibration=np.load("x.npy"))
    assert changed == tablenet_ir.load("o.lut") != module


def test_emit(module):
    succeeds("emit", "m.lut", "--backend", "c", "-o", "by_command", "--selftest")
    files = tablenet_ir.emit(module, "by_function", selftest=True)["files"]
    assert sorted(files) == sorted(Path("by_function").iterdir())
    assert all(file.read_text() == Path("by_command", file.name).read_text() for file in files)


@pytest.mark.parametrize("name", ["evaluate", "inspect", "run_passes", "edit", "emit"])
def test_a_path_is_not_taken_for_a_module(name):
    with pytest.raises(TypeError, match=f"{name} takes a Module"):
        getattr(tablenet_ir, name)("m.lut", "x")


def test_a_notebook_shows_the_layers_and_names_stay_text():
    model, odd = mlp(12, 16, 4), "<script>&"
    old, model.graph.input[0].name = model.graph.input[0].name, odd
    for node in model.graph.node:
        node.input[:] = [odd if name == old else name for name in node.input]
    module, tags, texts = tablenet_ir.compile(model, normal(64, 12)), set(), []

    class Page(HTMLParser):
        def handle_starttag(self, tag, attrs):
            tags.add(tag)

        def handle_data(self, data):
            texts.append(data)

    Page().feed(module._repr_html_())
    assert tags == {"table", "caption", "tr", "th", "td"} and odd in texts[0]
    assert {layer["name"] for layer in tablenet_ir.inspect(module)["layers"]} <= set(texts)
