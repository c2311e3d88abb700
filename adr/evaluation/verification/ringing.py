"""Oscillations that last after a slew. A loop that is stable at rest can still keep up a swing that a slew began."""

from typing import NamedTuple

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.attitude import FIRST_MODE, MODE_WIDTH, MODES, RATE
from adr.dynamics.jit import Array
from adr.envs.task import Options
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import fly
from adr.evaluation.verification.growth import FADING, GROWN, strongest_rad_s
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.true_model import Oscillation

RINGING_LIMIT = 0.25  # It is a share of the rate requirement.
DRAINING = 0.95  # Modes are dying out if no more than this share of their energy is left.
STARTS = 4  # Each corner flies this many episodes.


class Ringing(NamedTuple):
    amplitude: float  # It is the rate over its requirement, and zero where every oscillation fades.
    model: str
    oscillation: Oscillation = Oscillation()
    flights: Options | None = None  # These episodes ring, the worst first.


def _modal_energy(task: PostCapture) -> Array:
    count = task.craft.modes
    displacement, velocity = np.hsplit(task.state[:, MODES : MODES + 2 * count], [count])
    stiffness = task.plant.truth.bodies[:, FIRST_MODE + 3 :: MODE_WIDTH][:, :count]
    return 0.5 * (stiffness * displacement**2 + velocity**2).sum(axis=1)


def ringing_of(models: Models, policy: Policy) -> Ringing:
    """Fly whole episodes at the corners, and compare the last fifth of each with its middle one."""
    corners = models.corners()
    task, options, policy = models.in_flight(corners, STARTS, policy)
    rates: list[Array] = []
    energies: list[Array] = []

    def record() -> None:
        rates.append(task.errors[:, RATE:MODES] / task.craft.rate_limit_rad_s)
        energies.append(_modal_energy(task))

    fly(task, policy, options, record)
    middle, last = (0.5 * np.ptp(fifth, axis=0).max(axis=1) for fifth in np.array_split(np.array(rates), 5)[2::2])
    middle_energy, last_energy = (fifth.mean(axis=0) for fifth in np.array_split(np.array(energies), 5)[2::2])
    # A lightly damped mode shakes the body for many episodes, but the loop does not feed it.
    dies_slowly = (last_energy < DRAINING * middle_energy) & (last < GROWN * middle)
    lasting = np.where((last < FADING * middle) | dies_slowly, 0.0, last)
    worst = np.argsort(-lasting, kind="stable")[: max(1, (lasting > RINGING_LIMIT).sum())]
    model, late = models.model(corners[worst[0] // STARTS]), np.array(rates[len(rates) // 2 :])
    rad_s = strongest_rad_s(late[:, worst[:1]], task.period_s)[0]
    flights = models.as_episodes(corners[worst // STARTS], worst % STARTS)
    return Ringing(float(lasting.max()), str(model), model.oscillation(rad_s), flights)
