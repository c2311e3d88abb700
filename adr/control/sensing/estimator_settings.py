"""The keys of the adaptive filter, for each of its options. configs/estimator/ has their values and meanings."""

from typing import Annotated

from pydantic import Field

from adr.control.sensing.kalman import KalmanSettings
from adr.schema import Fraction, NonNegative, Positive


class AdaptiveSettings(KalmanSettings):
    torque_walk: NonNegative = 0.002
    frequency_error: NonNegative = 0.2
    delay_error: NonNegative = 0.4
    exact_repeat: bool = False


class ModalSettings(AdaptiveSettings):
    frequency_deviation: NonNegative = 0.1
    paired_pulses: bool = False
    pulse_timing: bool = False
    suited_noise: bool = False


class CalibratingSettings(ModalSettings):
    inertia_deviation: NonNegative
    axes_deviation_deg: NonNegative
    coupling_deviation: NonNegative
    gain_deviation: NonNegative
    strength_deviation: NonNegative
    misalignment_deviation_deg: NonNegative
    centre_deviation_m: NonNegative
    parameter_walk: NonNegative
    quiet_rate: Positive
    quiet_torque: Positive
    jolt_error: NonNegative = 1.0
    early_torque_noise: NonNegative
    learning_steps: Positive
    surprise_limit: Positive = 0.6
    surprised_walk: Fraction = 0.03
    surprised_mode_error: NonNegative = 0.07


class IdentifyingSettings(AdaptiveSettings):
    pulse_threshold: Annotated[float, Field(ge=0.5, le=1)] = 1.0
