import json
import shlex
from html.parser import HTMLParser

import numpy as np
import onnx
import pytest

import tablenet_ir
from support.command import succeeds
from support.models import mlp, normal
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.ir.figures import figures
from tablenet_ir.report import plots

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


def test_the_picks_are_the_best_of_the_accurate_points(explored):
    points, picks = explored[1]["points"], explored[1]["recommended"]
    accurate = [point for point in points if point["accurate"]]
    smallest, balanced, fastest = (points[picks[role] - 1] for role in picks)
    assert 0 < len(accurate) < len(points) and balanced in accurate
    assert smallest["stored_bytes"] == min(point["stored_bytes"] for point in accurate)
    assert fastest["cost"] == min(point["cost"] for point in accurate)
    assert balanced["stored_bytes"] <= fastest["stored_bytes"]
    assert balanced["cost"] <= smallest["cost"]


def test_the_function_gives_the_baselines_and_settings_that_build_a_point():
    model, x = mlp(12, 16, 4), normal(200, 12)
    labels = Reference(model)([x])[0].argmax(axis=1)
    report = tablenet_ir.explore(model, x, labels)
    assert report["float_accuracy"] == 100
    assert report["int8_bytes"] == 12 * 16 + 16 * 4 + 4 * (16 + 4)
    point = report["points"][report["recommended"]["smallest"] - 1]
    assert point["command"].startswith(
        "tablenet compile MODEL.onnx --calib SAMPLES --labels LABELS"
    )
    module = tablenet_ir.compile(model, x, hold_out=True, layers=point["settings"])
    assert tablenet_ir.inspect(module)["stored_bytes"] == point["stored_bytes"]


def test_no_two_numbers_in_a_plot_collide(explored):
    crowded = explored[1] | {"points": explored[1]["points"] * 2}
    for figure in plots.figures(crowded):
        boxes = [text.get_window_extent() for text in figure.axes[0].texts if text.get_text()]
        assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(crowded["points"])
