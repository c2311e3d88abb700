"""The `env` keys of the post-capture task."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from adr.control.laws.pid import PIDGains
from adr.envs.task import EnvSettings
from adr.schema import Count, NonNegative, Settings
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.settings import SpacecraftSettings
from adr.spacecraft.uncertainty import Spread, UncertaintySettings

GainsByEstimator = dict[str, dict[str, tuple[float, float]]]


class Reserve(Settings):
    """The least uncertainty that training meets, whatever the spacecraft states."""

    inertia: Spread = 0.0
    frequency: Spread = 0.0
    actuator: Spread = 0.0
    delay: NonNegative = 0.0  # in control periods
    tumble: NonNegative = 0.0  # in °/s for Envisat, and scaled to others
    wrong_model: NonNegative = 0.0  # a factor on the magnitudes of `perturb=wrong_model`

    def widen(self, craft: Spacecraft) -> Spacecraft:
        least = UncertaintySettings(
            **self.model_dump(include={"inertia", "frequency", "actuator"}), delay=self.delay * craft.period_s
        )
        rate_rad_s = max(craft.start_rate_rad_s, float(np.radians(self.tumble)) / craft.time_unit_s)
        return replace(craft, uncertainty=craft.uncertainty.at_least(least), start_rate_rad_s=rate_rad_s)


class CaptureSettings(EnvSettings):
    spacecraft: SpacecraftSettings
    substeps: Count | None
    pd: PIDGains | None
    pd_tuned: GainsByEstimator | None
    from_file: bool = False  # the spacecraft is not Envisat, so its laws are tuned for it
    torque_was_cut: bool = False  # the spacecraft's max_torque is the tuner's, and not the file's
    given_gains: list[str] = []  # the laws whose gains are the user's
    guide: GainsByEstimator | None = None  # of the law that a guided agent corrects. None: pd_tuned's
    lqr: GainsByEstimator | None = None  # its weights. They are tuned for each estimator that has none
    horizon: Literal["time_unit", "manoeuvre"] = "time_unit"  # what the discount is scaled to
    ordinary_errors: Reserve = Field(default_factory=Reserve)
    reserve: Reserve | None = None  # training and tuning set it for the episodes that they fly
    exact: bool = False  # a run's closing table sets it: the episodes fly the model as it is stated
    still: bool = False  # verification sets it: the orbit stands still, and no burn comes

    @field_validator("magnitudes")
    @classmethod
    def _with_factors(cls, magnitudes: dict[str, float]) -> dict[str, float]:
        """Every run is judged under `wrong_model`, so an env need not list it."""
        return {"wrong_model": 1.0, "random_delay": 1.0} | magnitudes
