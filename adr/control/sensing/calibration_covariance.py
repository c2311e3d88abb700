"""How the calibrating filter's covariance moves on, and when its parameters may learn.

The inertia and the actuation are most of the parameters, and they act only as a further unmodelled torque. So Fᵀ has
no rows for them, nor for the bias, which moves nothing. That saves over a third of the work of F P Fᵀ.
"""

from typing import Any

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.adaptive_model import DELAY, TORQUE
from adr.control.sensing.calibration_model import Calibration
from adr.control.sensing.covariance import store_propagated
from adr.dynamics.attitude import FIRST_MODE, MODE_WIDTH, mode_count
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import both
from adr.dynamics.matrices import add_product, clear, copy, copy_matrix
from adr.dynamics.rotations import Scalar, Vector, add, clip, dot, put, scale, subtract, vector_at

# In a hold, the commands answer the same noise as the innovations do. So even a slight weight on them would pull the
# parameters one way for as long as the hold lasts. After this many slew times of quiet, they get next to none.
LONG_REST = 20.0
RESTING_SHARE = 1e-9  # With zero, the parameters' covariance with the motion would decay into slow, denormal numbers.
SURPRISE_FORGETTING = 0.2
LARGEST_SIGMAS = 3.0  # An innovation counts for no more, so that one bad fix does not unsettle the model.


def covariance_work(calibration: Calibration | None, size: int, moving: int) -> dict[str, Any]:
    if calibration is None:
        return {}
    acting = calibration.at.inertia - TORQUE
    return {"transposed": (acting, moving), "acting_rows": (acting, size), "acting_columns": (moving, acting)}


@helper
def propagate_calibrated(covariance: Array, work: Memory) -> None:
    """P ← F P Fᵀ. On each side, the parameters that act as torques are first added to the unmodelled torque."""
    rows, columns, product, slopes = work.acting_rows, work.acting_columns, work.product, work.torque_slopes
    first, torque = len(rows) + TORQUE, len(covariance) + TORQUE
    end = first + len(slopes)
    copy_matrix(rows[:first], covariance[:first])
    copy_matrix(rows[first:], covariance[torque:])
    add_product(rows[first : first + 3], slopes.T, covariance[first:end])
    clear(product)
    add_product(product, work.transposed.T, rows)
    for i in range(len(columns)):
        copy(columns[i][:first], product[i][:first])
        copy(columns[i][first:], product[i][torque:])
    add_product(columns.T[first : first + 3].T, product.T[first:end].T, slopes)
    clear(work.corner)
    add_product(work.corner, columns, work.transposed)
    store_propagated(covariance, product, work.corner)


@helper
def _share_of(squared_ratio: Scalar, rested: Scalar) -> Scalar:
    """Return nearly 0 for a ratio below one half, or below one after a long rest, and nearly 1 above two."""
    resting = both(squared_ratio < 1.0, rested > LONG_REST)
    return select(resting, RESTING_SHARE, squared_ratio**2 / (1.0 + squared_ratio**2))


@helper
def _moving_share(calibration: Calibration, memory: Memory) -> Scalar:
    """Return how much this period counts as motion, by how far the rate is from its recent mean."""
    change = subtract(vector_at(memory.state, 3), vector_at(memory.usual_rate, 0))
    put(memory.usual_rate, 0, add(vector_at(memory.usual_rate, 0), scale(change, calibration.forgetting)))
    squared_ratio = dot(change, change) / calibration.quiet_rate_rad_s**2
    rested = np.minimum(memory.rested, LONG_REST) + calibration.forgetting
    memory.rested = select(squared_ratio < 1.0, rested, 0.0)
    return _share_of(squared_ratio, memory.rested)


@helper
def note_surprise(calibration: Calibration | None, innovation: Vector, variance: Scalar, memory: Memory) -> None:
    """Keep a running mean of each fix's innovation times the last one's, in units of their expected variance.

    A wrong model errs the same way from fix to fix, which raises the mean. A noisy tracker does not, however large its
    errors are.
    """
    if calibration is not None:
        deviation = np.sqrt(np.maximum(variance, dot(innovation, innovation) / LARGEST_SIGMAS**2))
        sigmas = scale(innovation, 1.0 / deviation)
        memory.surprise += SURPRISE_FORGETTING * (dot(sigmas, vector_at(memory.last_innovation, 0)) - memory.surprise)
        put(memory.last_innovation, 0, sigmas)


@helper
def _let_learn(
    index: int, derivatives: Array, share: Scalar, walk: float, prior_variance: Array, covariance: Array
) -> None:
    """Give a parameter this share of its effect on the motion, and of its walk back toward the prior's variance."""
    for i in range(len(derivatives)):
        derivatives[i] *= share
    covariance[index, index] += share * walk * (prior_variance[index] - covariance[index, index])


@helper
def weigh_evidence(
    calibration: Calibration | None, prior_variance: Array, load: Scalar, memory: Memory, work: Memory
) -> Scalar:
    """Let the parameters learn only while the rate changes, or for a stiffness while its mode rings.

    In a hold, they would follow the noise. While the fixes keep surprising it in motion, the filter has grown sure of
    a wrong model. It then doubts the parameters again, and also the modes, or it would blame the stiffnesses for them.

    Returns the further unmodelled torque, in full scales, which keeps the filter from growing sure too early.
    """
    early = 0.0
    if calibration is not None:
        at, state, covariance, modes = calibration.at, memory.state, memory.covariance, mode_count(work.body)
        transposed, moving = work.transposed, _moving_share(calibration, memory)
        doubt = moving * clip(memory.surprise - calibration.surprise_limit, 0.0, 1.0)
        walk = calibration.walk + doubt * calibration.surprised_walk
        for mode in range(modes):
            stiffness = work.body[FIRST_MODE + MODE_WIDTH * mode + 3]
            energy = stiffness * state[6 + mode] ** 2 + state[6 + modes + mode] ** 2
            rate_variance = doubt * calibration.surprised_mode_error**2 * energy
            covariance[6 + mode, 6 + mode] += rate_variance / stiffness
            covariance[6 + modes + mode, 6 + modes + mode] += rate_variance
            share = np.maximum(moving, _share_of(energy * calibration.ringing[mode], memory.rested))
            _let_learn(at.stiffness + mode, transposed[at.stiffness + mode], share, walk, prior_variance, covariance)
        for i in range(at.coupling, at.inertia):
            _let_learn(i, transposed[i], moving, walk, prior_variance, covariance)
        for i in range(len(work.torque_slopes)):
            _let_learn(at.inertia + i, work.torque_slopes[i], moving, walk, prior_variance, covariance)
        _let_learn(len(state) + DELAY, transposed[DELAY], moving, walk, prior_variance, covariance)
        memory.learned += moving * np.minimum(load, 1.0) / calibration.learning_steps * (1.0 - memory.learned)
        early = calibration.early_torque_noise * (1.0 - memory.learned) * np.sqrt(np.minimum(load, 1.0))
    return early
