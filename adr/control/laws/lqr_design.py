"""The feedback of `lqr`, from the model and a few dimensionless weights, by the discrete Riccati equation.

The design's state is the rigid motion and the free modes. The cost is on the main body's angle and rate, on each mode's
swing, and on the torque in full scales. A mode well above `cutoff` is left out of the cost, and so of the feedback.
"""

import numpy as np

from adr.control.laws.gain_tables import DETOUR_GAINS, FIRST_DETOUR, Gains, table_of
from adr.control.vehicle import AGILITY, TIME_UNIT, vehicle_row
from adr.dynamics.jit import Array
from adr.dynamics.swing import free_modes
from adr.errors import UserError
from adr.spacecraft.model import Spacecraft

# The pairs of `swing` are for the slowest mode and the fastest. Those of `cutoff` are for the angle and for the rate.
RICCATI_NAMES = ("bandwidth", "rate", "swing", "cutoff")
SHAPING_NAMES = ("braking", "top_rate", "decoupling", "disturbance", "turning", *DETOUR_GAINS)
WEIGHT_NAMES = RICCATI_NAMES + SHAPING_NAMES
SIGNED = ("decoupling", "disturbance", "homing")  # Every other weight is positive.
FIRST_WEIGHTS: Gains = {
    "bandwidth": (0.2, 0.2),  # It is the rigid loop's, in radians for each time unit.
    "rate": (1.0, 1.0),  # Twice the rigid loop's damping ratio is √(2 + rate).
    "swing": (0.01, 0.01),  # It is relative to the weight of the least agile axis's angle.
    "cutoff": (1.0, 1.0),  # It is in radians for each time unit.
    "braking": (0.5, 0.8),
    "top_rate": (1.5, 1.5),
    "decoupling": (0.85, 1.0),
    "disturbance": (0.2, 0.2),
    "turning": (0.9, 0.9),
    **FIRST_DETOUR,
}
# For a limit on the swing, from trials on env=quiet and on envisat_stack. The bandwidth is over the slowest mode's.
BOLD_DAMPING: Gains = {"bandwidth": (1.0, 0.53), "rate": (6.0, 1.2), "swing": (6.3, 1.2), "top_rate": (1.0, 1.05)}
CAUTIOUS_DAMPING: Gains = {"bandwidth": (0.48, 0.5), "rate": (2.4, 1.2), "swing": (4.0, 4.0), "top_rate": (0.9, 1.0)}
UNSEEN_MODES: Gains = {"bandwidth": (0.3, 0.15), "top_rate": (0.6, 0.6)}  # A gentle slew leaves them calm.
LEAST_DAMPING = 1e-3  # A mode that no torque reaches must die out by itself, or there is no solution.


def first_weights(craft: Spacecraft, sees_modes: bool = True) -> Gains:
    """Return the weights that the tuner starts from.

    To damp the modes, the loop must be slow enough for the body to move with them.
    """
    if not craft.limits_swing:
        return {**FIRST_WEIGHTS, **(UNSEEN_MODES if craft.modes and not sees_modes else {})}
    slowest = craft.free_modes.frequency_rad_s[0] * max(craft.time_unit_s, craft.period_s)
    weights = {**FIRST_WEIGHTS, **(CAUTIOUS_DAMPING if craft.varies or not sees_modes else BOLD_DAMPING)}
    bandwidth = np.minimum(np.multiply(weights["bandwidth"], slowest), FIRST_WEIGHTS["bandwidth"])
    return weights | {"bandwidth": bandwidth.tolist()}


def weight_table(weights: Gains) -> Array:
    table = table_of(weights, WEIGHT_NAMES, DETOUR_GAINS)
    for name, pair in zip(WEIGHT_NAMES, table, strict=True):
        if name not in SIGNED and not (pair > 0).all():
            raise UserError(f"lqr's weight '{name}' is {pair.min():g}. Give two positive values.")
    return table


def state_feedback(craft: Spacecraft, table: Array, sees_modes: bool) -> Array:
    """Return K, for a torque of −K·(angles, ω, η, η̇) in N·m. Without the modal states, take the body for rigid."""
    from scipy.linalg import block_diag, expm, solve_discrete_are

    vehicle, count = vehicle_row(craft), craft.modes * sees_modes
    unit_s, agility = vehicle[TIME_UNIT], vehicle[AGILITY : AGILITY + 3]
    bandwidth, rate_weight = (pair[0] * agility + pair[1] * (1 - agility) for pair in table[:2])
    coupling, held_rad_s = craft.coupling[:count], craft.frequency_rad_s[:count]
    modes, inverse = free_modes(craft.inertia, coupling, held_rad_s), np.linalg.inv(craft.inertia)
    # Time is in time units, and the states are (angles, rates, swings, their rates over the frequencies).
    speed, size = modes.frequency_rad_s * unit_s, np.linalg.norm(modes.turns, axis=1)
    damping = 2 * np.maximum(craft.damping[:count], LEAST_DAMPING) * held_rad_s * unit_s @ modes.shapes**2
    ringing = np.block([[0 * np.diag(speed), np.diag(speed)], [-np.diag(speed), -np.diag(damping)]])
    a = block_diag(np.eye(6, k=3), ringing)
    driven = modes.turns
    if craft.has_jointed_parts:  # They also feel the force that comes with the torque.
        driven = driven + modes.shapes.T @ craft.catalogue.shift[:count] @ craft.force_per_torque.T
    b = np.vstack([np.zeros((3, 3)), inverse, np.zeros((count, 3)), -driven * (size / speed)[:, None]])
    b *= craft.max_torque_nm * unit_s**2
    held = expm(np.block([[a, b], [np.zeros((3, len(a) + 3))]]) * craft.period_s / unit_s)
    a, b = held[: len(a), : len(a)], held[: len(a), len(a) :]

    push = craft.acceleration_rad_s2 * unit_s**2
    angle_trust, rate_trust = 1 / (1 + (speed / table[3, :, None]) ** 4)
    axes, none = modes.turns.T / np.maximum(size, 1e-300), np.zeros((3, count))
    angle = np.hstack([np.eye(3, 6), -axes * angle_trust, none]) * (bandwidth**2 / push)[:, None]
    rate = (
        np.hstack([np.eye(3, 6, 3), none, -axes * speed * rate_trust]) * (rate_weight**0.5 * bandwidth / push)[:, None]
    )
    along = np.log(speed / speed[:1]) / np.maximum(np.log(speed[-1:] / speed[:1]), 1e-9)
    swing = table[2, 0] ** (1 - along) * table[2, 1] ** along * (table[0, 1] ** 2 / push.min()) ** 2 * angle_trust**2
    cost = angle.T @ angle + rate.T @ rate + np.diag(np.r_[np.zeros(6), swing, swing])
    cost_to_go = solve_discrete_are(a, b, cost, np.eye(3))
    feedback = np.linalg.solve(np.eye(3) + b.T @ cost_to_go @ b, b.T @ cost_to_go @ a)

    to_design = block_diag(np.eye(3), unit_s * np.eye(3), *np.split(modes.swing_map, 2))
    to_design[:6, 6:] = block_diag(inverse @ coupling.T, unit_s * inverse @ coupling.T)
    return craft.max_torque_nm[:, None] * feedback @ to_design
