"""From an action to the hardware's commands: the guards, then the wheels, momentum unloading, and the thrusters.

It depends on the measurements and the actions alone. So the simulator runs it, an export ends with it, and an
estimator repeats it to learn which torque was really allocated. A `setup` says how each kind of actuator takes its
share: by tables made from the model (planned.py), or by what has been identified in flight (identified.py).
"""

from typing import Any, NamedTuple

import numpy as np

from adr.control.actuation.handover import Handover, handover_of, thrusting
from adr.control.actuation.keep_out_guard import KeepOutGuard, guard_cones, keep_out_guard_of
from adr.control.actuation.load_guard import LoadGuard, ease, limit_load, load_guard_of
from adr.control.actuation.rate_guard import RateGuard, guard_rate, rate_guard_of
from adr.control.actuation.unloading import Unloading, unload, unloading_of
from adr.control.layouts import Intake
from adr.control.pipeline import Memory
from adr.control.sensing.directions import hold_centres
from adr.control.vehicle import BODY, FULL_TORQUE
from adr.dynamics.attitude import reaction
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, helper, subroutine
from adr.dynamics.logic import flag, is_set
from adr.dynamics.rotations import (
    Scalar,
    Vector,
    add,
    clip,
    cross,
    entrywise,
    norm1,
    put,
    subtract,
    transform,
    vector_at,
)
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.wheels import stored_momentum

COMMANDS = 3  # The output is the actuators' mean body torque in N·m, and the commands from here on.
# They tell of the last step.
GUARD_FLAGS: dict[str, int | tuple[int, ...]] = {"rate_guarded": (), "cone_guarded": ()}


class IntakeSettings(NamedTuple):
    """The keys of the estimator that bear on the hardware's side. configs/estimator/ has their meanings."""

    pulse_threshold: float = 1.0
    paired_pulses: bool = False
    exact_repeat: bool = False


class Skeleton(NamedTuple):
    at: Intake
    rate: RateGuard
    keep_out: KeepOutGuard
    load: LoadGuard | None
    unloading: Unloading
    handover: Handover | None
    has_thrusters: bool
    has_burn: bool


def needs_actuation(craft: Spacecraft) -> bool:
    return bool(craft.hardware_count or craft.cone_count or craft.has_burn) or craft.guard_rad_s < np.inf


def skeleton_of(craft: Spacecraft, intake: Blocks, settings: IntakeSettings) -> Skeleton:
    guards = rate_guard_of(craft), keep_out_guard_of(craft), load_guard_of(craft, settings.exact_repeat)
    sharing = unloading_of(craft), handover_of(craft)
    return Skeleton(intake.starts(Intake), *guards, *sharing, craft.thruster_count > 0, craft.has_burn)


@helper
def take_mission(skeleton: Skeleton, measured: Array, last_intake: Array, intake: Array) -> None:
    at, cones = skeleton.at, len(skeleton.keep_out.cones.axes)
    hold_centres(measured[at.new_fix :], at.centres - at.target, cones, last_intake[at.target :], intake[at.target :])


@helper
def burning(skeleton: Skeleton, intake: Array) -> Scalar:
    return intake[skeleton.at.burning] if skeleton.has_burn else 0.0


@helper
def _guarded_torque(skeleton: Skeleton, vehicle: Array, intake: Array, action: Array, memory: Memory) -> Vector:
    """Return the action, changed as little as the rate limit and the keep-out cones demand, in N·m."""
    chosen, at = vector_at(action, 0), skeleton.at
    if skeleton.rate.limit_rad_s < np.inf:
        stored_nms = stored_momentum(skeleton.unloading.wheels, intake, at.wheel_speeds)
        guarded = guard_rate(skeleton.rate, vehicle, chosen, vector_at(intake, at.checked_rate), stored_nms)
        memory.rate_guarded, chosen = flag(norm1(subtract(guarded, chosen)) > 1e-9), guarded
    if len(skeleton.keep_out.cones.axes):
        clear = guard_cones(
            skeleton.keep_out, vehicle, chosen, intake, intake[at.new_fix :], intake[at.centres :], memory
        )
        memory.cone_guarded, chosen = flag(norm1(subtract(clear, chosen)) > 1e-9), clear
    return entrywise(chosen, vector_at(vehicle, FULL_TORQUE))


@subroutine
def actuate(
    setup: Any,
    load: LoadGuard | None,
    vehicle: Array,
    intake: Array,
    action: Array,
    memory: Memory,
    work: Memory,
    out: Array,
) -> None:
    """Guard the action, and share it among the wheels and the thrusters. They also balance a burn.

    `load` is the skeleton's. Only as an argument can None take its code out of a kernel.
    """
    skeleton, torque, rate = setup.skeleton, (0.0, 0.0, 0.0), vector_at(intake, setup.skeleton.at.checked_rate)
    wanted, burn_nm = _guarded_torque(skeleton, vehicle, intake, action, memory), setup.burn_torque(intake)
    if load is not None:
        wanted = ease(load, vehicle, wanted, rate, memory, work)
    count = len(skeleton.unloading.wheels.axes)
    if count:
        speeds, motors = intake[skeleton.at.wheel_speeds : skeleton.at.new_fix], out[COMMANDS : COMMANDS + count]
        setup.drive(intake, wanted if skeleton.has_thrusters else subtract(wanted, burn_nm), speeds, work, motors)
        if skeleton.has_thrusters:
            shortfall_nm = subtract(wanted, reaction(skeleton.unloading.wheels.axes, motors))
            urgent = is_set(memory.rate_guarded + memory.cone_guarded + burning(skeleton, intake))
            helping = thrusting(skeleton.handover, vehicle, shortfall_nm, urgent, memory)
            wanted = unload(skeleton.unloading, wanted, helping, transform(vehicle, BODY, rate), speeds, motors)
        torque = setup.command_wheels(intake, motors)
    if skeleton.has_thrusters:
        left_nm = subtract(subtract(wanted, torque), burn_nm)
        torque = add(torque, setup.fire(intake, left_nm, memory.owed_nm, work, out[COMMANDS + count :]))
    put(out, 0, torque)
    if not count and not skeleton.has_thrusters:
        for axis in range(3):
            out[COMMANDS + axis] = clip((wanted[axis] - burn_nm[axis]) / vehicle[FULL_TORQUE + axis], -1.0, 1.0)
            out[axis] = out[COMMANDS + axis] * vehicle[FULL_TORQUE + axis]
    if load is not None:
        turning_nm = cross(stored_momentum(skeleton.unloading.wheels, intake, skeleton.at.wheel_speeds), rate)
        is_burning = burning(skeleton, intake)
        put(out, 0, limit_load(load, vector_at(out, 0), turning_nm, is_burning, memory, work, out[COMMANDS:]))
