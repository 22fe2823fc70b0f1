"""Random numbers, in a stream for each part, so that changing one part moves no other."""

import math
from zlib import crc32

import numpy as np

from drivers.common.arrays import Floats

# A wandering value is drawn this often in one correlation length, and is linear in between.
KNOTS_PER_CORRELATION = 60


class Stream:
    def __init__(self, seed: int, name: str) -> None:
        self._seed, self._name = seed, name
        self.rng = np.random.default_rng([seed, crc32(name.encode())])

    def of(self, part: str) -> "Stream":
        return Stream(self._seed, f"{self._name}/{part}")

    def within(self, bounds: tuple[float, float]) -> float:
        return float(self.rng.uniform(min(bounds), max(bounds)))

    def each_within(self, bounds: tuple[float, float], count: int) -> Floats:
        return self.rng.uniform(min(bounds), max(bounds), count)

    def sign(self) -> int:
        return 1 if self.rng.random() < 0.5 else -1

    def noise(self, sigma: float, count: int) -> Floats:
        return sigma * self.rng.standard_normal(count)

    def wander(self, sigma: float, correlation: float, at: Floats) -> Floats:
        """A stationary first-order Gauss–Markov process, at rising times or distances from 0."""
        step = correlation / KNOTS_PER_CORRELATION
        kept = math.exp(-1 / KNOTS_PER_CORRELATION)
        values = self.noise(sigma, int(at.max(initial=0) / step) + 2).tolist()
        fresh = math.sqrt(1 - kept**2)
        for index in range(1, len(values)):
            values[index] = kept * values[index - 1] + fresh * values[index]
        return np.interp(at, step * np.arange(len(values)), values)
