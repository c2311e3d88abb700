"""Post-capture attitude control: slew from any attitude to the target, and stay there."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from adr.control.actuation.skeleton import COMMANDS
from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array, Bound, blank_rows, kernel, record_of, records
from adr.dynamics.swing import swing_maps
from adr.envs.problem import Problem
from adr.envs.task import Metric, Options, Panel, columns, option, unit
from adr.envs.tasks._attitude.task import AttitudeTask, Sizes
from adr.envs.tasks.capture.control_side import CaptureControlSide, flight_software_of
from adr.envs.tasks.capture.frequency import frequency_response
from adr.envs.tasks.capture.health import calibration_panels, health_panels, health_signals
from adr.envs.tasks.capture.metrics import FURTHER_METRICS, LEADING_METRICS, ON_TIME, PROPELLANT, SWING, metrics_of
from adr.envs.tasks.capture.mission import Mission
from adr.envs.tasks.capture.rewards import NAMES, limits_of, weights_of
from adr.envs.tasks.capture.scoring import TALLY, Step, cost_of_holding_s, open_tallies, score
from adr.envs.tasks.capture.settings import CaptureSettings
from adr.options import load_option
from adr.spacecraft.cautions import warn_of_demands
from adr.spacecraft.failures import ACTUATOR, STEP, warn_if_crippling
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.burn import NO_BURN
from adr.spacecraft.structure.links import LARGEST_TURN_RAD
from adr.spacecraft.uncertainty import Uncertainty

ENVISAT_MANOEUVRE_STEPS = 75  # which the recipe's discount was tuned for
SHORTEST_PROOF_STEPS, PROOF_SHARE = 4, 0.2  # of a manoeuvre, in which a vibration would bring a relapse


class PostCapture(CaptureControlSide):
    metrics: tuple[Metric, ...] = LEADING_METRICS + FURTHER_METRICS
    ranking = ("held", "converged", "settling_time_s")
    objective = "settling_time_s"
    tie_break = "base_reward"  # the whole reward would favour a failing agent that does nothing
    reset_options = (*AttitudeTask.reset_options, "wheel_speeds", "torque_factor", "added_delay_s")
    probes = {"frequency": frequency_response}
    takes_spacecraft = True
    state_arrays = (
        *("tally", "actuation_memory", "intake_memory", "intake_output", "mission_record", "sums", "swing_maps"),
    )

    def __init__(self, problem: Problem, count: int) -> None:
        self.settings = settings = CaptureSettings.parse(problem.env, "env")
        craft = settings.spacecraft.build()
        self.software = flight_software_of(problem, settings, craft)
        measurements, steps = self.software.sensed + craft.mission, settings.spacecraft.episode_steps(craft)
        sizes = Sizes(measurements.size, 4, steps, settings.substeps or craft.substeps(2))
        super().__init__(problem, count, settings, craft, sizes)
        self.mission = Mission(craft, self.plant, steps, measurements) if craft.mission.size else None
        self.errors = self.mission.errors if self.mission else self.errors
        self.mission_record = self.mission.rows if self.mission else np.zeros((count, 0))
        headline, further = metrics_of(craft, self.mission)
        self.metrics, self.headline_count = (*headline, *further), len(headline) + craft.ideal
        if craft.has_deadline:
            self.gain_metric = PROPELLANT.name if craft.thruster_count else "axis_effort_nms"
            self.ranking = ("held", ON_TIME.name, self.gain_metric)
        paces = {"time_unit": 1 / craft.time_unit_s, "manoeuvre": ENVISAT_MANOEUVRE_STEPS / craft.manoeuvre_s}
        self.discount_exponent = min(1.0, craft.period_s * paces[settings.horizon])
        self._weights = weights_of(load_option("reward", "shaped"), craft), weights_of(problem.reward, craft)
        self._limits, self._stated_steps = limits_of(craft), sizes.max_steps
        self._score = Bound(score)
        self.tally = blank_rows(count, TALLY)
        self.sums = np.zeros((count, 2, len(NAMES)))  # of each reward term, as `returns` has the totals
        self.swing_maps = np.repeat(craft.free_modes.swing_map[None], count, axis=0)  # of each true body
        self._tallies = records(self.tally, TALLY)
        self.delivered = np.zeros((count, 3))
        self._install_software()

    def state_layouts(self) -> dict[str, Any]:
        return super().state_layouts() | {
            "tally": TALLY,
            "sums": record_of(**dict.fromkeys(NAMES, ())),
            "mission_record": self.mission.record.dtype if self.mission else None,
            "actuation_memory": self.driver.layout if self.driver else None,
            "intake_memory": self.intake.stages[0].layout if self.intake else None,
        }

    def real_craft(self) -> Spacecraft:
        craft = replace(self.craft, uncertainty=Uncertainty()) if self.settings.exact else self.craft
        craft = self.settings.reserve.widen(craft) if self.settings.reserve else craft
        return replace(craft, orbit_rad_s=0.0, burn=NO_BURN) if self.settings.still else craft

    def real_magnitudes(self) -> dict[str, float]:
        least = self.settings.reserve.wrong_model if self.settings.reserve else 0.0
        return self.magnitudes | {"wrong_model": max(least, self.magnitudes.get("wrong_model", 0.0))}

    def warn(self) -> None:
        warn_of_demands(self.craft)
        if self.craft.has_deadline and not (self.problem.reward.get("time") or self.problem.reward.get("distance")):
            warnings.warn(
                f"reward={self.problem.reward['name']} takes no notice of requirement.settling_s, so an agent will "
                "not aim for it. Use reward=arrival.",
                stacklevel=1,
            )
        if self.plant.failure:
            warn_if_crippling(self.craft, self.plant.failure)
        if self.craft.debris_count > 1 and not self._identifies:
            warnings.warn(
                "Without estimator=identifying, a controller takes every debris for the heaviest.", stacklevel=1
            )

    def initial_conditions(self) -> dict[str, Array]:
        """The debris and the failing actuator count from 1, in the file's order and with the wheels first."""
        truth = self.plant.truth
        drawn = {"debris": truth.debris + 1.0} if self.craft.debris_count else {}
        if self.plant.failure:
            drawn |= {
                "failed_actuator": truth.failure[:, ACTUATOR] + 1,
                "failure_time_s": truth.failure[:, STEP] * self.period_s,
            }
        return drawn | super().initial_conditions()

    @property
    def hold_from_step(self) -> int:
        """The hold is the episode's last fifth, and begins with this step."""
        return self.max_steps - max(1, self.max_steps // 5) + 1

    @property
    def settled_by_step(self) -> int:
        """An episode holds if it has settled by this step: the start of the hold, or of any earlier burn."""
        return min(self.hold_from_step, self.craft.burn.from_step) if self.craft.has_burn else self.hold_from_step

    def begin(self, rows: Array, draws: Array, options: Options) -> None:
        self.place(rows, draws, options, unit(self.start_draws(draws)))
        if "torque_factor" in options or "added_delay_s" in options:
            ones = np.ones(len(rows))
            self.plant.alter(rows, option(options, "torque_factor", ones), option(options, "added_delay_s", 0 * ones))
        self.tally[rows], self.commands[rows], self.delivered[rows], self.sums[rows] = 0.0, 0.0, 0.0, 0.0
        self.observation[rows, 3] = self.measured[rows, 3]
        self._observe(rows)
        if self.craft.modes:
            bodies = self.plant.truth.bodies[rows]
            nominal = (bodies == self.craft.body).all()
            self.swing_maps[rows] = self.craft.free_modes.swing_map if nominal else swing_maps(bodies)
        open_tallies(rows, self.errors, self.swing_maps, self._limits, self._tallies)
        if self.mission:
            self.mission.note_guardable(rows)

    def aim(self, rows: Array, options: Options) -> None:
        if self.mission:
            self.mission.begin(rows, self.streams, "quaternion" in options)

    def _observe(self, rows: Array) -> None:
        _observe(rows, self.state, self.measured, self.software.sensed.size, self.observation)
        if self.mission:
            self.mission.follow(rows, self.steps, self.observation)

    def advance(self, previous_action: Array) -> None:
        if self.driver:
            allocated = self.driver.command(self.measurement, self.action)
            self.commands = np.ascontiguousarray(allocated[:, COMMANDS:])
            self.delivered = allocated[:, :COMMANDS] / self.craft.max_torque_nm
        else:
            self.commands, self.delivered = np.ascontiguousarray(self.action), self.commanded
        self.fly(self.commands)
        self._observe(self.all_rows)
        truth, actions = self.plant.truth, (self.commanded, previous_action, self.delivered)
        bodies = truth.bodies, self.swing_maps
        step = Step(self.errors, *bodies, *actions, truth.propellant_kg, self.steps, self.hold_from_step)
        self._score(step, self._limits, self._weights, self._tallies, (self.rewards, self.sums, self.terminated))

    def measure(self) -> dict[str, Array]:
        tally = self._tallies
        self._warn_if_overbent()
        converged = (tally["settled_step"] <= self.steps) & ~self.terminated
        on_time = converged & (tally["settled_step"] * self.period_s <= self.craft.deadline_s)
        return {
            "converged": converged,
            "held": converged & (tally["settled_step"] <= self.settled_by_step),
            "settling_time_s": np.where(converged, tally["settled_step"], self.max_steps) * self.period_s,
            **({ON_TIME.name: on_time} if self.craft.has_deadline else {}),
            "peak_rate_deg_s": np.degrees(tally["peak_rate_rad_s"]),
            "peak_wheel_momentum": tally["peak_wheel_share"],
            "final_angle_deg": self.error_deg(),
            "best_angle_deg": np.degrees(tally["best_angle_rad"]),
            "swing_deg": np.degrees(tally["hold_swing_rad"]),
            "base_reward": tally["base_sum"],
            "torque_variation": tally["torque_variation"],
            **{name: tally[name] for name in ("axis_effort_nms", "effort_nms", "hold_effort_nms", "propellant_kg")},
            **{name: values for part in self.craft.parts for name, values in part.measure(self.plant.truth).items()},
            **(self.mission.measure() if self.mission else {}),
        }

    def _warn_if_overbent(self) -> None:
        """Training, tuning and the search for margins go too far on purpose."""
        probing = self.settings.reserve or self.settings.still or self.plant.altered
        if self.craft.structure and not probing and self.plant.truth.stack["peak_bend"].max() > 1:
            warnings.warn(
                f"Under one of the controllers, a joint turned by over {np.degrees(LARGEST_TURN_RAD):g}°, or a tank's "
                "mass moved further than the stack's radius of gyration. The equations are for small deflections, so "
                "those episodes are not reliable. Check the stiffness and the frequencies, or lower max_torque.",
                stacklevel=1,
            )

    def term_sums(self, rows: Array) -> dict[str, float]:
        return dict(zip(NAMES, self.sums[rows, 1].sum(axis=0).tolist(), strict=True)) | super().term_sums(rows)

    @property
    def manoeuvre_steps(self) -> float:
        return self.craft.manoeuvre_s / self.period_s

    def arrivals(self) -> tuple[Array, Array]:
        craft, weights = self.craft, self._weights[1]
        proof_steps = max(SHORTEST_PROOF_STEPS, PROOF_SHARE * self.manoeuvre_steps if craft.modes else 0)
        arrived = self.steps - self._tallies["settled_step"] >= proof_steps
        left_s = np.maximum(self._stated_steps - self.steps, 0) * self.period_s
        holding_s = cost_of_holding_s(craft, self.state, self.plant.truth.bodies, left_s)
        return arrived, -weights.time * weights.price_s * holding_s / craft.manoeuvre_s

    def angle_rad(self) -> Array:
        return self._tallies["angle_rad"]

    def error_deg(self) -> Array:
        return np.degrees(self.angle_rad())

    def signals(self) -> dict[str, Array]:
        return {
            **super().signals(),
            **columns("q{}", self.errors, "xyzw"),
            **columns("rate_{}_deg_s", np.degrees(self.errors[:, RATE:])),
            **columns("torque_{}_nm", self.delivered * self.craft.max_torque_nm),
            "angle_deg": self.error_deg(),
            **({SWING.name: np.degrees(self._tallies["swing_rad"])} if self.craft.modes else {}),
            **(self.mission.signals(self.steps) if self.mission else {}),
            **(health_signals(self.craft, self.plant.truth, self.intake) if self.intake else {}),
        }

    def panels(self) -> list[Panel]:
        panels, swing_deg = super().panels(), self.settings.spacecraft.requirement.swing_deg
        if self.craft.modes:
            panels.append(Panel(SWING.label, [SWING.name], limit=swing_deg, log=True))
        if self.mission:
            panels += self.mission.panels()
        if self._identifies:
            panels += health_panels(self.craft, self.software.hardware_side(True)[0])
        if self.software.estimator.calibrates:
            panels += calibration_panels(self.craft)
        return panels

    def description(self) -> dict[str, str]:
        named = {"Name": self.settings.spacecraft.name} if self.settings.spacecraft.name else {}
        return named | super().description()


@kernel
def _observe(rows: Array, states: Array, measured: Array, sensed: int, observation: Array) -> None:
    wheels = measured.shape[1] - MODES
    last = sensed - wheels - 1
    for row in rows:
        observation[row, last] = observation[row, 3]
        for i in range(last):
            observation[row, i] = measured[row, i] if i < MODES else states[row, i]
        for wheel in range(wheels):
            observation[row, last + 1 + wheel] = measured[row, MODES + wheel]
