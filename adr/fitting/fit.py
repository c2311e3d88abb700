"""From a spacecraft and its telemetry to the fitted file, or to the cause for which there is none."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.fitting.noise import noise_of
from adr.fitting.prediction import NUDGE, Flight, Prediction
from adr.fitting.remaining import new_file
from adr.fitting.search import Search, Solution
from adr.fitting.stretches import choose_stretches
from adr.fitting.suitability import check_limits, check_sensors_agree, check_wheels
from adr.fitting.telemetry import Telemetry
from adr.fitting.unknowns import FARTHEST, RANGE, Unknowns, Values
from adr.fitting.unseen import Misfit, misfit_of
from adr.fitting.written import written_offsets

LEARNED = 0.5  # The flight excited the inertia if its deviation fell below this share of the prior's.
ATTEMPTS = 3  # A search that ends on a poor model starts again from a drawn one.


@dataclass(frozen=True)
class Fit:
    file: Values
    flight: Flight
    solution: Solution
    written: Array  # The file has these offsets.
    misfit: Misfit
    as_stated: Prediction  # The file's own model makes it, with the same filter.
    rows: int  # The telemetry has this many.


def fit(unknowns: Unknowns, telemetry: Telemetry) -> Fit:
    craft = unknowns.craft
    check_limits(telemetry, craft)
    stretches = choose_stretches(telemetry, craft)
    check_wheels(stretches, craft)
    search = Search(flight := Flight(unknowns, stretches, noise_of(craft, stretches)))
    solution, misfit = _first_that_passes(search, flight)
    _refuse_if_unexcited(solution)
    file = new_file(unknowns, solution, written := written_offsets(unknowns, solution))
    # The period and the episode would otherwise follow the new inertia, and the flight software's must not.
    file["control_period"] = craft.period_s
    file["episode_duration"] = unknowns.stated.episode_steps(craft) * craft.period_s
    as_stated = search.estimate(np.zeros(unknowns.size), solution.slack).prediction
    return Fit(file, flight, solution, written, misfit, as_stated, len(telemetry.time_s))


def _first_that_passes(search: Search, flight: Flight) -> tuple[Solution, Misfit]:
    unknowns, rng, failed = flight.unknowns, np.random.default_rng(0), []
    for attempt in range(ATTEMPTS):
        start = rng.uniform(-RANGE, RANGE, unknowns.size) if attempt else np.zeros(unknowns.size)
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):  # The filter may diverge on foreign data.
            solution = search.run(start)
            misfit = misfit_of(solution.prediction, flight)
            if misfit.passes and not _too_far(unknowns, solution):
                return solution, misfit
            failed.append((solution, misfit))
        check_sensors_agree(flight.stretches, unknowns.craft, flight.noise)
    if not failed:
        raise UserError("No model near the file can follow this telemetry. Check its units, and check spacecraft=.")
    raise _refusal(unknowns, *min(failed, key=lambda pair: pair[0].cost))


def _too_far(unknowns: Unknowns, solution: Solution) -> list[str]:
    offsets = np.abs(solution.offsets)
    pairs = zip(unknowns.each, unknowns.slices, strict=True)
    return [each.label for each, part in pairs if offsets[part].max() > 0.99 * FARTHEST]


def _refusal(unknowns: Unknowns, solution: Solution, misfit: Misfit) -> UserError:
    findings = []
    if not misfit.error <= misfit.allowed:
        findings.append(
            f"On samples that the fit did not see, the rate is off by {misfit.error:,.1f} times the gyro's noise, "
            f"where {misfit.allowed:,.1f} is allowed, and most at {misfit.worst_time_s:,.0f} s from the first row."
        )
    findings += [
        f"{misfit.outliers[name]:.0%} of the samples of the {name} are far off." for name in misfit.ignored_sensors
    ]
    if far := _too_far(unknowns, solution):
        findings.append(f"These values would lie far outside the file's uncertainty: {'; '.join(far):.150}.")
    return UserError(
        f"The telemetry does not suit the file, so no file was written. {' '.join(findings)} Check that the file has "
        "every mode and actuator, in the telemetry's order, and the sensors' real noise. If so, widen its uncertainty."
    )


def _refuse_if_unexcited(solution: Solution) -> None:
    """Torque and inertia may be known only by their ratio, so any combination of the inertia's entries counts."""
    inertia = solution.prediction.models.inertia
    slopes = (inertia[1:] - inertia[0])[:, *np.triu_indices(3)] / NUDGE
    combinations = np.linalg.qr(slopes)[0]
    if np.linalg.eigvalsh(combinations.T @ solution.covariance @ combinations)[0] > LEARNED**2:
        raise UserError(
            "The telemetry excites nothing: the spacecraft moves too little in it to show its inertia, so no file was "
            "written. Give the telemetry of a slew or a detumble."
        )
