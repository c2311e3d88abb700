"""`pd_tuned`: a quaternion controller that never turns faster than its torque can stop it."""

import numpy as np

from adr.control.pipeline import Pipeline
from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.dynamics.rotations import cross, to_rotation_vector
from adr.spacecraft.model import Spacecraft

# Each gain is dimensionless and has two values: for the most agile axis, and for the least.
GAIN_NAMES = ("braking", "slope", "top_rate", "rate_gain", "decoupling", "mode_stiffness", "mode_damping")


class BrakingController(Policy):
    """Track the rate from which a share of full torque stops on target, with a linear zone near it.

    `gains` has the shape (len(GAIN_NAMES), 2), or one more leading axis to give each episode its own.
    Modal states, where an estimator supplies them from `modes_at` on, are fed back too.
    """

    def __init__(self, pipeline: Pipeline, craft: Spacecraft, gains: Array, modes_at: int | None) -> None:
        super().__init__(pipeline)
        self._craft, self._modes_at = craft, modes_at
        # An axis as agile as Envisat's light one, 7.6 times its heavy one, takes the first value of each pair.
        agility = np.minimum(np.log(craft.acceleration_rad_s2 * craft.slew_time_s**2) / np.log(7.6), 1.0)
        by_axis = gains[..., :1] * agility + gains[..., 1:] * (1 - agility)
        self._gains = dict(zip(GAIN_NAMES, np.moveaxis(by_axis, -2, 0), strict=True))

    def act(self, features: Array, starting: Array) -> Array:
        craft, gain = self._craft, self._gains
        unit_s = max(craft.time_unit_s, craft.period_s)
        error, rate = np.stack(to_rotation_vector(features[:, :4].T), axis=1), features[:, 4:7]
        braking = gain["braking"] * craft.acceleration_rad_s2
        knee = braking * unit_s / gain["slope"]
        speed = np.sqrt(2 * braking * np.abs(error) + knee**2) - knee
        wanted = -np.sign(error) * np.minimum(speed, gain["top_rate"] / craft.slew_time_s)
        torque = (gain["rate_gain"] / unit_s * (wanted - rate)) @ craft.hub_inertia
        torque += gain["decoupling"] * np.stack(cross(rate.T, craft.inertia @ rate.T), axis=1)
        if self._modes_at is not None and craft.modes:
            position, velocity = np.hsplit(features[:, self._modes_at : self._modes_at + 2 * craft.modes], 2)
            torque += gain["mode_stiffness"] * ((position * craft.frequency_rad_s**2) @ craft.coupling)
            torque += gain["mode_damping"] * ((velocity * craft.frequency_rad_s) @ craft.coupling)
        return torque / (craft.duty * craft.max_torque_nm)
