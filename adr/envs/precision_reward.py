"""The reward of the fine-pointing tasks: their source's, and ours, which pays alike for every halving of the error."""

import numpy as np

from adr.dynamics.jit import Array
from adr.schema import NonNegative, Positive, Settings


class PrecisionReward(Settings):
    name: str
    published: NonNegative
    closeness: NonNegative
    floor_deg: Positive
    effort: NonNegative

    def __call__(self, published: Array, error_rad: Array, action: Array) -> Array:
        floor_rad = np.radians(self.floor_deg)
        closeness = np.log((np.pi + floor_rad) / (error_rad + floor_rad)) / np.log(np.pi / floor_rad)
        return (
            self.published * published
            + self.closeness * closeness
            - self.effort * np.einsum("ij,ij->i", action, action)
        )
