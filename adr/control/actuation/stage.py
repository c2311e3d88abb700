"""What stands between any controller and the hardware: the guard, then allocation and momentum unloading.

It depends on the measurements and the actions alone. So the simulator runs it, an export ends with it, and an
estimator repeats it to learn which torque was really allocated.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adr.control.actuation.allocation import (
    ThrusterSharing,
    WheelSharing,
    drive_wheels,
    fire_thrusters,
    thruster_sharing,
    wheel_sharing,
)
from adr.control.actuation.rate_guard import GUARD_MEMORY, Guard, guard_of, guarded
from adr.control.pipeline import Stage
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper, subroutine
from adr.dynamics.rotations import (
    Scalar,
    Vector,
    add,
    clip,
    entrywise,
    norm,
    put,
    scale,
    subtract,
    transform,
    vector_at,
)
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.wheels import motor_range, stored_momentum

OWED, MEMORY = GUARD_MEMORY, GUARD_MEMORY + 3
COMMANDS = 3  # the output is the mean body torque in N·m, and the commands from here on
UNLOADING_PERIODS = 10  # the time constant of the thrusters' work on a wheel or on a tumble


class Actuation(NamedTuple):
    guard: Guard
    wheels: WheelSharing
    thrusters: ThrusterSharing
    kept_nms: float
    slew_nms: float  # the body's own momentum at the height of a slew on wheels


def needs_actuation(craft: Spacecraft) -> bool:
    return bool(craft.hardware_count) or craft.guard_rad_s < np.inf


def actuation_stage(craft: Spacecraft) -> Stage:
    """For measurements that start with q and ω, and end with the wheels' speeds."""
    parameters = Actuation(
        guard_of(craft),
        wheel_sharing(craft.wheels, craft.period_s, craft.delay_s + craft.uncertainty.delay),
        thruster_sharing(craft.thrusters, craft.period_s),
        craft.kept_momentum_nms if craft.wheel_count else 0.0,
        2 * float(craft.max_torque_nm.min()) * craft.slew_time_s,
    )
    size = COMMANDS + (craft.hardware_count or 3)
    return Stage(_actuate, parameters, size, MEMORY, work_shape=(2, size))


def replay_stage(actuation: Stage, input_size: int) -> Stage:
    """Append the body torque that the last action was turned into."""
    return Stage(_replay, actuation.parameters, input_size + 3, MEMORY + input_size, actuation.work_shape)


def with_any_pulse(stage: Stage) -> Stage:
    if not isinstance(setup := stage.parameters, Actuation):
        return stage
    thrusters = setup.thrusters.thrusters._replace(min_on_time_s=0 * setup.thrusters.thrusters.min_on_time_s)
    return replace(stage, parameters=setup._replace(thrusters=setup.thrusters._replace(thrusters=thrusters)))


@helper
def _unload(setup: Actuation, measured: Array, stored_nms: Vector, motors: Array) -> tuple[Scalar, Vector]:
    """Where there is more momentum than the wheels should keep, turn their motors to slowing them.

    Returns the share of the pointing that the thrusters take over meanwhile, and their torque against a tumble.
    """
    sharing, body_nms = setup.wheels, transform(setup.guard.body, 0, vector_at(measured, RATE))
    wheels, time_s = sharing.wheels, UNLOADING_PERIODS * sharing.lookahead_s
    share = clip(4.0 * (norm(add(body_nms, stored_nms)) / setup.kept_nms - 0.75), 0.0, 1.0)
    for wheel in range(len(wheels.axes)):
        speed = measured[len(measured) - len(wheels.axes) + wheel]
        low, high = motor_range(wheels, wheel, speed, sharing.lookahead_s)
        motors[wheel] += share * (clip(-wheels.inertia[wheel] * speed / time_s, low, high) - motors[wheel])
    excess = np.maximum(1.0 - setup.slew_nms / np.maximum(norm(body_nms), 1e-30), 0.0)
    return share, scale(body_nms, -share * excess / time_s)


@subroutine
def _actuate(measured: Array, action: Array, memory: Array, setup: Actuation, work: Array, out: Array) -> None:
    wheels, chosen = setup.wheels.wheels, vector_at(action, 0)
    count, has_thrusters = len(wheels.axes), len(setup.thrusters.strength_nm) > 0
    stored_nms = stored_momentum(wheels, measured, len(measured) - count)
    if setup.guard.limit_rad_s < np.inf:
        chosen = guarded(setup.guard, chosen, measured, stored_nms, memory)
    wanted, torque = entrywise(chosen, setup.guard.max_torque_nm), (0.0, 0.0, 0.0)
    if count:
        motors = out[COMMANDS : COMMANDS + count]
        drive_wheels(setup.wheels, wanted, measured[len(measured) - count :], work[0], motors)
        if has_thrusters:
            pointing = _reaction(wheels.axes, motors)
            share, braking = _unload(setup, measured, stored_nms, motors)
            pointing = add(scale(pointing, 1.0 - share), scale(wanted, share))
            wanted = subtract(add(pointing, braking), _reaction(wheels.axes, motors))
        torque = _reaction(wheels.axes, motors)
    if has_thrusters:
        torque = add(torque, fire_thrusters(setup.thrusters, wanted, memory[OWED:], work[0], out[COMMANDS + count :]))
    elif not count:
        torque = wanted
        put(out, COMMANDS, chosen)
    put(out, 0, torque)


@helper
def _reaction(axes: Array, motors: Array) -> Vector:
    torque = (0.0, 0.0, 0.0)
    for wheel in range(len(axes)):
        torque = subtract(torque, scale(vector_at(axes[wheel], 0), motors[wheel]))
    return torque


@helper
def _replay(measured: Array, action: Array, memory: Array, setup: Actuation, work: Array, out: Array) -> None:
    """On the first step the action and the remembered measurement are zero, which gives no torque."""
    _actuate(memory[MEMORY:], action, memory, setup, work, work[1])
    for i in range(len(measured)):
        out[i] = memory[MEMORY + i] = measured[i]
    put(out, len(measured), vector_at(work[1], 0))
