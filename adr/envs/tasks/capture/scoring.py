"""Score a step: the running sums behind the metrics, and the rewards."""

from typing import Any, NamedTuple

import numpy as np

from adr.dynamics.attitude import FIRST_MODE, MODE_WIDTH, MODES, RATE, vibration_energy_j
from adr.dynamics.jit import Array, helper, kernel, record_of
from adr.dynamics.rotations import angle, dot, entrywise, norm, norm1, quaternion_at, shortest, subtract, vector_at
from adr.dynamics.swing import squared_swing
from adr.envs.tasks.capture.rewards import EXPONENTIAL, Limits, Outcome, base_reward, charged_steps, reward
from adr.spacecraft.model import Spacecraft

HOLDING_SHARE = 0.4  # the mean of a sine's size, and its decay over an episode
TALLY = record_of(
    **dict.fromkeys(("angle_rad", "best_angle_rad", "settled_step", "scalar_part", "base_sum", "effort_nms"), ()),
    **dict.fromkeys(("axis_effort_nms", "hold_effort_nms", "peak_rate_rad_s", "peak_wheel_share", "propellant_kg"), ()),
    **dict.fromkeys(("torque_variation", "torque_x", "torque_y", "torque_z"), ()),  # the last three in full scales
    swing_rad=(),
    hold_swing_rad=(),  # the largest in the hold window, and before that the latest
)


class Step(NamedTuple):
    """What a step of a batch is scored from."""

    states: Array
    bodies: Array
    swing_maps: Array
    actions: Array
    previous_actions: Array
    delivered: Array  # the allocated torque, in full scales
    propellant_kg: Array
    steps: Array
    hold_from_step: int


@helper
def _watch(tally: Any, state: Array, swing_map: Array, step: Any, limits: Limits) -> tuple[float, bool]:
    """Note the state. Return the rate, and whether the requirements hold."""
    attitude, rate_rad_s = quaternion_at(state, 0), norm(vector_at(state, RATE))
    attitude = shortest(attitude) if limits.shortest else attitude
    tally.angle_rad, tally.scalar_part = angle(attitude), attitude[3]
    tally.best_angle_rad = min(tally.angle_rad, tally.best_angle_rad) if step else tally.angle_rad
    tally.peak_rate_rad_s = max(rate_rad_s, tally.peak_rate_rad_s)
    for back in range(1, len(limits.max_speed_rad_s) + 1):
        tally.peak_wheel_share = max(abs(state[-back]) / limits.max_speed_rad_s[-back], tally.peak_wheel_share)
    tally.swing_rad = np.sqrt(squared_swing(swing_map, state[MODES:]))
    within = tally.angle_rad <= limits.angle_rad and rate_rad_s <= limits.rate_rad_s
    within = within and tally.swing_rad <= limits.swing_rad
    if not within:
        tally.settled_step = step + 1
    return rate_rad_s, within


@kernel
def open_tallies(rows: Array, states: Array, swing_maps: Array, limits: Limits, tallies: Array) -> None:
    for row in rows:
        _watch(tallies[row], states[row], swing_maps[row], np.int64(0), limits)


@kernel
def score(
    step: Step, limits: Limits, weights: tuple[Any, Any], tallies: Array, results: tuple[Array, Array, Array]
) -> None:
    rewards, term_sums, ended = results
    for row in range(len(tallies)):
        tally, state, delivered = tallies[row], step.states[row], vector_at(step.delivered[row], 0)
        scalar_before = tally.scalar_part
        change = subtract(vector_at(step.actions[row], 0), vector_at(step.previous_actions[row], 0))
        settled_before = tally.settled_step
        variation = norm1(subtract(delivered, (tally.torque_x, tally.torque_y, tally.torque_z))) / 3.0
        rate_rad_s, within = _watch(tally, state, step.swing_maps[row], step.steps[row], limits)
        earlier_rad = tally.hold_swing_rad if step.steps[row] > step.hold_from_step else 0.0
        tally.hold_swing_rad = max(tally.swing_rad, earlier_rad)
        outcome = Outcome(
            tally.angle_rad,
            rate_rad_s,
            norm(delivered),
            norm1(delivered) / 3.0,
            dot(change, change),
            vibration_energy_j(state, step.bodies[row]),
            (step.propellant_kg[row] - tally.propellant_kg) / limits.burn_kg if limits.burn_kg else 0.0,
            tally.scalar_part > scalar_before,
            within,
            settled_before < step.steps[row] and not within,
            charged_steps(limits, tally.settled_step) - charged_steps(limits, settled_before),
            charged_steps(limits, step.steps[row] + 1.0) - charged_steps(limits, step.steps[row] + 0.0),
            variation,
            tally.swing_rad,
        )
        ended[row] = not rate_rad_s <= limits.abort_rad_s
        for column in range(2):
            own, sums = weights[column], term_sums[row, column]
            rewards[row, column] = -own.failure if ended[row] else reward(own, limits, outcome, sums)
            sums[-1] -= own.failure * ended[row]
        torque = entrywise(delivered, vector_at(limits.max_torque_nm, 0))
        tally.base_sum += base_reward(EXPONENTIAL, tally.angle_rad)
        tally.effort_nms += norm(torque) * limits.period_s
        tally.axis_effort_nms += norm1(torque) / 3.0 * limits.period_s
        tally.hold_effort_nms += norm1(torque) / 3.0 * limits.period_s * (step.steps[row] >= step.hold_from_step)
        tally.propellant_kg = step.propellant_kg[row]
        tally.torque_variation += variation
        tally.torque_x, tally.torque_y, tally.torque_z = delivered


def cost_of_holding_s(craft: Spacecraft, states: Array, bodies: Array, duration_s: Array) -> Array:
    """Estimate the seconds of full torque that it takes to hold the body still against the vibration that is left."""
    modes = bodies[:, FIRST_MODE:].reshape(len(bodies), craft.modes, MODE_WIDTH)
    displacement, velocity = np.hsplit(states[:, MODES : MODES + 2 * craft.modes], 2)
    squared_force = modes[..., 3] * (modes[..., 3] * displacement**2 + velocity**2)
    amplitude_nm = np.sqrt(np.einsum("em,ema->ea", squared_force, modes[..., :3] ** 2))
    return HOLDING_SHARE * duration_s * (amplitude_nm / craft.max_torque_nm).sum(axis=1)
