import logging
import re

import numpy as np
import pytest

import tablenet_ir
from support.models import TINY, fashion, interpret, mlp, normal
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.ir.figures import figures
from tablenet_ir.request import Request
from tablenet_ir.search.bounded import Bound, Search
from tablenet_ir.search.judge import Accuracy, Judge
from tablenet_ir.search.metrics import fidelity
from tablenet_ir.search.settings import Settings
from tablenet_ir.search.sizes import Sizes
from tablenet_ir.search.space import COST, DISTORTION, Space

MODEL, X, UNSEEN = mlp(24, 32, 6), normal(600, 24), normal(2000, 24)
pytestmark = pytest.mark.filterwarnings("ignore:the program is far")
LABELS = Reference(MODEL)([X])[0].argmax(axis=1)


def db(module):
    return fidelity(interpret(module, UNSEEN), Reference(MODEL)([UNSEEN])[0])


def test_a_budget_is_kept_and_more_of_it_buys_accuracy():
    modules = {size: tablenet_ir.compile(MODEL, X, budget=size) for size in (700, 1200, 20000)}
    assert all(figures(module).stored_bytes <= size for size, module in modules.items())
    assert db(modules[700]) + 6 < db(modules[20000])


def test_a_budget_alone_takes_the_accuracy_that_costs_next_to_nothing():
    x = fashion("calibration")[0]
    request = Request(TINY, x, None, Settings(bits=(5,)), target="rv32i")
    space, limits = Space(request.prepare().problem), Sizes(budget=256 * 1024)
    search = Search(space, limits)
    plain, found = search.at(1.5 * search.floor).choice, search.near_best().choice
    assert space.total(found, COST) <= 1.01 * space.total(plain, COST)
    assert space.total(found, DISTORTION) < 0.9 * space.total(plain, DISTORTION)


def test_an_impossible_budget_names_one_that_works():
    with pytest.raises(tablenet_ir.TableNetError, match="no design fits 100 B") as refusal:
        tablenet_ir.compile(MODEL, X, budget=100)
    least = int(re.search(r"--budget (\d+)", str(refusal.value))[1])
    assert figures(tablenet_ir.compile(MODEL, X, budget=least)).stored_bytes <= least


def test_an_impossible_bound_names_a_bound_and_a_budget_that_work():
    with pytest.raises(tablenet_ir.TableNetError, match="keeps to 30 dB") as refusal:
        tablenet_ir.compile(MODEL, X, budget=700, min_db=30)
    nearest, size = re.search(r"--min-db ([\d.]+).*--budget (\d+)", str(refusal.value)).groups()
    assert db(tablenet_ir.compile(MODEL, X, budget=700, min_db=float(nearest))) > float(nearest) - 1
    assert db(tablenet_ir.compile(MODEL, X, budget=int(size), min_db=30)) > 29


@pytest.mark.parametrize("least", [15, 35])
def test_a_bound_in_decibels_holds_on_unseen_data_without_much_to_spare(least):
    assert least - 0.5 < db(tablenet_ir.compile(MODEL, X, min_db=least)) < least + 6


def test_without_labels_the_drop_is_disagreement():
    module = tablenet_ir.compile(MODEL, X, max_drop=5)
    changed = interpret(module, UNSEEN).argmax(axis=1) != Reference(MODEL)([UNSEEN])[0].argmax(
        axis=1
    )
    assert 0.5 < 100 * changed.mean() < 6


@pytest.mark.parametrize(("doubted", "checks"), [(0, 1), (1, 2), (99, None)])
def test_a_design_that_only_the_checking_samples_pass_gives_way_to_a_better_one(
    monkeypatch, doubted, checks
):
    """The steering samples lose 3 points on the first `doubted` designs; the others never any."""
    prepared = Request(MODEL, X, LABELS, Settings(entry="i8"), max_drop=1).prepare()
    search, steered = Search(Space(prepared.problem), Sizes()), []
    first = search.at(0.05)

    def measure(judge, module):
        steered.extend([module] * (judge is prepared.steering))
        is_doubted = judge is prepared.steering and len(steered) <= doubted
        return Accuracy(300, True, 20.0, 0.1, drop=3.0 * is_doubted)

    monkeypatch.setattr(Judge, "measure", measure)
    monkeypatch.setattr(search, "_steered", lambda bound, judge: first)
    found = search.within(Bound(max_drop=1), prepared.steering, prepared.checking)
    assert found.checks == (checks or len(steered)) and found.module is steered[-1]
    assert (found.choice == first.choice) == (doubted == 0)


def test_the_report_gives_the_samples_and_the_uncertainty(caplog):
    with caplog.at_level(logging.INFO, "tablenet_ir"):
        tablenet_ir.compile(MODEL, X, LABELS, max_drop=3)
    assert re.search(r"On 300 held-out samples: top-1 drop [\d.]+ ± [\d.]+ points", caplog.text)


def test_held_out_samples_take_no_part_in_calibration():
    prepared = Request(MODEL, X, LABELS, max_drop=1).prepare()
    used, held = (
        {row.tobytes() for row in x[0]}
        for x in (prepared.problem.samples, prepared.checking.samples)
    )
    assert len(used) == len(held) == 300
    assert not used & held


def test_pins_stay_pinned():
    layers = {1: {"entry": "i16", "chunk": 2}}
    module = tablenet_ir.compile(MODEL, X, bits=5, layers=layers, budget="8KiB", target="rv32i")
    last = module.scope.tables[module.tables[-1].name]
    assert (str(last.entry), last.partition.chunk) == ("i16", (2,))
    codes = [module.scope.values[op.name] for op in module.ops if getattr(op, "source", "")]
    assert [info.scalar.bits for info in codes] == [5, 5]


def test_the_same_inputs_give_the_same_files(tmp_path):
    x, labels = fashion("calibration")
    saved = []
    for _ in range(2):
        tablenet_ir.compile(TINY, x, labels, bits=4, budget="64KiB", max_drop=4).save(
            tmp_path / "m.lut"
        )
        saved.append({path.name: path.read_bytes() for path in tmp_path.iterdir()})
    assert len(saved[0]) == 2
    assert saved[0] == saved[1]


def test_a_drop_is_refused_for_a_regression_model():
    with pytest.raises(tablenet_ir.TableNetError, match="--min-db"):
        tablenet_ir.compile(mlp(24, 8, 1), X, max_drop=1)


def test_one_hot_labels_are_read_as_classes():
    prepared = Request(MODEL, X, np.eye(6)[LABELS], hold_out=True).prepare()
    np.testing.assert_array_equal(prepared.checking.labels, prepared.checking.scores.argmax(axis=1))
