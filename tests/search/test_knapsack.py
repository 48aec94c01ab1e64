import itertools
import math
import os

import numpy as np
import pytest
import scipy.optimize

from tablenet_ir.search.knapsack import solve, undominated


@pytest.mark.parametrize("seed", range(60))
def test_the_choice_is_as_good_as_brute_force(seed):
    rng = np.random.default_rng(seed)
    magnitudes = [10 ** rng.uniform(0, 7), 10 ** rng.uniform(1, 8), 1e-4]
    groups = [rng.lognormal(size=(rng.integers(1, 7), 3)) * magnitudes for _ in range(4)]
    for group in groups:
        group[:, 1] = np.rint(group[:, 1])
    totals = np.array([sum(rows) for rows in itertools.product(*groups)])
    size = rng.choice(totals[:, 1]) - rng.integers(0, 2)  # on a choice's size, or one byte short
    limits = size, rng.choice([math.inf, np.quantile(totals[:, 2], 0.3) * 1.0001])
    feasible = totals[(totals[:, 1:] <= limits).all(axis=1)]
    choice = solve(groups, limits)
    assert (choice is None) == (len(feasible) == 0)
    if choice is not None:
        total = sum(group[row] for group, row in zip(groups, choice, strict=True))
        assert (total[1:] <= limits).all()
        assert total[0] == pytest.approx(feasible[:, 0].min(), rel=1e-9)


def test_dominated_rows_and_repeats_go():
    rows = np.array([[2, 2], [1, 3], [2, 3], [3, 1], [2, 2]])
    assert sorted(undominated(rows)) == [0, 1, 3]


def test_the_solvers_stray_lines_stay_out_of_standard_output(monkeypatch, capfd):
    real = scipy.optimize.milp

    def chatty(*arguments, **options):
        os.write(1, b"HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();\n")
        os.write(1, b"from another thread\n")
        return real(*arguments, **options)

    monkeypatch.setattr(scipy.optimize, "milp", chatty)
    assert solve([np.array([[1.0, 5.0], [2.0, 1.0]])], [3]) == [1]
    os.write(1, b"afterwards\n")
    assert capfd.readouterr().out == "from another thread\nafterwards\n"
