"""Each failed check with its cause, what to change, and the flights that show it."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.task import Options
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.limits import MODEL_RANGE, PEAK_RATE
from adr.evaluation.trials import Trial
from adr.evaluation.verification import stability
from adr.evaluation.verification.checks import CHECKS, VerifySettings, verdict
from adr.evaluation.verification.evidence import Evidence, began_within_guard
from adr.evaluation.verification.flight_causes import SLOWER_LOOP, Cause, episode_cause, hold_cause, mode_remedy
from adr.evaluation.verification.flown import DELAY, DOWN, UP, altered_episodes
from adr.evaluation.verification.monte_carlo import Sample, episode_options, sample
from adr.evaluation.verification.true_model import Oscillation, TrueModel

MOST_FLIGHTS = 20  # A failure keeps this many of its flights, the worst first.
HOLD_CHECKS = "swing_deg", "rpe_deg", "hold_effort_nms", "hold_saturation"
# These checks have one cause, whichever episode fails them. It follows "N of M episodes".
PLAIN_CAUSES = {
    "propellant_kg": Cause("burn more", "lower start.rate_deg_s, or allow a slower slew with requirement.settling_s"),
    "peak_wheel_momentum": Cause(
        "fill a wheel further", "raise max_momentum, or lower start.rate_deg_s or start.wheel_momentum"
    ),
    "burn_error_deg": Cause(
        "are turned further by the burn",
        "aim the burn nearer to the mass centre, start it later, or narrow uncertainty.mass_centre",
    ),
    "tip_deflection_m": Cause("bend a panel further", "stiffen the panel, or lower max_torque or start.rate_deg_s"),
    "grapple_torque_nm": Cause(
        "load the grapple more",
        "lower start.rate_deg_s, or state this limit as grapple.max_torque, which a guard keeps",
    ),
    MODEL_RANGE: Cause(
        "bend a joint or move a tank's mass further than the equations allow",
        "check the stiffness and the frequencies, or lower max_torque or start.rate_deg_s",
    ),
    "kept_out": Cause("enter a cone", "lower start.rate_deg_s or limits.rate_deg_s, or narrow the uncertainty"),
    PEAK_RATE: Cause(
        "turn faster", "state a lower limits.rate_deg_s, which a guard keeps, or narrow the uncertainty or the delay"
    ),
}


class Failure(NamedTuple):
    check: str
    cause: str
    remedy: str
    flights: Options | None = None  # These reset options fly what failed, the worst first.
    lacks_episodes: bool = False  # No episode broke the limit, but there were too few to show it.

    def __str__(self) -> str:
        return f"{self.check}: {self.cause} {self.remedy}"


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _altered(check: str, value: float) -> str:
    changes = {UP: "{:g} dB more torque", DOWN: "{:g} dB less torque", DELAY: "{:.3g} s more delay"}
    return changes[check].format(value)


def badness(flown: Sample, task: PostCapture) -> Array:
    """Return the hold window's largest error, in requirements."""
    angle, rate = (np.radians(flown.table[name]) for name in ("ape_deg", "rate_error_deg_s"))
    swing = np.radians(flown.table.get("swing_deg", 0 * angle)) / task.craft.swing_limit_rad
    return np.max([angle / task.craft.angle_limit_rad, rate / task.craft.rate_limit_rad_s, swing], axis=0)


class _Diagnosis:
    def __init__(self, settings: VerifySettings, trial: Trial, policy: Policy, evidence: Evidence) -> None:
        self._settings, self._trial, self._policy, self._evidence = settings, trial, policy, evidence
        task = trial.task(1)
        assert isinstance(task, PostCapture)
        self._task, self.limits = task, settings.limits(task.craft)

    def failure(self, check: str) -> Failure:
        if check == "ringing":
            return self._of_ringing()
        if self._evidence.is_flown(check) and not self._fails_small_signals(check):
            return self._of_flown_margin(check)
        return self._of_small_signals(check) if check in stability.MARGINS else self._of_episodes(check)

    def _fails_small_signals(self, check: str) -> bool:
        worst = self._evidence.margins.worst.get(check)
        return worst is not None and verdict(check, worst, self.limits[check]) == "fail"

    def _breaking(self, check: str) -> Array:
        """Return the episodes that break this check's limit, the worst first."""
        flown, table = self._evidence.sample, self._evidence.sample.table
        if check == "held_probability":
            breaks, size = table["held"] == 0, badness(flown, self._task)
        elif check == "kept_out":
            breaks, size = (table["guardable"] > 0) & (table["kept_out"] == 0), -table["keep_out_margin_deg"]
        else:
            breaks, size = table[check] > (self.limits[check] or 0.0), table[check]
            breaks &= began_within_guard(flown, self._task) | (check != PEAK_RATE)
        return np.flatnonzero(breaks)[np.argsort(-size[breaks], kind="stable")]

    def _commonest(self, check: str, flown: Sample, episodes: Array, flights: Options) -> tuple[Cause, Options]:
        """Return the cause that most of these episodes share, and their flights with its worst one first."""
        find = hold_cause if check in HOLD_CHECKS else episode_cause
        causes = [find(self._task, flown, episode) for episode in episodes]
        remedies = [each.remedy for each in causes]  # Causes differ in their figures, and remedies do not.
        first = remedies.index(Counter(remedies).most_common(1)[0][0])
        order = [first, *range(first), *range(first + 1, len(episodes))]
        return causes[first], {name: values[order] for name, values in flights.items()}

    def _model_of(self, flights: Options) -> str:
        return str(TrueModel(self._task, {name: flights[name][:1] for name in ("draws", "stream")}))

    def _of_episodes(self, check: str) -> Failure:
        count, flown, breaking = self._trial.episodes, self._evidence.sample, self._breaking(check)
        if not len(breaking):
            return self._of_no_episode(check)
        worst, often = breaking[:MOST_FLIGHTS], f"{len(breaking):,} of {count:,} episodes"
        flights = episode_options(self._trial, worst)
        largest = f", with up to {flown.table[check][worst[0]]:.3g}" if not CHECKS[check][1] else ""
        if check in PLAIN_CAUSES:
            found = PLAIN_CAUSES[check]
            cause = f"{often} {found.cause}{largest}. The worst has {self._model_of(flights)}."
        else:
            found, flights = self._commonest(check, flown, worst, flights)
            what = "do not hold" if check == "held_probability" else f"are over the limit{largest}"
            cause = f"{often} {what}. In a typical one {found.cause}. It has {self._model_of(flights)}."
        return Failure(check, cause, _sentence(found.remedy), flights)

    def _of_no_episode(self, check: str) -> Failure:
        """Explain a check that fails although none of the sample's episodes breaks its limit."""
        count, least = self._trial.episodes, self._settings.least_episodes
        seen = self._evidence.seen.get(check, np.nan)
        if np.isnan(seen):
            return Failure(check, "Every episode began beyond what the guard can keep.", "Lower start.rate_deg_s.")
        if check == "kept_out" and seen < 1:
            cause = "A cone was entered in an episode that stood in for a start that was not guardable."
            return Failure(check, cause, _sentence(PLAIN_CAUSES[check].remedy))
        cause = f"No episode of {count:,} breaks the limit, but those are too few to show the probability."
        remedy = f"Verify with episodes={least}." if count < least else "Lower start.rate_deg_s, so that more count."
        return Failure(check, cause, remedy, lacks_episodes=True)

    def _of_flown_margin(self, check: str) -> Failure:
        swept, trial = self._evidence.sweeps[check], self._trial
        failing = swept.failures[:MOST_FLIGHTS]
        altered = altered_episodes(trial, check, swept.values[-1:])
        flights: Options = {name: rows[failing] for name, rows in altered.items()}
        again = Trial(trial.problem, len(failing), trial.seed, flights)
        flown = sample(again, self._policy, self._settings.window(self._task))
        found, flights = self._commonest(check, flown, np.arange(len(failing)), flights)
        when = f"With {_altered(check, swept.values[-1])}" if swept.values[-1] else "Even as they are"
        cause = f"{when}, only {swept.held[-1]:.0%} of the episodes hold. In a typical failure {found.cause}."
        return Failure(check, f"{cause} It has {self._model_of(flights)}.", _sentence(found.remedy), flights)

    def _loop_remedy(self, oscillation: Oscillation, nominal_passes: bool) -> str:
        """Return what helps a loop that comes too near to this oscillation."""
        if oscillation.mode:
            return _sentence(mode_remedy(self._task))
        stated = dict(self._task.craft.uncertainty)
        keys = [f"uncertainty.{key}" for key in ("inertia", "debris_mass", "actuator", "delay") if stated[key]]
        keys += ["debris.uncertainty"] if stated["debris"] else []
        narrower = f"The nominal model passes, so narrow {' or '.join(keys)}. " if nominal_passes and keys else ""
        lag = "shorten the delay or the control_period"
        return f"{narrower}Or {lag}, or {SLOWER_LOOP}." if narrower else _sentence(f"{lag}, or {SLOWER_LOOP}")

    def _of_ringing(self) -> Failure:
        ringing = self._evidence.ringing
        cause = f"With {ringing.model}, an oscillation lasts after the slew, at {ringing.oscillation}."
        return Failure("ringing", cause, self._loop_remedy(ringing.oscillation, False), ringing.flights)

    def _of_small_signals(self, check: str) -> Failure:
        margins = self._evidence.margins
        weakest, nominal_passes = margins.weakest[check], verdict(check, margins.nominal[check], self.limits[check])
        where = "On the nominal model" if weakest.is_nominal else f"With {weakest.model}"
        at, remedy = weakest.oscillation, self._loop_remedy(weakest.oscillation, nominal_passes == "pass")
        if weakest.obstacle == stability.DEAD:
            what = "the controller does not answer a small offset, so no margin can be measured"
            remedy = "Remove its dead band, or give it a gain on the angle."
        elif weakest.obstacle == stability.UNSTABLE:
            what = f"the loop is not stable at the target, so it has no margins. It oscillates at {at}"
        elif weakest.obstacle == stability.SATURATED:
            what = f"the loop answers a probe of under a twentieth of its torque with all of it, most at {at}"
        elif weakest.obstacle == stability.NO_CROSSOVER:
            what = "the loop's gain is below one even at the slowest sine, so it has no crossover to measure"
            remedy = "Use a controller with higher gains near the target."
        elif check not in self._evidence.sweeps:
            what = f"the loop comes too near to oscillating at {at}"
        elif not weakest.failed_at:
            what, remedy = "the loop is stable up to the end of the search, which lies below the limit", "Lower it."
        else:
            what = f"{_altered(check, weakest.failed_at)} makes a small offset grow, at {at}"
            if check == DOWN and not at.mode:
                remedy = "Use a controller with more damping, or with less integral action."
        return Failure(check, f"{where}, {what}.", remedy, weakest.flights)


def failures_of(
    settings: VerifySettings, trial: Trial, policy: Policy, evidence: Evidence, as_seen: bool = False
) -> list[Failure]:
    """Return the checks that fail. With `as_seen`, a bound at some confidence gives way to what the sample shows."""
    diagnosis = _Diagnosis(settings, trial, policy, evidence)
    judged = {check: evidence.judged(check) for check in evidence.values} | (evidence.seen if as_seen else {})
    failed = [check for check, value in judged.items() if verdict(check, value, diagnosis.limits[check]) == "fail"]
    return [diagnosis.failure(check) for check in failed]
