"""Random numbers for own parts, from each episode's stream, so that an episode is the same alone or in a batch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from adr.dynamics.jit import Array
from adr.errors import UserError

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class EpisodeRandom:
    """Like NumPy's generator, but the first axis of `size` is always the episodes: those of `rows`, or all."""

    def __init__(self, streams: Array, rows: Array) -> None:
        self._streams, self._rows = streams, rows

    def _split(self, size: Any) -> tuple[Array, tuple[int, ...]]:
        count, *shape = np.atleast_1d(len(self._rows) if size is None else size).tolist()
        if count not in (len(self._rows), len(self._streams)):
            raise UserError(
                f"random draws a row for each episode, so size={size} must start with len(rows), "
                "len(episode) or self.episodes."
            )
        return self._rows if count == len(self._rows) else np.arange(count), tuple(shape)

    def _bits(self, size: Any) -> Array:
        """Draw by SplitMix64, as in dynamics/noise.py."""
        rows, shape = self._split(size)
        steps = GOLDEN * np.arange(int(np.prod(shape)) + 1, dtype=np.uint64)
        bits = self._streams[rows, None] + steps[1:]
        self._streams[rows] += steps[-1]
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return (bits ^ (bits >> np.uint64(31))).reshape(len(rows), *shape)

    def random(self, size: Any = None) -> Array:
        return ((self._bits(size) >> np.uint64(12)) + 0.5) / 2.0**52

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Array:
        return low + (np.asarray(high) - low) * self.random(self._size(size, low, high))

    def standard_normal(self, size: Any = None) -> Array:
        from scipy.special import ndtri

        return ndtri(self.random(size))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Array:
        return loc + np.asarray(scale) * self.standard_normal(self._size(size, loc, scale))

    @staticmethod
    def _size(size: Any, *parameters: Any) -> Any:
        return (np.broadcast(*parameters).shape or None) if size is None else size

    def __getattr__(self, name: str) -> Callable[..., Array]:
        """Draw from any other distribution, with a generator for each episode. Give `size` by name."""
        if name.startswith("_") or not hasattr(np.random.Generator, name):
            raise AttributeError(name)

        def draw(*arguments: Any, size: Any = None, **keywords: Any) -> Array:
            rows, shape = self._split(size)
            generators = map(np.random.default_rng, self._bits(len(rows)))
            return np.array([getattr(one, name)(*arguments, size=shape or None, **keywords) for one in generators])

        return draw
