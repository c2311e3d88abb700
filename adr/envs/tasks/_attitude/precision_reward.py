"""The reward of the fine-pointing tasks: their source's, and ours, which pays alike for every halving of the error."""

import numpy as np

from adr.dynamics.jit import Array
from adr.schema import NonNegative, Positive, Settings

SAFE_SPEED = 0.5


class PrecisionReward(Settings):
    name: str
    published: NonNegative
    closeness: NonNegative
    floor_deg: Positive
    effort: NonNegative
    overspeed: NonNegative

    def __call__(self, published: Array, error_rad: Array, action: Array, speed: Array) -> Array:
        """`speed` is the body rate over the one that terminates an episode."""
        floor_rad = np.radians(self.floor_deg)
        closeness = np.log((np.pi + floor_rad) / (error_rad + floor_rad)) / np.log(np.pi / floor_rad)
        excess = np.maximum(speed - SAFE_SPEED, 0.0) / (1 - SAFE_SPEED)
        costs = self.effort * np.einsum("ij,ij->i", action, action) + self.overspeed * excess**2
        return self.published * published + self.closeness * closeness - costs
