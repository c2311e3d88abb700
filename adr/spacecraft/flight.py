"""One control period of a batch of spacecraft: with modes by RK4, and with parts by the steps of a stack."""

from typing import Any, NamedTuple

import numpy as np

from adr.dynamics.attitude import RATE, WORK_ROWS, Rotors, rk4_step
from adr.dynamics.jit import Array, helper, kernel, through
from adr.dynamics.matrices import prefetch
from adr.dynamics.noise import normal_vector
from adr.dynamics.rotations import Vector, add, clip, dot, scale, subtract, vector_at
from adr.spacecraft.parts.base import Push
from adr.spacecraft.parts.wheels import Wheels, motor_range
from adr.spacecraft.structure.stepping import begin_step, end_step, push_stack
from adr.spacecraft.true_state import TrueState

INSTANT = 1e-9  # It is a share of a period.
ZERO = (0.0, 0.0, 0.0)

_over_period, _when_commanded, _at_instant = map(through, ("over_period", "when_commanded", "at_instant"))


class Timing(NamedTuple):
    period_s: float
    step_s: float  # The integrator takes no longer step.
    torque_noise_nm: float


@helper
def _idle(parts: tuple[Any, ...], truth: TrueState, row: int, clocks: tuple[Array, Array], timing: Timing) -> Push:
    steps, streams = clocks
    noise = Push(ZERO, normal_vector(streams, row, timing.torque_noise_nm), 0.0, timing.period_s)
    return _over_period(parts, noise, truth, row, steps[row])


@helper
def _in_force(truth: TrueState, row: int, time_s: float, period_s: float) -> tuple[int, float]:
    """Return the age of the command that acts at this time of the period, and when it began to."""
    whole = int((truth.delay_s[row] + INSTANT * period_s) / period_s)
    arrives_s = truth.delay_s[row] - whole * period_s
    early = time_s < arrives_s - INSTANT * period_s
    return whole + early, arrives_s - early * period_s


@helper
def _motor(
    truth: TrueState, row: int, wheels: Wheels, wheel: int, command_nm: float, step_s: float
) -> tuple[float, float]:
    """Return a wheel's motor torque, and the speed below which its friction fades."""
    strength, sign = abs(truth.strength[row, wheel]), -1.0 if truth.strength[row, wheel] < 0 else 1.0
    low, high = motor_range(wheels, wheel, truth.state[row, wheel - len(wheels.axes)], step_s * max(strength, 1e-9))
    creep_rad_s = max(wheels.friction_nm[wheel] * step_s / wheels.inertia[wheel], 1e-3)
    return strength * clip(sign * command_nm, low, high), creep_rad_s


@helper
def _integrate(
    truth: TrueState, row: int, torque: Vector, motors: Array, wheels: Wheels | None, step_s: float, work: Array
) -> None:
    state = truth.state[row]
    if wheels is None:
        rk4_step(state, torque, truth.bodies[row], None, step_s, work)
    else:
        applied, creep_rad_s = work[WORK_ROWS], work[WORK_ROWS + 1]
        for wheel in range(len(wheels.axes)):
            applied[wheel], creep_rad_s[wheel] = _motor(truth, row, wheels, wheel, motors[wheel], step_s)
        rotors = Rotors(truth.wheel_axes[row], wheels.inertia, applied, wheels.friction_nm, creep_rad_s)
        rk4_step(state, torque, truth.bodies[row], rotors, step_s, work)


@kernel
def fly_modes(
    rows: Array,
    truth: TrueState,
    commands: Array,
    clocks: tuple[Array, Array],
    timing: Timing,
    parts: tuple[Any, ...],
    wheels: Wheels | None,
    work: Array,
) -> None:
    """Fly bodies with modes for one period.

    The period is cut wherever the torque changes: where the delayed command arrives, and where a pulse ends.
    """
    instant_s = INSTANT * timing.period_s
    for row in rows:
        idle, began_s, time_s = _idle(parts, truth, row, clocks, timing), (clocks[0][row] - 1) * timing.period_s, 0.0
        while time_s < timing.period_s - instant_s:
            age, since_s = _in_force(truth, row, time_s, timing.period_s)
            command = truth.queue[len(truth.queue) - age, row] if age else commands[row]
            push = _when_commanded(parts, idle, truth, row, command, time_s - since_s + instant_s)
            span_s = min(since_s + push.ends_s, timing.period_s) - time_s
            pieces = max(1, int(np.ceil(span_s / timing.step_s - 1e-6)))
            step_s = span_s / pieces
            for piece in range(pieces):
                middle_s = began_s + time_s + (piece + 0.5) * step_s
                outside = _at_instant(parts, ZERO, truth, row, middle_s, step_s)
                _integrate(truth, row, add(push.torque_nm, outside), command, wheels, step_s, work)
            truth.propellant_kg[row] += push.flow_kg_s * span_s
            time_s += span_s


@helper
def _stored_nms(truth: TrueState, row: int, wheels: Wheels | None) -> Vector:
    stored = ZERO
    if wheels is not None:
        for wheel in range(len(wheels.axes)):
            wheel_nms = wheels.inertia[wheel] * truth.state[row, wheel - len(wheels.axes)]
            stored = add(stored, scale(vector_at(truth.wheel_axes[row, wheel], 0), wheel_nms))
    return stored


@helper
def _drive_wheels(truth: TrueState, row: int, wheels: Wheels | None, motors: Array, span_s: float) -> Vector:
    """Speed the wheels up for this long, and return what the body feels."""
    reaction = ZERO
    if wheels is not None:
        for wheel in range(len(wheels.axes)):
            at, (motor_nm, creep_rad_s) = (
                wheel - len(wheels.axes),
                _motor(truth, row, wheels, wheel, motors[wheel], span_s),
            )
            speed = truth.state[row, at]
            drive_nm = motor_nm - wheels.friction_nm[wheel] * speed / np.sqrt(speed * speed + creep_rad_s**2)
            truth.state[row, at] += drive_nm * span_s / wheels.inertia[wheel]
            reaction = subtract(reaction, scale(vector_at(truth.wheel_axes[row, wheel], 0), drive_nm))
    return reaction


@helper
def _leave_wheels(truth: TrueState, row: int, wheels: Wheels | None, change_rad_s: Vector) -> None:
    """Take the body's change of rate out of the wheels' speeds, which are relative to it."""
    if wheels is not None:
        for wheel in range(len(wheels.axes)):
            truth.state[row, wheel - len(wheels.axes)] -= dot(vector_at(truth.wheel_axes[row, wheel], 0), change_rad_s)


@kernel
def fly_parts(
    rows: Array,
    truth: TrueState,
    commands: Array,
    clocks: tuple[Array, Array],
    timing: Timing,
    parts: tuple[Any, ...],
    wheels: Wheels | None,
    work: Array,
) -> None:
    """Fly stacks of parts for one period. The load is taken at each step's start, with every push within the step."""
    instant_s, step_s = INSTANT * timing.period_s, timing.step_s
    for row in rows:
        push = idle = _idle(parts, truth, row, clocks, timing)
        state, stack, command, time_s, until_s = truth.state[row], truth.stack[row], commands[row], 0.0, 0.0
        squared_nm2 = stack.tip_m = 0.0
        prefetch(truth.stack, row + 1)
        for step in range(round(timing.period_s / step_s)):
            middle_s, end_s, rate = (step + 0.5) * step_s, (step + 1) * step_s, vector_at(state, RATE)
            outside = _at_instant(parts, ZERO, truth, row, (clocks[0][row] - 1) * timing.period_s + middle_s, step_s)
            sprung_nm = begin_step(stack, state, _stored_nms(truth, row, wheels), work[0])
            while time_s < end_s - instant_s:
                if time_s > until_s - instant_s:
                    age, since_s = _in_force(truth, row, time_s, timing.period_s)
                    command = truth.queue[len(truth.queue) - age, row] if age else commands[row]
                    push = _when_commanded(parts, idle, truth, row, command, time_s - since_s + instant_s)
                    until_s = since_s + push.ends_s
                span_s = min(until_s, end_s) - time_s
                torque = add(add(push.torque_nm, outside), _drive_wheels(truth, row, wheels, command, span_s))
                lateness = (time_s + 0.5 * span_s - middle_s) / step_s
                load_nm = add(sprung_nm, push_stack(stack, push.force_n, torque, span_s / step_s, lateness, work[0]))
                squared_nm2 = max(squared_nm2, dot(load_nm, load_nm))
                truth.propellant_kg[row] += push.flow_kg_s * span_s
                time_s += span_s
            end_step(stack, state, step_s, work[0])
            _leave_wheels(truth, row, wheels, subtract(vector_at(state, RATE), rate))
        stack.load_nm = np.sqrt(squared_nm2)
        stack.peak_load_nm, stack.peak_tip_m = (
            max(stack.peak_load_nm, stack.load_nm),
            max(stack.peak_tip_m, stack.tip_m),
        )
