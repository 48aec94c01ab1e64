"""A seeded share of the models that benchmarks/generated_graphs.py counts."""

import pytest
from generated.trial import run_trial

# Each of these once showed a fault.
ONCE_WRONG = {
    "a class that never won in calibration": 38,
    "gains that the model undoes along an axis other than the channels": 99,
    "a layer that needs normalising only once its range has room for outliers": 813,
    "a channel that crosses zero only in unseen samples": 942,
    "a variance far below any in calibration": 1011,
    "a variance that no trial found too coarse": 1069,
}


@pytest.mark.parametrize(
    "seed",
    [
        *range(20),
        *(pytest.param(seed, id=name) for name, seed in ONCE_WRONG.items()),
        *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(170, 230)),
    ],
)
def test_a_generated_model_is_right(seed):
    record = run_trial(seed)
    assert record["result"] == "good", record
    assert record["db"] > 30, record
