"""The cross-entropy method over a law's gains."""

from collections.abc import Callable

import numpy as np

from adr.control.laws.gain_tables import DETOUR_GAINS
from adr.dynamics.jit import Array
from adr.tuning.laws import PD_TUNED, Tunable

SEED, POPULATION, ELITE = 2024, 24, 6
RANK_WEIGHTS = np.log(ELITE + 0.5) - np.log(np.arange(1, ELITE + 1))


class Search:
    """A normal distribution over the gains, which moves toward the best of each generation."""

    def __init__(self, table: Array, deviation: Array, has_cones: bool, law: Tunable = PD_TUNED) -> None:
        self._logarithmic, self._shares = law.rows_of(*law.logarithmic)[:, None], law.rows_of("alignment")[:, None]
        self._means = [np.where(self._logarithmic, np.log(np.abs(table) + 1e-300), table)]
        self.deviation, self._rng = deviation, np.random.default_rng(SEED)
        self._screened = law.screened
        self._searched = len(table) - len(DETOUR_GAINS) * (not has_cones)

    def _to_tables(self, points: Array) -> Array:
        return np.where(self._logarithmic, np.exp(points), np.where(self._shares, points.clip(0, 1), points))

    @property
    def tables(self) -> Array:
        """The mean of each generation so far."""
        return self._to_tables(np.array(self._means))

    def rewind(self, tables: int, deviation: Array) -> None:
        """Go back to when there were this many tables."""
        self._means, self.deviation = self._means[:tables], deviation

    def step(self, cost: Callable[[Array, int], Array], screen: Callable[[Array, Array], Array] | None = None) -> None:
        """Run one generation.

        `cost` is given the candidates' tables and the generation. With a `screen`, more are drawn, and the best by it
        fly.
        """
        mean, searched = self._means[-1], self._searched
        pairs = POPULATION // 2 * (self._screened if screen else 1)
        offsets = np.zeros((pairs, *mean.shape))
        offsets[:, :searched] = self.deviation[:searched] * self._rng.standard_normal((pairs, searched, 2))
        offsets = np.concatenate([offsets, -offsets])
        if screen and len(offsets) > POPULATION:
            wanting = screen(self._to_tables(mean + offsets), self._to_tables(mean))
            offsets = offsets[np.argsort(wanting, kind="stable")[:POPULATION]]
        elite = offsets[np.argsort(cost(self._to_tables(mean + offsets), len(self._means) - 1))[:ELITE]]
        self._means.append(mean + np.average(elite, axis=0, weights=RANK_WEIGHTS))
        variance = np.average(elite**2, axis=0, weights=RANK_WEIGHTS)
        self.deviation = 0.93 * np.sqrt(0.8 * self.deviation**2 + 0.2 * variance)
