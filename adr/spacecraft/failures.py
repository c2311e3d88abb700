"""One actuator that fails during an episode."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from adr.dynamics.jit import Array, kernel
from adr.dynamics.noise import uniform_number
from adr.errors import UserError
from adr.spacecraft.envelope import reach
from adr.spacecraft.model import Spacecraft

FAILURES = {
    "thruster_off": "thrusters",
    "thruster_weak": "thrusters",
    "thruster_open": "thrusters",
    "wheel_off": "wheels",
    "wheel_reversed": "wheels",
}
ACTUATOR, STEP = 0, 1  # These are the columns of an episode's failure.


class Failure(NamedTuple):
    first: int  # The actuators that it may strike start here among the commands.
    candidates: int
    factor: float  # It multiplies the actuator's strength.
    stuck_on_s: float
    latest_step: float


def failure_of(craft: Spacecraft, perturb: Mapping[str, float], steps: int) -> Failure | None:
    names = [name for name in FAILURES if perturb.get(name)]
    if not names:
        return None
    if len(names) > 1:
        raise UserError(f"One actuator fails in an episode, so {names[0]} and {names[1]} do not combine. Keep one.")
    name, wheels = names[0], craft.wheel_count
    first, count = (0, wheels) if FAILURES[name] == "wheels" else (wheels, craft.thruster_count)
    if not count:
        raise UserError(f"perturb={name} needs {FAILURES[name]}, and this spacecraft has none. Give one that has.")
    if perturb[name] > 1:
        raise UserError(f"perturb.{name} is a share of one, not {perturb[name]:g}. Lower it.")
    factor = {"thruster_open": 1.0, "wheel_reversed": -1.0}.get(name, 1.0 - perturb[name])
    return Failure(first, count, factor, craft.period_s * (name == "thruster_open"), steps / 3 * (factor >= 0))


def warn_if_crippling(craft: Spacecraft, failure: Failure) -> None:
    """Warn of the actuators that may fail and that the others cannot do without."""
    if failure.factor != 0 and not failure.stuck_on_s:
        return
    wheels, crippling = craft.wheel_count, set()
    for centre_m in craft.catalogue.stacks().centre_m - craft.centre_m:
        torques = np.vstack([craft.wheels.torques_nm, craft.thrusters.about(centre_m).torques_nm])
        for failed in range(failure.first, failure.first + failure.candidates):
            left = np.delete(
                np.vstack([torques, -torques[:wheels]]),
                [failed, len(torques) + failed][: 1 + (failed < wheels)],
                axis=0,
            )
            if not reach(left, 0.0, torques[failed] * bool(failure.stuck_on_s)).all():
                crippling.add(failed - failure.first + 1)
    if crippling:
        kind = "wheel" if failure.first < wheels else "thruster"
        warnings.warn(
            f"If {kind} {' or '.join(map(str, sorted(crippling)))} fails, the rest cannot turn the body every way. "
            "No controller can hold those episodes in general; they are flown and reported all the same.",
            stacklevel=1,
        )


@kernel
def draw_failures(failure: Failure, rows: Array, streams: Array, drawn: Array) -> None:
    for index, row in enumerate(rows):
        drawn[row, ACTUATOR] = failure.first + np.ceil(failure.candidates * uniform_number(streams, index)) - 1
        drawn[row, STEP] = np.floor(failure.latest_step * uniform_number(streams, index))


@kernel
def strike(failure: Failure, drawn: Array, steps: Array, strength: Array, commands: Array) -> None:
    """Apply each episode's failure before the period that ends at `steps`."""
    for row in range(len(drawn)):
        actuator = int(drawn[row, ACTUATOR])
        if steps[row] - 1 == drawn[row, STEP]:
            strength[row, actuator] *= failure.factor
        if steps[row] > drawn[row, STEP] and failure.stuck_on_s:
            commands[row, actuator] = failure.stuck_on_s
