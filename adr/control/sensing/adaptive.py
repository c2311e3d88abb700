"""`estimator=adaptive`: a multiplicative Kalman filter that trusts neither sensor, nor its model, wholly.

It runs on the gyro while the tracker has no fix, repeats itself or jumps. It discounts a gyro that the model and the
tracker contradict. It estimates the torque that the model lacks and up to a period of unknown delay, and predicts
over the whole delay.

`estimator=modal` is the same filter, and also estimates each mode's stiffness. `estimator=calibrating` adds the inertia
and the actuators to that, and ends its output with the model that it has found.

The output is the measurements with q and ω estimated; then the rest of the state; then 1 once there has been a fix.
Until then q is the target's, so that a controller only detumbles.
"""

from dataclasses import replace

import numpy as np

from adr.control.layouts import Intake
from adr.control.pipeline import Memory, Stage
from adr.control.sensing.adaptive_model import DELAY, Model, motion_of, noise_of
from adr.control.sensing.calibration import calibration_work, estimate_body
from adr.control.sensing.calibration_covariance import covariance_work
from adr.control.sensing.calibration_model import calibration_of
from adr.control.sensing.calibration_report import (
    Estimates,
    Health,
    health_blocks,
    model_blocks,
    report_health,
    report_model,
)
from adr.control.sensing.covariance import axes_work, work_layout
from adr.control.sensing.estimator_settings import AdaptiveSettings, CalibratingSettings, ModalSettings
from adr.control.sensing.gyro_fusion import fuse_gyro
from adr.control.sensing.prediction import look_ahead, predict
from adr.control.sensing.screening import is_attitude
from adr.control.sensing.stack_terms import stack_work
from adr.control.sensing.tracker_fusion import SETTLED_AGE, fuse_tracker
from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, helper, record_of, records, select
from adr.dynamics.logic import Truth, both, forget, is_set, maybe, unless
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import clip, multiply, norm, normalise, put, quaternion_at, shortest, subtract, vector_at
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.wheels import build_wheels, stored_momentum

SANE = 1e30
CONTRADICTED_STEPS = 10.0


def as_unit_sphere(craft: Spacecraft) -> Spacecraft:
    """Return a model for accelerations in place of torques, where an identifier has already accounted for the body."""
    rigid = {"coupling": np.empty((0, 3)), "frequency_rad_s": np.empty(0), "damping": np.empty(0)}
    return replace(craft, inertia=np.eye(3), max_torque_nm=craft.acceleration_rad_s2, wheels=build_wheels([]), **rigid)  # type: ignore[arg-type]


def adaptive_stage(craft: Spacecraft, settings: AdaptiveSettings, intake: Blocks) -> Stage:
    """Build the filter. It reads the intake up to its torque, and then perhaps a variance for each rate."""
    calibration = calibration_of(craft, settings) if isinstance(settings, CalibratingSettings) else None
    stiffnesses = craft.modes if isinstance(settings, ModalSettings) else 0
    blocks = Blocks(
        modes=2 * craft.modes, stiffness=stiffnesses, parameters=len(calibration.deviation) if calibration else 0
    )
    blocks += Blocks(bias=3, unmodelled_torque=3, delay=1, has_fix=1) + model_blocks(calibration)
    motion = motion_of(craft, stiffnesses, isinstance(settings, ModalSettings) and settings.pulse_timing, calibration)
    output = Blocks(measured=intake["new_fix"].start) + blocks
    noise, health = noise_of(craft, settings, motion), health_blocks(calibration, craft.modes)
    model = Model(
        motion,
        noise,
        intake.starts(Intake),
        output.starts(Estimates),
        health.starts(Health),
        craft.takes_shorter_rotation,
    )
    size, moving = len(noise.initial_variance), motion.transposed.shape[1]
    remembered = max(2, len(motion.ahead_responses))
    layout = record_of(
        age=(),  # in steps, up to SETTLED_AGE
        has_attitude=(),
        tracked=(),  # the last sample's fix was used
        refusals=(),  # of fixes, in a row
        gyro_fault_variance=(),
        attitude=4,
        spare=4,
        stored_nms=3,
        torques_nm=(remembered, 3),  # as commanded, the newest first
        state=size,
        covariance=(size, size),
        predicted_rate=3,
        turns=(max(1, int(np.ceil(motion.tracker_lag))), 3),  # of each period that a fix lags, the newest first
        contradiction=(),  # 1 starts the filter over
        forces_n=(remembered if motion.stack else 0, 3),  # with the torques
        torque_effects=(remembered, calibration.torque_effects.shape[1] if calibration else 0),
        learned=() if calibration else 0,  # from 0 toward 1, as the spacecraft has been busy
        usual_rate=3 if calibration else 0,
        health=health.size,
        rested=() if calibration else 0,  # in slew times, since the rate last changed by the quiet rate
        last_innovation=3 if calibration else 0,  # of the last fix, in deviations
        surprise=() if calibration else 0,  # the running mean of the product of successive innovations
    )
    further = axes_work(size) | stack_work(motion.stack)
    further |= calibration_work(calibration) | covariance_work(calibration, size, moving)
    work = work_layout(size, moving, moved=moving, body=len(craft.body), **further)
    return Stage(_estimate, model, output.size, layout=layout, work_layout=work, blocks=blocks, health=health)


def calibrated_start(stage: Stage, memory: Array) -> Array:
    """Return the memory of a calibrating filter that starts anew, but with the model that this one has found."""
    assert stage.layout is not None
    start, at = np.zeros_like(memory), stage.parameters.motion.calibration.at
    found, kept = records(memory, stage.layout), records(start, stage.layout)
    parameters = np.r_[at.stiffness : at.bias, DELAY]
    kept["state"][:, parameters], kept["learned"] = found["state"][:, parameters], found["learned"]
    return start


@helper
def _is_contradicted(model: Model, measured: Array, memory: Memory) -> Truth:
    """After a fault, the filter may take a true spin for the gyro's bias, and then no fix comes to correct it.

    That the fix is missing is itself the evidence: soon where the filter thinks the body slow enough for one.
    """
    limit_rad_s, gyro, rate = model.noise.tracker_max_rad_s, vector_at(measured, RATE), vector_at(memory.state, 3)
    disagrees = both(norm(gyro) > 0.9 * limit_rad_s, norm(subtract(gyro, rate)) > 0.2 * limit_rad_s)
    weight = select(norm(rate) < 0.8 * limit_rad_s, 1.0 / CONTRADICTED_STEPS, 1.0 / model.noise.longest_blind_steps)
    memory.contradiction = select(is_attitude(measured), 0.0, memory.contradiction + select(disagrees, weight, 0.0))
    return memory.contradiction > 1.0


@helper
def _report(model: Model, inputs: Array, memory: Memory, work: Memory, out: Array) -> None:
    """If anything has overflowed, or the filter has lost its way, it reports nothing and starts over."""
    size, count, total = len(memory.state), model.at.new_fix, 0.0
    ahead = work.column
    attitude = look_ahead(model.motion, memory, ahead, work)
    attitude = shortest(attitude) if model.shortest else attitude
    for i in range(size):
        total += abs(ahead[i]) + abs(memory.covariance[i, i])
    bounded = both(total + abs(attitude[3]) < SANE, norm(vector_at(memory.state, 3)) < 3.0 * model.noise.largest_rad_s)
    sane = unless(bounded, _is_contradicted(model, inputs, memory))
    forget(np.logical_not(sane), memory)
    for i in range(4):
        out[i] = select(is_set(memory.has_attitude), attitude[i], 1.0 * (i == 3))
    copy(out[MODES:count], inputs[MODES:count])
    for i in range(3, size):
        out[i + 1 if i < 6 else count + i - 6] = select(sane, ahead[i], 0.0)
    out[count + size - 6] = memory.has_attitude
    if maybe(np.logical_not(sane)):
        estimate_body(model.motion.calibration, model.motion.body, memory.state, work)
    report_model(model.motion.calibration, model.estimates, model.health, memory, work, out)
    report_health(model.motion.calibration, model.health, model.motion, memory, work)


@helper
def _estimate(inputs: Array, action: Array, memory: Memory, model: Model, work: Memory, out: Array) -> None:
    """Estimate the attitude, the rate, the modes, the gyro's bias, the unmodelled torque and the delay."""
    motion, at, state = model.motion, model.at, memory.state
    stored_nms = stored_momentum(motion.wheels, inputs, at.wheel_speeds)
    predict(model, inputs, stored_nms, memory, work)
    for axis in range(len(inputs) - (at.torque + 3)):
        memory.covariance[3 + axis, 3 + axis] += inputs[at.torque + 3 + axis]
    copy(memory.predicted_rate, state[3:6])

    fuse_tracker(model, inputs, is_set(inputs[at.new_fix]), memory, work)
    fuse_gyro(model.noise, inputs, memory, work)

    turn = (0.5 * state[0], 0.5 * state[1], 0.5 * state[2], 1.0)
    put(memory.attitude, 0, normalise(multiply(quaternion_at(memory.attitude, 0), turn)))
    for age in range(len(memory.turns)):
        for axis in range(3):
            memory.turns[age, axis] += motion.period_s * (state[3 + axis] - memory.predicted_rate[axis])
    state[DELAY] = clip(state[DELAY], -motion.late_share, 1.0)
    memory.age = np.minimum(memory.age + 1.0, SETTLED_AGE)
    _report(model, inputs, memory, work, out)
