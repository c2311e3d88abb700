"""The gains of an earlier run, as the start of a search on a refit of its spacecraft."""

import numpy as np

from adr.control.laws.gain_tables import Gains
from adr.control.vehicle import AGILITY, TIME_UNIT, vehicle_row
from adr.dynamics.jit import Array
from adr.envs.problem import Problem
from adr.experiment.spacecraft import craft_of
from adr.tuning.laws import TUNABLE

Starts = dict[tuple[str, str], Gains]  # Each is under its law and its estimator.
# These gains are per time unit. The first of each law says how stiff its loop is.
PACED = {"pd_tuned": ("rate_gain", "slope"), "lqr": ("bandwidth", "cutoff")}


def _per_second(pair: Array, problem: Problem) -> Array:
    """Return a gain's value for each axis."""
    vehicle = vehicle_row(craft_of(problem.env))
    agility = vehicle[AGILITY : AGILITY + 3]
    return (pair[0] * agility + pair[1] * (1 - agility)) / vehicle[TIME_UNIT]


def _no_stiffer(law: str, gains: Gains, old: Problem, new: Problem) -> Gains:
    """A fit may free so much torque that the time unit shrinks. The loop must not quicken, since the modes do not."""
    stiffness = np.array(gains[PACED[law][0]])
    factor = min(1.0, float((_per_second(stiffness, old) / _per_second(stiffness, new)).min()))
    return {**gains, **{name: [factor * value for value in gains[name]] for name in PACED[law]}}


def handed_down(old: Problem, new: Problem) -> Starts:
    return {
        (law, estimator): _no_stiffer(law, gains, old, new)
        for law in TUNABLE
        for estimator, gains in (old.env.get(law) or {}).items()
    }
