"""The parameters that `estimator=calibrating` adds to the adaptive filter's state, and their prior.

They follow the modes' stiffnesses in the state, and each is zero for the model as it is stated.

|Parameters|Form|
|---|---|
|Each mode's coupling, where the file leaves it in doubt|Added to the model's|
|The main body's inertia|B S Sᵀ Bᵀ, with S lower triangular and a positive diagonal, so that it stays positive definite|
|The size of all torque|Added to 1. It has a wide prior, so that the others can have narrow ones|
|An ideal torque's direction and size|The matrix I + E from the commanded torque to the real one|
|With hardware, each actuator's strength and the mass centre|Added to 1, and to the model's centre|

B holds the principal axes, the heaviest first. In that order, turning the axes changes S nearly linearly.
"""

from typing import NamedTuple

import numpy as np

from adr.control.actuation.applied import torque_per_command
from adr.control.layouts import action_blocks
from adr.control.sensing.estimator_settings import CalibratingSettings
from adr.control.vehicle import vehicle_row
from adr.dynamics.blocks import Blocks
from adr.dynamics.holding import held
from adr.dynamics.jit import Array
from adr.spacecraft.model import FAST_MODE_RAD, Spacecraft

LIMIT_DEVIATIONS = 5.0  # beyond this, an error is a failure or a bad sample, and counts as an unmodelled torque
QUIET_SLEW_SHARE = 0.1  # of a slew's rate. Above it the filter learns, however loose the requirement is
WIDEST_INERTIA_DEVIATION = 0.7
UNIFORM_TO_PRIOR = np.sqrt(2 / 3)  # from the half width of an even spread. The prior has twice its variance


class Places(NamedTuple):
    """Where each kind of parameter starts in the state. The bias ends them."""

    stiffness: int
    coupling: int
    inertia: int
    actuation: int
    bias: int


class Calibration(NamedTuple):
    at: Places
    deviation: Array  # of the prior, from the first coupling on
    limit: Array  # of each of those parameters
    root: Array  # the rows of Bᵀ
    hub_inertia: Array
    # Beyond a sprung grapple, a debris's error cannot change the hub. The filter has nowhere else to put it, so the
    # laws, whose gains scale with the hub, then keep the stated one.
    finds_hub: bool
    torque_effects: Array  # for each value that the intake gives of an action: the torque of a unit of each parameter
    matrix_effects: Array  # for each parameter: what it adds to the matrix from the commanded torque to the real one
    late_response: Array  # to a change of torque that comes late in a period, beyond the response to its mean
    vehicle: Array
    centre_m: Array
    actuators: int
    walk: float
    quiet_rate_rad_s: float  # a smaller change of rate reveals too little
    forgetting: float  # of the rate from which that change is measured, in each period
    ringing: Array  # from twice a mode's energy to its squared torque, over the least that reveals its stiffness
    early_torque_noise: float
    learning_steps: float
    surprise_limit: float
    surprised_walk: float
    surprised_mode_error: float


def followed_modes(craft: Spacecraft) -> Array:
    """Return which modes have most of their strain in free modes that samples one period apart can identify."""
    free = craft.free_modes
    strain = (free.shapes * craft.frequency_rad_s[:, None] / free.frequency_rad_s) ** 2
    return strain @ (free.frequency_rad_s * craft.period_s < FAST_MODE_RAD) > 0.5


def _coupling_deviation(craft: Spacecraft, settings: CalibratingSettings) -> Array:
    """A stack of parts has none: its uncertain masses change the inertia and the frequencies far more."""
    stated = craft.lumped_uncertainty
    spreads = stated.coupling, 0.5 * stated.inertia, np.radians(stated.axes_deg) / 2
    share = np.hypot(settings.coupling_deviation, UNIFORM_TO_PRIOR * np.linalg.norm(spreads))
    if craft.structure or not (settings.coupling_deviation or (share and craft.limits_swing)):
        return np.empty(0)
    return np.repeat(share * np.linalg.norm(craft.coupling, axis=1) * followed_modes(craft), 3)


def _inertia_deviation(craft: Spacecraft, settings: CalibratingSettings, moments: Array, axes: Array) -> Array:
    def deviation(varying: Array, share: float, turn_rad: float) -> Array:
        change = 0.5 * share * np.sqrt(np.outer(varying, varying)) + turn_rad * np.abs(varying[:, None] - varying)
        return (change / np.sqrt(np.outer(moments, moments)))[np.tril_indices(3)]

    stated = craft.lumped_uncertainty
    whole = moments if craft.structure else np.diag(axes.T @ craft.inertia @ axes)
    share = UNIFORM_TO_PRIOR * np.hypot(stated.inertia, np.log(max(stated.debris_mass, 1.0)))
    floor = deviation(whole, settings.inertia_deviation, np.radians(settings.axes_deviation_deg))
    from_file = deviation(moments, share, UNIFORM_TO_PRIOR * np.radians(stated.axes_deg) / np.sqrt(3))
    return np.minimum(np.hypot(floor, from_file), WIDEST_INERTIA_DEVIATION)


def _inertia_limit(deviation: Array) -> Array:
    """A large turn of the axes also moves the entries that a small one leaves alone, and whose prior is narrow."""
    return np.maximum(LIMIT_DEVIATIONS * deviation, 2.0 * deviation.max())


def _ideal_actuation(craft: Spacecraft, settings: CalibratingSettings) -> tuple[Array, Array, Array]:
    """Return the deviation of each entry of E, its effect for each value of the action, and its effect on I + E."""
    size = np.hypot(settings.strength_deviation, UNIFORM_TO_PRIOR * craft.uncertainty.actuator)
    deviation = np.where(np.eye(3), size, np.radians(settings.misalignment_deviation_deg)).ravel()
    action = action_blocks(craft, with_commands=True)
    effects = np.zeros((action.size, 9, 3))
    effects[action["torque"]] = np.eye(9).reshape(9, 3, 3).transpose(2, 0, 1)
    return deviation, effects, np.eye(9)


def _hardware_actuation(craft: Spacecraft, settings: CalibratingSettings) -> tuple[Array, Array, Array]:
    """Return the deviations and the effects of each actuator's strength, and of the mass centre if a force acts."""
    stated, count, action = craft.lumped_uncertainty, craft.hardware_count, action_blocks(craft, with_commands=True)
    deviation = np.full(count, np.hypot(settings.strength_deviation, UNIFORM_TO_PRIOR * stated.actuator))
    centres = action.widths["force"]
    gyration_m = np.abs(craft.centre_m).max() * np.log(max(stated.debris_mass, 1.0)) / 2
    deviation = np.r_[
        deviation, [np.hypot(settings.centre_deviation_m, np.hypot(stated.mass_centre, gyration_m) / 2)] * centres
    ]
    effects, torques = np.zeros((action.size, count + centres, 3)), torque_per_command(craft)
    effects[range(count), range(count)] = torques
    effects[action["force"], count:] = np.cross(np.eye(3)[:, None], np.eye(3))[:centres, :centres]
    # A law can correct only for what changes its sign with the torque, and only on the actuators that point.
    pointing = torques * (np.arange(count) < (craft.wheel_count or count))[:, None]
    per_torque = np.zeros((action.size, 3))
    per_torque[:count], per_torque[action["force"]] = np.linalg.pinv(pointing.T), craft.force_per_torque.T[:centres]
    return deviation, effects, np.einsum("vpi,vj->pij", effects, per_torque).reshape(-1, 9)


def _late_response(craft: Spacecraft) -> Array:
    """Return the response to a torque in the first half period, less that to its mean. A delay d has 4d(1 − d)."""
    a, b = craft.linear_model
    transition, half = held(a, b, craft.period_s / 2)
    return (0.5 * (transition @ half - half)).T.copy()


def calibration_of(craft: Spacecraft, settings: CalibratingSettings) -> Calibration:
    moments, axes = (values[..., ::-1] for values in np.linalg.eigh(craft.hub_inertia))
    actuation, effects, matrices = (_hardware_actuation if craft.hardware_count else _ideal_actuation)(craft, settings)
    whole_torque = np.zeros((len(effects), 1, 3))
    whole_torque[-3:, 0] = np.eye(3)
    actuation, matrices = np.r_[settings.gain_deviation, actuation], np.vstack([np.eye(3).ravel(), matrices])
    effects = np.concatenate([whole_torque, effects], axis=1)
    coupling, inertia = _coupling_deviation(craft, settings), _inertia_deviation(craft, settings, moments, axes)
    state = Blocks(moving=6 + 2 * craft.modes, stiffness=craft.modes, coupling=len(coupling), inertia=6)
    return Calibration(
        at=(state + Blocks(actuation=len(actuation), bias=3)).starts(Places),
        deviation=np.r_[coupling, inertia, actuation],
        limit=np.r_[LIMIT_DEVIATIONS * coupling, _inertia_limit(inertia), LIMIT_DEVIATIONS * actuation],
        root=(axes * np.sqrt(moments)).T.ravel(),
        hub_inertia=craft.hub_inertia.ravel(),
        finds_hub=not (craft.structure and craft.structure.is_jointed),
        torque_effects=effects.reshape(len(effects), -1),
        matrix_effects=matrices,
        late_response=_late_response(craft),
        vehicle=vehicle_row(craft),
        centre_m=craft.centre_m,
        actuators=craft.hardware_count,
        walk=settings.parameter_walk,
        quiet_rate_rad_s=min(settings.quiet_rate * craft.rate_limit_rad_s, QUIET_SLEW_SHARE / craft.slew_time_s),
        forgetting=min(0.5, craft.period_s / craft.slew_time_s),
        ringing=((craft.frequency_rad_s[:, None] * craft.coupling / craft.max_torque_nm) ** 2).sum(axis=1)
        / settings.quiet_torque**2,
        early_torque_noise=settings.early_torque_noise,
        learning_steps=settings.learning_steps,
        surprise_limit=settings.surprise_limit,
        surprised_walk=settings.surprised_walk,
        surprised_mode_error=settings.surprised_mode_error,
    )
