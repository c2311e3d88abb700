"""The settings of `estimator=adaptive`, and the matrices that follow from them and from the spacecraft.

The state is (angles, ω, η, η̇, gyro bias, unmodelled torque, unknown delay in periods). `estimator=modal` also has
each mode's relative error of stiffness, before the bias. The motion near rest is discretised exactly, so that a stiff
mode costs no more than a soft one, and the gyroscopic torque enters as an input.
"""

from typing import NamedTuple

import numpy as np

from adr.control.layouts import Intake
from adr.control.sensing.calibration_model import UNIFORM_TO_PRIOR, Calibration, followed_modes
from adr.control.sensing.calibration_report import Estimates, Health
from adr.control.sensing.estimator_settings import AdaptiveSettings, CalibratingSettings, ModalSettings
from adr.control.sensing.pulse_timing import PulseTiming, jolt_covariance, pulse_timing_of
from adr.control.sensing.stack_terms import StackTerms, stack_terms_of
from adr.dynamics.holding import held
from adr.dynamics.jit import Array
from adr.spacecraft.model import FAST_MODE_RAD, Spacecraft
from adr.spacecraft.parts.wheels import Wheels

BIAS, TORQUE, DELAY = -7, -4, -1  # from the end of the state
LEAST_DELAY = 0.02  # This deviation, in periods, is left however sure a file is.
# Factors on the settings. A law that damps modes or rings a joint has margins only if errors are taken for torques.
DAMPING = {"mode_noise": 0.2}
JOINTED = {"mode_noise": 0.15, "torque_noise": 3.0, "torque_error": 10.0}
# Listed modes that are fast and heavy leave the bus's own inertia in doubt, so at rest the filter must not follow them.
ROLLED_OFF = {"mode_noise": 0.007, "torque_noise": 0.04, "torque_walk": 0.01}
ROLLED_OFF |= {"torque_error": 6.0, "frequency_deviation": 0.1}


class Motion(NamedTuple):
    body: Array
    wheels: Wheels
    max_torque_nm: Array
    period_s: float
    # Each matrix is transposed, so that a row holds what one value does to the states that move.
    # With a calibration, the two transitions have no rows for the inertia, the actuation and the bias.
    transposed: Array  # the transition over one period
    response: Array  # to a torque held for one period
    delay_s: float  # as far as it is known
    late_share: float  # of a period, for which the older of two commands still acts
    ahead: Array  # the transition over the delay
    ahead_responses: Array  # to the commands that are on their way, newest first; and last, to a steady torque
    tracker_lag: float  # in periods
    modal_response: Array  # to a force on each mode, held for one period
    modal_ahead: Array  # to that force, held over the delay
    stiffnesses: int  # how many the state has
    stack: StackTerms | None
    pulses: PulseTiming | None
    calibration: Calibration | None


class Noise(NamedTuple):
    torque_covariance: Array  # of one period of full-scale torque noise
    mode_covariance: Array  # of wrong frequencies, for each joule of vibration
    jolt_covariance: Array  # of pulses at full torque, as they ring the fast modes. It may have no rows
    process_variance: Array
    initial_variance: Array
    torque_noise: float
    torque_error: float
    attitude_variance: Array
    plausible_rad: float
    drift_per_s2: float  # from the variance of an unexplained angle to that of the bias
    gyro_variance: Array
    gyro_forgetting: float
    bias_walk: float
    largest_rad_s: float
    tracker_max_rad_s: float
    longest_blind_steps: float
    wary: float  # 1 where a surprise that is believed too soon would spoil the estimated model for long


class Model(NamedTuple):
    motion: Motion
    noise: Noise
    at: Intake
    estimates: Estimates
    health: Health
    shortest: bool  # or else the sign of q stays continuous, as the thesis's error angle does


def _modal_response(craft: Spacecraft, duration_s: float) -> Array:
    a = craft.linear_model[0]
    forcing = np.where(np.arange(len(a))[:, None] < 3, 0.0, a[:, 6 : 6 + craft.modes])
    return -(held(a, forcing, duration_s)[1] / craft.frequency_rad_s**2).T.copy() if craft.modes else forcing.T


def _state_size(moving: int, stiffnesses: int, calibration: Calibration | None) -> int:
    return (calibration.at.bias if calibration else moving + stiffnesses) - BIAS


def motion_of(
    craft: Spacecraft, stiffnesses: int = 0, timed_pulses: bool = False, calibration: Calibration | None = None
) -> Motion:
    (a, b), period_s = craft.linear_model, craft.period_s
    moving, delay_s = len(a), craft.delay_s + 0.5 * craft.uncertainty.delay
    whole, late_share = divmod(delay_s / period_s + 1e-9, 1.0)
    size = _state_size(moving, stiffnesses, calibration)
    rows = np.r_[: calibration.at.inertia, TORQUE:0] if calibration else np.arange(size)
    transition, ahead = np.eye(size), np.eye(size)
    transition[:moving, :moving], response = held(a, b, period_s)
    ahead[:moving, :moving], steady = held(a, b, delay_s)
    transition[:moving, TORQUE:DELAY], ahead[:moving, TORQUE:DELAY] = response, steady
    since = [held(a, b, min(age * period_s, delay_s))[1] for age in range(int(whole) + 2)]
    responses = np.array([*np.diff(since, axis=0), steady] if delay_s else np.zeros((0, moving, 3)))
    return Motion(
        body=craft.body,
        wheels=craft.wheels,
        max_torque_nm=craft.max_torque_nm,
        period_s=period_s,
        transposed=transition[:moving, rows].T.copy(),
        response=response.T.copy(),
        delay_s=delay_s,
        late_share=late_share if delay_s else 0.0,
        ahead=ahead[:moving, rows].T.copy(),
        ahead_responses=responses.swapaxes(1, 2).copy(),
        tracker_lag=craft.sensors.tracker_delay_s / period_s,
        modal_response=np.ascontiguousarray(_modal_response(craft, period_s)),
        modal_ahead=np.ascontiguousarray(_modal_response(craft, delay_s)),
        stiffnesses=stiffnesses,
        stack=stack_terms_of(craft),
        pulses=pulse_timing_of(craft, int(whole), late_share) if timed_pulses else None,
        calibration=calibration,
    )


def _modal_error(craft: Spacecraft, settings: AdaptiveSettings) -> float:
    """Return the modal forces' relative error. An estimated stiffness cannot mend a wrong coupling or inertia."""
    estimates_coupling = isinstance(settings, CalibratingSettings) and craft.limits_swing
    if not isinstance(settings, ModalSettings) or craft.structure or estimates_coupling:
        return settings.frequency_error
    stated = craft.lumped_uncertainty
    return float(settings.frequency_error + stated.inertia + stated.coupling + 0.5 * np.radians(stated.axes_deg))


def _slow_alone(craft: Spacecraft) -> Array:
    """Return the modes that `modal` follows. Each is judged with the body free and the other modes at rest."""
    ringing_rad_s = np.sqrt(-np.diag(craft.linear_model[0][6 + craft.modes :, 6:]))
    return ringing_rad_s * craft.period_s < FAST_MODE_RAD


def _suited(craft: Spacecraft, settings: AdaptiveSettings) -> AdaptiveSettings:
    """Return the settings with the noise under which a law has margins on this spacecraft."""
    if craft.limits_swing:
        factors = {} if isinstance(settings, CalibratingSettings) else DAMPING
    elif not (isinstance(settings, ModalSettings) and settings.suited_noise):
        factors = {}
    else:
        factors = JOINTED if craft.has_jointed_parts else ROLLED_OFF if craft.has_fast_modes else {}
    return settings.model_copy(update={key: factor * getattr(settings, key) for key, factor in factors.items()})


def _calibrates_despite_jolts(craft: Spacecraft, settings: AdaptiveSettings) -> bool:
    return isinstance(settings, CalibratingSettings) and craft.has_fast_modes and craft.thruster_count > 0


def _jolts(craft: Spacecraft, settings: AdaptiveSettings) -> Array:
    """Pulses ring a fast mode unpredictably. Unless that counts as noise, the filter fits its parameters to it."""
    if not _calibrates_despite_jolts(craft, settings):
        return np.empty((0, len(craft.linear_model[0])))
    assert isinstance(settings, CalibratingSettings)
    return settings.jolt_error**2 * jolt_covariance(craft)


def _delay_deviation(craft: Spacecraft, settings: AdaptiveSettings) -> float:
    """A short pulse looks like a shorter delay. So where jolts hide its timing, the file's uncertainty is believed."""
    if not _calibrates_despite_jolts(craft, settings):
        return settings.delay_error
    return min(settings.delay_error, UNIFORM_TO_PRIOR * 0.5 * craft.uncertainty.delay / craft.period_s + LEAST_DELAY)


def noise_of(craft: Spacecraft, settings: AdaptiveSettings, motion: Motion) -> Noise:
    a, sensors, modes, settings = craft.linear_model[0], craft.sensors, craft.modes, _suited(craft, settings)
    response = (motion.pulses.response if motion.pulses else motion.response).T
    moving, size = len(a), _state_size(len(a), motion.stiffnesses, motion.calibration)
    torque_covariance, mode_covariance = np.zeros((2, size, size))
    torque_covariance[:moving, :moving] = (response * craft.max_torque_nm**2) @ response.T
    spread = np.diag(torque_covariance).copy()
    torque_covariance[:3, :3] *= 1.5  # when within the period the torque acts is in doubt too
    if modes:
        forced = motion.modal_response.T * craft.frequency_rad_s
        mode_covariance[:moving, :moving] = (2 * _modal_error(craft, settings)) ** 2 / modes * forced @ forced.T
    gyro_variance = np.maximum(sensors.gyro_noise_rad_s, 0.01 * craft.rate_limit_rad_s) ** 2
    process_variance = spread * (0.1 * settings.torque_noise) ** 2
    process_variance[6:moving] += spread[6:moving] * settings.mode_noise**2
    process_variance[BIAS:TORQUE] = 1e-4 * gyro_variance
    process_variance[TORQUE:DELAY] = (settings.torque_walk * craft.max_torque_nm) ** 2
    initial_variance = process_variance.copy()
    initial_variance[3:6] = max(craft.start_rate_rad_s, 0.25 / craft.slew_time_s) ** 2
    initial_variance[DELAY] = _delay_deviation(craft, settings) ** 2
    initial_variance[BIAS:TORQUE] = sensors.gyro_bias_rad_s**2 + gyro_variance
    if isinstance(settings, ModalSettings):
        followed = followed_modes(craft) if motion.calibration else _slow_alone(craft)
        initial_variance[moving : moving + modes] = (2 * settings.frequency_deviation) ** 2 * followed
    if motion.calibration:
        initial_variance[moving + modes : BIAS] = motion.calibration.deviation**2
    swing_rad = np.linalg.norm(response[:3] * craft.max_torque_nm)
    return Noise(
        torque_covariance=torque_covariance[:moving, :moving].copy(),
        mode_covariance=mode_covariance[:moving, :moving].copy(),
        jolt_covariance=_jolts(craft, settings),
        process_variance=process_variance,
        initial_variance=initial_variance,
        torque_noise=settings.torque_noise,
        torque_error=settings.torque_error,
        attitude_variance=np.maximum(sensors.attitude_noise_rad, settings.attitude_noise * craft.angle_limit_rad) ** 2,
        plausible_rad=float(craft.angle_limit_rad + 3 * swing_rad),
        drift_per_s2=craft.period_s**-2,
        gyro_variance=gyro_variance,
        gyro_forgetting=settings.gyro_forgetting,
        bias_walk=settings.bias_walk,
        largest_rad_s=craft.abort_rad_s,
        tracker_max_rad_s=min(sensors.tracker_max_rate_rad_s, craft.abort_rad_s),
        longest_blind_steps=2 * craft.manoeuvre_s / craft.period_s,
        wary=float(motion.calibration is not None),
    )
