"""Compensated rounding knows how much noise it leaves."""

import numpy as np
import pytest

import tablenet_ir
from support.models import normal
from tablenet_ir.ir.sums import plane_terms
from tablenet_ir.ir.types import Scalar
from tablenet_ir.quantize.rounding import best_rounding, compensated_noise

INPUTS, OUTPUTS = 24, 200


def codes(shared, seed):
    """Vectors of 4-bit codes, in whose variance a common part has the share `shared`."""
    common, own = normal(1000, 1, seed=seed), normal(1000, INPUTS, seed=seed)
    x = np.sqrt(shared) * common + np.sqrt(1 - shared) * own
    return np.clip(np.rint(8 + 3 * x), 0, 15).astype(np.int64)


@pytest.mark.parametrize(("shared", "gain"), [(0.0, 1.0), (0.6, 0.49), (0.95, 0.11)])
def test_the_reported_noise_is_what_unseen_samples_show(shared, gain):
    weights = (10 * normal(OUTPUTS, INPUTS)).tolist()
    table = tablenet_ir.parse(f"""lut.module 1
        const @w : f32[{OUTPUTS}, {INPUTS}] = {weights}
        table @t : i8 = linear(@w)
        func @main(%x: u1[?, {INPUTS}]) -> u1[?, {INPUTS}] {{
          return %x
        }}""").scope.tables["@t"]
    x, unseen, exact = codes(shared, 0), codes(shared, 1), table.scaled_weights()
    rounded, _ = best_rounding(table, plane_terms("@t", 4, 1), x, exact, Scalar("i", 8))
    measured = (unseen @ (rounded - exact).T).var(axis=0).mean()
    assert compensated_noise(x[:, None]) == pytest.approx(measured, rel=0.1)
    assert measured / (unseen.var(axis=0).sum() / 12) == pytest.approx(gain, rel=0.15)


def test_a_few_samples_promise_nothing():
    assert compensated_noise(codes(0.9, 0)[:8, None]) == np.inf
