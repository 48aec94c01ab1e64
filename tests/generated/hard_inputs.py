"""Random inputs of the kinds that a uniform grid serves badly."""

import numpy as np

KINDS = ("sample gains", "channel gains", "heavy tail", "constant stretch", "offset")


class Measurements:
    """A distribution of float samples of one shape, with up to two of the `KINDS` of trouble."""

    def __init__(self, rng, shape):
        self.shape = shape
        count = rng.choice([0, 1, 1, 1, 2, 2])
        self.kinds = {str(kind) for kind in rng.choice(KINDS, count, replace=False)}
        self.scale = 10 ** rng.uniform(-1, 1)
        self.decades = rng.uniform(2, 4)
        self.lognormal = rng.random() < 0.5
        self.offset = rng.choice([3, -10, 100]) if "offset" in self.kinds else 0
        self.gains = np.ones(1)
        if "channel gains" in self.kinds:
            axis = rng.choice([0, len(shape) - 1])
            sizes = [n if at == axis else 1 for at, n in enumerate(shape)]
            self.gains = 10 ** (self.decades * rng.uniform(-0.5, 0.5, sizes))

    def __call__(self, rng, count):
        size, each = (count, *self.shape), (count, *[1] * len(self.shape))
        x = rng.standard_normal(size)
        if "heavy tail" in self.kinds:
            x = np.exp(1.5 * x) if self.lognormal else rng.standard_t(2.5, size)
        if "sample gains" in self.kinds:
            x *= 10 ** (1 - self.decades * rng.random(each))
        if "constant stretch" in self.kinds:  # as in sequences that are padded on the left
            steps = np.arange(self.shape[0]).reshape(-1, *each[2:])
            x *= steps >= rng.integers(0, self.shape[0], each)
        return ((x + self.offset) * self.gains * self.scale).astype(np.float32)


def integers(low, high, shape, dtype):
    """A distribution of whole numbers from `low` up to, but without, `high`."""
    return lambda rng, count: rng.integers(low, high, (count, *shape)).astype(dtype)


def padding_masks(shape, dtype):
    """A distribution of masks that keep at least the first place of the last axis."""

    def draw(rng, count):
        lengths = rng.integers(1, shape[-1] + 1, (count, *shape[:-1], 1))
        return (np.arange(shape[-1]) < lengths).astype(dtype)

    return draw
