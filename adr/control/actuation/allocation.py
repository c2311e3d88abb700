"""From a body torque to the wheels' motor torques and the thrusters' on-times. Its direction is always kept.

Each kind has a gentle solution, which is cheapest but saturates early, and a full one that reaches the envelope.
Between the two limits they are blended.
"""

from typing import NamedTuple

import numpy as np

from adr.control.actuation.pairing import Pairing, pair_pulses
from adr.dynamics.fan import Fan, interpolate
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.rotations import Scalar, Vector, add, clip, dot, put, scale, subtract, vector_at
from adr.spacecraft.envelope import fullest
from adr.spacecraft.parts.thrusters import Thrusters
from adr.spacecraft.parts.wheels import Wheels, motor_range

UNUSED = Fan(np.zeros((0, 9)), np.zeros((0, 3), dtype=np.int64), np.zeros((0, 0)))
TINY = 1e-30
BALANCING = 0.5  # A wheel that opposes the others by its top speed is slowed with this share of its torque.


class WheelSharing(NamedTuple):
    wheels: Wheels
    gentle: Array  # It maps a torque to each motor's, least in the squares of their shares.
    full: Fan
    idle: Array  # It maps the speeds to motor torques that slow opposed wheels, and that the body does not feel.
    period_s: float
    lookahead_s: float


class ThrusterSharing(NamedTuple):
    thrusters: Thrusters
    gentle: Fan  # It uses the least propellant, with no limit on the on-times.
    full: Fan
    opposed: Array  # These pairs have torques that cancel.
    strength_nm: Array
    pairing: Pairing
    period_s: float


def wheel_sharing(wheels: Wheels, period_s: float, delay_s: float) -> WheelSharing:
    count = len(wheels.axes)
    null = np.eye(count) - wheels.sharing(wheels.capacity_nms) @ wheels.axes.T
    pace = BALANCING * (wheels.max_torque_nm / wheels.capacity_nms).min(initial=1 / (period_s + delay_s))
    full = fullest(wheels.torques_nm, -1.0) if count > 3 else UNUSED
    gentle = wheels.sharing(wheels.max_torque_nm)
    return WheelSharing(wheels, gentle, full, -pace * null * wheels.inertia, period_s, period_s + 2 * delay_s)


def thruster_sharing(thrusters: Thrusters, period_s: float, pairing: Pairing) -> ThrusterSharing:
    torques = thrusters.torques_nm
    strength_nm = np.linalg.norm(torques, axis=1)
    axes = torques / np.maximum(strength_nm, TINY)[:, None]
    opposed = np.ascontiguousarray(np.argwhere(np.triu(axes @ axes.T < -1 + 1e-14)))
    fans = (thrusters.cheapest(), fullest(torques, 0.0)) if len(torques) else (UNUSED,) * 2
    return ThrusterSharing(thrusters, *fans, opposed, strength_nm, pairing, period_s)


@helper
def _blend(gentle_load: Scalar, full_load: Scalar) -> tuple[Scalar, Scalar]:
    """Return the weights of the two solutions, given the share of its limit that each would use."""
    first, last = 1.0 / np.maximum(gentle_load, 1e-9), 1.0 / np.maximum(full_load, 1e-9)
    wanted = np.minimum(last, 1.0)
    mix = clip((wanted - first) / np.maximum(last - first, 1e-9), 0.0, 1.0)
    return (1.0 - mix) * np.minimum(first, wanted), mix * last


@helper
def drive_wheels(sharing: WheelSharing, torque: Vector, speeds: Array, work: Array, motors: Array) -> None:
    wheels, reaction, load = sharing.wheels, scale(torque, -1.0), 0.0
    count = len(wheels.axes)
    for wheel in range(count):
        motors[wheel] = dot(vector_at(sharing.gentle[wheel], 0), reaction)
        load = np.maximum(load, abs(motors[wheel]) / wheels.max_torque_nm[wheel])
    if count > 3:
        interpolate(sharing.full, reaction, work)
        gentle, full = _blend(load, work[count])
        for wheel in range(count):
            motors[wheel] = gentle * motors[wheel] + full * work[wheel] * wheels.max_torque_nm[wheel]
    share = 1.0
    for wheel in range(count):
        low, high = motor_range(wheels, wheel, speeds[wheel], sharing.lookahead_s)
        share = np.minimum(share, _fitting(motors[wheel], low, high))
    spare = 1.0
    for wheel in range(count):
        motors[wheel], work[wheel] = share * motors[wheel], 0.0
        for other in range(count if count > 3 else 0):
            work[wheel] += sharing.idle[wheel, other] * speeds[other]
        low, high = motor_range(wheels, wheel, speeds[wheel], sharing.lookahead_s)
        spare = np.minimum(spare, _fitting(work[wheel], low - motors[wheel], high - motors[wheel]))
    for wheel in range(count):
        motors[wheel] += spare * work[wheel]


@helper
def _fitting(value: Scalar, low: Scalar, high: Scalar) -> Scalar:
    """Return the largest factor that keeps `value` between bounds on either side of zero.

    Rounding error needs no room.
    """
    room = np.maximum(select(value < 0.0, -low, high), 0.0) + 1e-12 * (high - low)
    return room / np.maximum(abs(value), TINY)


@helper
def fire_thrusters(
    sharing: ThrusterSharing, torque: Vector, rate: Vector, owed: Array, work: Array, on_times: Array
) -> Vector:
    """Write the on-times, and return the mean torque. `owed` carries what pulses too short to fire would have given."""
    thrusters, wanted, load = sharing.thrusters, add(torque, vector_at(owed, 0)), 0.0
    count = len(thrusters.flow_kg_s)
    interpolate(sharing.gentle, wanted, on_times)
    interpolate(sharing.full, wanted, work)
    for thruster in range(count):
        load = np.maximum(load, on_times[thruster])
    gentle, full = _blend(load, work[count])
    for thruster in range(count):
        on_times[thruster] = clip(gentle * on_times[thruster] + full * work[thruster], 0.0, 1.0)
    for pair in range(len(sharing.opposed)):
        one, other = sharing.opposed[pair, 0], sharing.opposed[pair, 1]
        net = on_times[one] * sharing.strength_nm[one] - on_times[other] * sharing.strength_nm[other]
        on_times[one] = np.maximum(net, 0.0) / sharing.strength_nm[one]
        on_times[other] = np.maximum(-net, 0.0) / sharing.strength_nm[other]
    pair_pulses(sharing.pairing, rate, on_times)
    planned, fired = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for thruster in range(count):
        full_nm, length_s = vector_at(thrusters.torques_nm[thruster], 0), on_times[thruster] * sharing.period_s
        planned = add(planned, scale(full_nm, on_times[thruster]))
        shortest_s = max(thrusters.min_on_time_s[thruster], 1e-9 * sharing.period_s)
        on_times[thruster] = select(length_s < shortest_s, 0.0, np.minimum(length_s, sharing.period_s))
        fired = add(fired, scale(full_nm, on_times[thruster] / sharing.period_s))
    put(owed, 0, subtract(planned, fired))
    return fired
