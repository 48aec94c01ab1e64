import json
import shlex
from html.parser import HTMLParser

import numpy as np
import onnx
import pytest

import tablenet_ir
from support.command import succeeds
from support.models import mlp, normal
from tablenet_ir.ir.figures import figures

ODD_NAME = "<img src=x>'\".onnx"


@pytest.fixture(scope="module")
def explored(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("explore"))
        onnx.save(mlp(12, 16, 4), ODD_NAME)
        np.save("x.npy", normal(200, 12))
        printed = succeeds("explore", ODD_NAME, "--calib", "x.npy", "-o", "r.html", "--json")
    return folder, json.loads(printed)


def test_no_point_is_beaten_in_everything(explored):
    terms = np.array(
        [(p["stored_bytes"], p["cost"], -p["fidelity_db"]) for p in explored[1]["points"]]
    )
    assert len(terms) >= 5
    assert [(terms <= row).all(axis=1).sum() for row in terms] == [1] * len(terms)


def test_each_command_builds_its_point(explored, monkeypatch):
    monkeypatch.chdir(explored[0])
    for point in explored[1]["points"]:
        command = shlex.split(point["command"])
        assert f"{point['fidelity_db']:.1f} ±" in succeeds(*command[1:])
        assert figures(tablenet_ir.load(command[-1])).stored_bytes == point["stored_bytes"]


def test_the_page_stands_alone_and_names_stay_text(explored):
    sources, texts = [], []

    class Page(HTMLParser):
        def handle_starttag(self, tag, attrs):
            sources.extend(value for name, value in attrs if name in ("src", "href"))

        def handle_data(self, data):
            texts.append(data)

    Page().feed((explored[0] / "r.html").read_text())
    assert sum(source.startswith("data:image/svg") for source in sources) == 2
    assert all(source.startswith(("data:", "#")) for source in sources)
    assert f"TableNet designs for {ODD_NAME}" in texts
    assert all(point["command"] in texts for point in explored[1]["points"])
