"""When the identifier must not learn, and when it must forget what it has learned.

A fault of the sensors, or valves that are shut for a while, can look like anything. So it learns nothing across a gap
in the samples, and it starts over when its findings cannot be true.
"""

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.identification.model import Identifier
from adr.dynamics.jit import helper, select
from adr.dynamics.logic import Truth, both, either, flag, is_set, unless
from adr.dynamics.matrices import add_scaled, fill, scale_columns
from adr.dynamics.rotations import Scalar, Vector, dot, norm, put, subtract, vector_at

CALM_STEPS = 200.0  # after which only noise is left to learn from
STUCK_SIGMAS = 4.0  # of the change that a gyro's axis should have shown
MOST_FAILURES = 2.5  # of thrusters, beside those that are disabled
TROUBLED_STEPS = 100.0
WARY_STEPS, EXCUSES = 150.0, 2.5  # after starting over
LIGHTEST = 0.8  # times the least inertia, which is half the lightest stack's
LOST_STEPS = 12.0  # beyond the gate, in a row
DELAY_DOUBT = 0.25  # of a period


@helper
def gyro_is_stuck(model: Identifier, reading: Vector, excess: Vector, memory: Memory) -> Truth:
    """A noisy gyro may repeat a reading by chance, but not while the body should be speeding up."""
    any_stuck = 0.0
    for axis in range(3 * model.noisy_gyro):
        repeats = abs(reading[axis] - memory.last_reading[axis]) < 1e-300
        surprising = excess[axis] ** 2 > STUCK_SIGMAS**2 * model.gyro_variance[axis]
        memory.stuck_axes[axis] = flag(both(repeats, either(surprising, is_set(memory.stuck_axes[axis]))))
        any_stuck += memory.stuck_axes[axis]
    put(memory.last_reading, 0, reading)
    return is_set(any_stuck)


@helper
def note_calm(model: Identifier, rate: Vector, stirred: Truth, memory: Memory) -> Truth:
    """Tell whether the rate has long stayed the same. Fitted to noise alone, the constants would drift for ever."""
    moved = either(stirred, norm(subtract(rate, vector_at(memory.calm_rate, 0))) > model.calm_rad_s)
    memory.calm_steps = select(moved, 0.0, np.minimum(memory.calm_steps + 1.0, 2.0 * CALM_STEPS))
    for axis in range(3):
        memory.calm_rate[axis] = select(moved, rate[axis], memory.calm_rate[axis])
    return memory.calm_steps > CALM_STEPS


@helper
def skip_to(model: Identifier, skips: Scalar, rate: Vector, memory: Memory) -> None:
    """Take this rate for the last one, where nothing is known of how the body came to it."""
    modes, change = len(model.coupling), subtract(rate, vector_at(memory.last_rate, 0))
    for mode in range(modes):
        x, psi, carried = 3 + mode, 3 + modes + mode, dot(vector_at(model.coupling[mode], 0), change)
        memory.state[psi] += skips * carried
        velocity = memory.state[psi] - dot(vector_at(model.coupling[mode], 0), rate)
        variance = skips * (carried * carried + memory.state[x] ** 2 + velocity * velocity)
        memory.covariance[x, x] += np.minimum(variance, model.prior_covariance[x, x])
        memory.covariance[psi, psi] += np.minimum(variance, model.prior_covariance[x, x])
    for axis in range(3):
        memory.last_rate[axis] += skips * change[axis]


@helper
def doubt_delay(model: Identifier, doubts: Scalar, memory: Memory) -> None:
    """A pulse that comes later than expected looks like a thruster that is off, and then stuck open."""
    at, most = model.at.delay, (DELAY_DOUBT * model.period_s) ** 2
    memory.covariance[at, at] += doubts * np.maximum(most - memory.covariance[at, at], 0.0)


@helper
def _is_no_body(model: Identifier, memory: Memory) -> Truth:
    """A body that does not answer its commands fits one of great weight, and also one of none."""
    outside = 0.0
    for axis in range(3):
        term = model.at.inertia + axis
        moment, sigma = memory.state[term], np.sqrt(abs(memory.covariance[term, term]))
        outside += flag(
            either(moment > model.most_inertia, moment + 2.0 * sigma < LIGHTEST * model.least_inertia[axis])
        )
    return is_set(outside)


@helper
def _wants_second_opinion(failures: Scalar, stuck: Scalar, memory: Memory) -> Truth:
    """A wrong lever arm and a weak thruster fit the same data. So a doubtful finding is made anew, ever more seldom."""
    doubtful = either(failures > 1.5, both(failures - stuck > 0.5, is_set(memory.was_lost)))
    memory.troubled_steps = flag(doubtful) * (memory.troubled_steps + 1.0)
    due = memory.troubled_steps > TROUBLED_STEPS * (1.0 + memory.opinions) ** 2
    memory.opinions += flag(due)
    memory.was_lost *= flag(unless(memory.calm_steps < CALM_STEPS, due))
    return due


@helper
def cannot_be_true(model: Identifier, memory: Memory) -> Truth:
    wheels, failures, stuck = len(model.wheels.axes), 0.0, 0.0
    for thruster in range(len(model.thrusters.flow_kg_s)):
        failed = either(memory.state[model.at.strength + thruster] < model.weak_below, is_set(memory.stuck[thruster]))
        failures += flag(failed) * (1.0 - memory.disabled[wheels + thruster])
        stuck += memory.stuck[thruster]
    too_many = either(failures > MOST_FAILURES, _wants_second_opinion(failures, stuck, memory))
    # Valves that open again look like one that is stuck, to a filter that started over while they were shut.
    memory.wary_steps = np.maximum(memory.wary_steps - 1.0, 0.0)
    reopened = both(both(is_set(stuck), is_set(memory.wary_steps)), memory.excused < EXCUSES)
    memory.excused = flag(is_set(memory.wary_steps)) * (memory.excused + flag(reopened))
    return either(either(too_many, reopened), either(_is_no_body(model, memory), memory.refused_steps > LOST_STEPS))


@helper
def start_over(model: Identifier, wrong: Scalar, memory: Memory, work: Memory) -> None:
    kept = 1.0 - wrong
    fill(work.column, kept)
    scale_columns(memory.covariance, work.column)
    add_scaled(memory.covariance, model.prior_covariance, wrong)
    doubt_delay(model, wrong, memory)
    for i in range(len(memory.state)):
        memory.state[i] = kept * memory.state[i] + wrong * model.prior[i]
    for mode in range(len(model.coupling)):
        carried = dot(vector_at(model.coupling[mode], 0), vector_at(memory.last_rate, 0))
        memory.state[3 + len(model.coupling) + mode] += wrong * carried
    for thruster in range(len(memory.stuck)):
        memory.stuck[thruster] *= kept
        memory.named[thruster] *= kept
        memory.longest_probe[thruster] *= kept
    memory.refused_steps *= kept
    memory.confirming *= kept
    memory.gyro_fault_variance *= kept
    memory.blind_steps = np.maximum(memory.blind_steps, wrong)
    memory.wary_steps = np.maximum(memory.wary_steps, wrong * WARY_STEPS)
    memory.restarts += wrong
