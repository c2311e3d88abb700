"""Post-capture attitude control: slew from any attitude to the target, and stay there."""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np

from adr.control.actuation.driver import Driver
from adr.control.actuation.identified import Identified
from adr.control.actuation.stage import COMMANDS
from adr.control.features import pointing_stage
from adr.control.laws.braking import FIRST_GUESS, Gains, braking_stage
from adr.control.laws.guide import guide_stage
from adr.control.laws.pid import derived_gains, pid_stage
from adr.control.laws.steering import REACH, steering_stage
from adr.control.pipeline import Pipeline, Stage
from adr.control.policy import Law, Policy
from adr.control.sensing.adaptive_model import AdaptiveSettings
from adr.control.signals import Signals
from adr.control.target_frame import target_stage
from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array, Bound, blank_rows, kernel, records
from adr.envs.problem import Problem, load_option
from adr.envs.task import Metric, Options, Panel, columns, option, unit
from adr.envs.tasks._attitude.task import AttitudeTask, Sizes
from adr.envs.tasks.capture.controllers import adaptive_estimate, hardware_side, leading_stage, three_parameter_stage
from adr.envs.tasks.capture.frequency import frequency_response
from adr.envs.tasks.capture.hardware_view import (
    command_layout,
    hardware_panels,
    hardware_signals,
    health_panels,
    health_signals,
)
from adr.envs.tasks.capture.mission import GUARDABLE, Mission, mission_layout
from adr.envs.tasks.capture.scoring import TALLY, Limits, RewardSettings, Step, cost_of_holding_s, open_tallies, score
from adr.envs.tasks.capture.settings import CaptureSettings, GainsByEstimator
from adr.errors import UserError
from adr.spacecraft.burn import NO_BURN
from adr.spacecraft.failures import ACTUATOR, STEP, warn_if_crippling
from adr.spacecraft.model import Spacecraft

ENVISAT_MANOEUVRE_STEPS = 75  # which the recipe's discount was tuned for
SHORTEST_PROOF_STEPS, PROOF_SHARE = 4, 0.2  # of a manoeuvre, in which a vibration would bring a relapse
PROPELLANT = Metric("propellant_kg", "Propellant (kg)")
WHEEL_MOMENTUM = Metric("peak_wheel_momentum", "Peak wheel momentum")
LEADING_METRICS = (
    Metric("converged", "Converged", +1, is_rate=True),
    Metric("held", "Held", +1, is_rate=True),
    Metric("settling_time_s", "Settling (s)"),
    Metric("axis_effort_nms", "Axis effort (N·m·s)"),
    Metric("hold_effort_nms", "Hold effort (N·m·s)"),
    Metric("peak_rate_deg_s", "Peak rate (°/s)"),
)
FURTHER_METRICS = (
    Metric("final_angle_deg", "Final angle (°)"),
    Metric("effort_nms", "Effort (N·m·s)"),
    Metric("best_angle_deg", "Best angle (°)"),
    Metric("base_reward", "Base reward", +1),
    Metric("torque_variation", "Torque variation"),
)


class PostCapture(AttitudeTask):
    metrics: tuple[Metric, ...] = LEADING_METRICS + FURTHER_METRICS
    ranking = ("held", "converged", "settling_time_s")
    objective = "settling_time_s"
    tie_break = "base_reward"  # the whole reward would favour a failing agent that does nothing
    controllers = ("pd", "pd_tuned", "guide")
    observations = ("quaternion", "euler", "mrp", "full", "scaled", "guided", "steering")
    estimators = (*AttitudeTask.estimators, "adaptive", "identifying")
    reset_options = (*AttitudeTask.reset_options, "wheel_speeds", "torque_factor", "added_delay_s")
    probes = {"frequency": frequency_response}
    takes_spacecraft = True
    conventions = {
        "Frames": "The quaternion is Hamilton's, scalar last, and turns a vector from body axes into the target's, "
        "which are inertial. Four zeros mean that the tracker has no fix. Rates and torques are in body axes, and "
        "a wheel's speed is relative to the body, positive about its axis. A pulse starts with its period."
    }
    state_arrays = ("tally", "actuation_memory", "intake_memory", "intake_output", "mission_record")

    def __init__(self, problem: Problem, count: int) -> None:
        self.settings = settings = CaptureSettings.parse(problem.env, "env")
        craft = settings.spacecraft.build()
        self._sees_modes = problem.observation.name == "full"
        if self._sees_modes and not craft.modes:
            raise UserError("observation=full needs modal states, and this model is rigid. Use env=flexible.")
        if "modal" in problem.perturb and not craft.modes:
            raise UserError("perturb=modal needs flexible modes, and this model is rigid. Use env=flexible.")
        self._sensed = 8 + 2 * craft.modes * self._sees_modes + craft.wheel_count
        sizes = Sizes(
            self._sensed + craft.mission_size,
            4,
            settings.spacecraft.episode_steps(craft),
            settings.substeps or craft.substeps(2),
        )
        super().__init__(problem, count, settings, craft, sizes)
        self.mission = Mission(craft, self.plant, sizes.max_steps) if craft.mission_size else None
        self.errors = self.mission.errors if self.mission else self.state
        self.mission_record = self.mission.rows if self.mission else np.zeros((count, 0))
        self._describe()
        paces = {"time_unit": 1 / craft.time_unit_s, "manoeuvre": ENVISAT_MANOEUVRE_STEPS / craft.manoeuvre_s}
        self.discount_exponent = min(1.0, craft.period_s * paces[settings.horizon])
        published, own = (
            RewardSettings.parse(load_option("reward", "shaped")),
            RewardSettings.parse(problem.reward, "reward"),
        )
        self._weights = published.weights(craft), own.weights(craft)
        self._limits, self._stated_steps = _limits_of(craft), sizes.max_steps
        self._score = Bound(score)
        self.tally = blank_rows(count, TALLY)
        self._tallies = records(self.tally, TALLY)
        self._identifies = problem.estimator["name"] == "identifying"
        self._fit(self._identifies)
        self.commands, self.delivered = np.zeros((count, craft.hardware_count or 3)), np.zeros((count, 3))

    def _describe(self) -> None:
        craft = self.craft
        hardware = (PROPELLANT,) * bool(craft.thruster_count) + (WHEEL_MOMENTUM,) * bool(craft.wheel_count)
        leading = LEADING_METRICS + hardware + (self.mission.metrics if self.mission else ())
        self.metrics = leading + FURTHER_METRICS + (GUARDABLE,) * bool(craft.cone_count)
        self.headline_count = len(leading) + craft.ideal
        modal = "the modal displacements and their rates, " * self._sees_modes
        wheels = f", {craft.wheel_count} wheel speeds in rad/s" * bool(craft.wheel_count)
        attitude = "inertial attitude" if craft.has_target else "error"
        self.observation_layout = (
            f"{attitude} quaternion (x, y, z, w), body rate in rad/s, {modal}the previous w{wheels}"
        )
        self.observation_layout += mission_layout(craft)
        if craft.has_target:
            self.conventions = {
                "Frames": self.conventions["Frames"].replace("the target's, which are inertial", "inertial ones")
            }
        guided = self.problem.observation.name in ("guided", "steering") and self.problem.estimator["name"] != "none"
        self.unlisted = () if self.settings.guide and guided else ("guide",)
        if craft.hardware_count:
            self.command_unit = command_layout(craft)

    def real_craft(self) -> Spacecraft:
        craft = self.settings.reserve.widen(self.craft) if self.settings.reserve else self.craft
        return replace(craft, orbit_rad_s=0.0, burn=NO_BURN) if self.settings.still else craft

    def warn(self) -> None:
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
        return drawn

    @cached_property
    def _stated(self) -> str:
        return self.settings.spacecraft.model_dump_json()

    def _fit(self, identifies: bool) -> None:
        """Give the hardware its actuation, which may guard and allocate by what it identifies."""
        intake, actuation = hardware_side(self._stated, self.observation_size, identifies)
        self.driver = actuation and Driver(actuation, intake, (self.observation_size, self.action_size), self.count)
        self.intake = self.driver.intake if self.driver else None
        none = np.zeros((self.count, 0))
        self.actuation_memory = self.driver.memory if self.driver else none
        self.intake_memory = self.intake.memory[0] if self.intake else none

    @property
    def intake_output(self) -> Array:
        return self.intake.latest if self.intake else np.zeros((self.count, 0))

    def equip(self, pipeline: Pipeline) -> Pipeline | None:
        identifies = bool(pipeline.stages) and isinstance(pipeline.stages[0].parameters, Identified)
        if identifies != bool(self.intake):
            self._fit(identifies)
            self._take_in(self.all_rows)
        return self.intake

    def equip_for_any(self) -> None:
        if self.problem.estimator["name"] == "none" and self.craft.calls_for_identification:
            self._fit(identifies=True)

    @property
    def hold_from_step(self) -> int:
        """The first step of the episode's last fifth."""
        return self.max_steps - max(1, self.max_steps // 5) + 1

    def begin(self, rows: Array, draws: Array, options: Options) -> None:
        self.place(rows, draws, options, unit(self.start_draws(draws)))
        if "torque_factor" in options or "added_delay_s" in options:
            ones = np.ones(len(rows))
            self.plant.alter(rows, option(options, "torque_factor", ones), option(options, "added_delay_s", 0 * ones))
        self.tally[rows], self.commands[rows], self.delivered[rows] = 0.0, 0.0, 0.0
        self.observation[rows, 3] = self.measured[rows, 3]
        self._observe(rows)
        open_tallies(rows, self.errors, self._limits, self._tallies)
        if self.mission:
            self.mission.note_guardable(rows)
        self._take_in(rows)

    def aim(self, rows: Array, options: Options) -> None:
        if self.mission:
            self.mission.begin(rows, self.streams, "quaternion" in options)

    def _take_in(self, rows: Array) -> None:
        """These episodes' first measurements."""
        if self.driver:
            self.driver.forget(rows)
            self.driver.take_in(self.observation, self.action, rows)

    def _observe(self, rows: Array) -> None:
        _observe(rows, self.state, self.measured, self._sensed, self.observation)
        if self.mission:
            self.mission.follow(rows, self.steps, self.observation)

    def advance(self, previous_action: Array) -> None:
        if self.driver:
            allocated = self.driver.command(self.observation, self.action)
            self.commands = np.ascontiguousarray(allocated[:, COMMANDS:])
            self.delivered = allocated[:, :COMMANDS] / self.craft.max_torque_nm
        else:
            self.commands = self.delivered = np.ascontiguousarray(self.action)
        self.fly(self.commands)
        self._observe(self.all_rows)
        if self.driver:
            self.driver.take_in(self.observation, self.action)
        truth, actions = self.plant.truth, (self.action, previous_action, self.delivered)
        step = Step(self.errors, truth.bodies, *actions, truth.propellant_kg, self.steps, self.hold_from_step)
        self._score(step, self._limits, self._weights, self._tallies, self.rewards, self.terminated)

    def measure(self) -> dict[str, Array]:
        tally = self._tallies
        converged = (tally["settled_step"] <= self.steps) & ~self.terminated
        held_from = min(self.hold_from_step, self.craft.burn.from_step) if self.craft.has_burn else self.hold_from_step
        return {
            "converged": converged,
            "held": converged & (tally["settled_step"] <= held_from),
            "settling_time_s": np.where(converged, tally["settled_step"], self.max_steps) * self.period_s,
            "peak_rate_deg_s": np.degrees(tally["peak_rate_rad_s"]),
            "peak_wheel_momentum": tally["peak_wheel_share"],
            "final_angle_deg": self.error_deg(),
            "best_angle_deg": np.degrees(tally["best_angle_rad"]),
            "base_reward": tally["base_sum"],
            "torque_variation": tally["torque_variation"],
            **{name: tally[name] for name in ("axis_effort_nms", "effort_nms", "hold_effort_nms", "propellant_kg")},
            **(self.mission.measure() if self.mission else {}),
        }

    @property
    def manoeuvre_steps(self) -> float:
        return self.craft.manoeuvre_s / self.period_s

    def arrivals(self) -> tuple[Array, Array]:
        craft, weights = self.craft, self._weights[1]
        proof_steps = max(SHORTEST_PROOF_STEPS, PROOF_SHARE * self.manoeuvre_steps * bool(craft.modes))
        arrived = self.steps - self._tallies["settled_step"] >= proof_steps
        left_s = np.maximum(self._stated_steps - self.steps, 0) * self.period_s
        holding_s = cost_of_holding_s(craft, self.state, self.plant.truth.bodies, left_s)
        return arrived, -weights.time * weights.price_s * holding_s / craft.manoeuvre_s

    def error_deg(self) -> Array:
        return np.degrees(self._tallies["angle_rad"])

    def signals(self) -> dict[str, Array]:
        at = self.intake and self.intake.stages[0].parameters.at
        return {
            **super().signals(),
            **columns("q{}", self.errors, "xyzw"),
            **columns("rate_{}_deg_s", np.degrees(self.errors[:, RATE:])),
            **columns("torque_{}_nm", self.delivered * self.craft.max_torque_nm),
            "angle_deg": self.error_deg(),
            **hardware_signals(self.craft, self.plant.truth, self.commands),
            **(self.mission.signals(self.steps) if self.mission else {}),
            **(health_signals(self.craft, self.plant.truth, self.intake_output, at) if at else {}),
        }

    def panels(self) -> list[Panel]:
        panels = super().panels() + hardware_panels(self.craft) + (self.mission.panels() if self.mission else [])
        if self._identifies:
            panels += health_panels(self.craft, bool(self.estimate()[0][0].parameters.model.at.centre))
        return panels

    def actuation_stage(self) -> Stage | None:
        return hardware_side(self._stated, self.observation_size, self._identifies)[1]

    def command_range(self) -> Array | None:
        pulses_s = np.full(self.craft.thruster_count, self.period_s)
        return np.r_[self.craft.wheels.max_torque_nm, pulses_s] if self.craft.hardware_count else None

    def description(self) -> dict[str, str]:
        named = {"Name": self.settings.spacecraft.name} if self.settings.spacecraft.name else {}
        return named | super().description()

    def _filters(self) -> tuple[list[Stage], Signals]:
        craft, sensed = self.craft, self._sensed
        if self.problem.estimator["name"] in ("adaptive", "identifying"):
            intake = hardware_side(self._stated, self.observation_size, self._identifies)[0]
            stages, signals = adaptive_estimate(
                craft, AdaptiveSettings.parse(self.problem.estimator, "estimator"), intake, sensed
            )
        else:
            stages = [stage.carrying(craft.mission_size) for stage in self.estimator_stages(sensed)]
            size = stages[-1].output_size if stages else self.observation_size
            signals = Signals(size, sensed - craft.wheel_count, sensed * bool(stages))
        return stages, signals._replace(modes_at=MODES) if self._sees_modes else signals

    def estimate(self) -> tuple[list[Stage], Signals]:
        """Any estimator and the change to a moving target's frame, and the places in their output."""
        stages, signals = self._filters()
        if self.craft.has_target:
            stage, signals = target_stage(self.craft, signals)
            stages.append(stage)
        return stages, signals

    def feature_stages(self) -> list[Stage]:
        (stages, signals), name = self.estimate(), self.problem.observation.name
        if name == "guided":
            return [
                *stages,
                braking_stage(self.craft, self._gains(self.settings.guide), signals),
                guide_stage(self.craft, signals),
            ]
        if name == "steering":
            gains = self._gains(self.settings.guide)
            return [
                *stages,
                braking_stage(self.craft, gains, signals, REACH),
                steering_stage(self.craft, gains, signals),
            ]
        if name == "scaled":
            return [*stages, pointing_stage(self.craft, signals.modes_at or None)]
        if name in ("euler", "mrp"):
            return [*stages, three_parameter_stage(name == "euler")]
        filters = self._filters()[0]
        return [*filters, leading_stage(self._sensed).carrying(self.craft.mission_size)] if filters else []

    def _gains(self, preferred: GainsByEstimator | None) -> Gains:
        name = self.problem.estimator["name"]
        known = {**(self.settings.pd_tuned or {}), **(preferred or {})}
        return known.get(name, known.get("kalman", FIRST_GUESS))

    def controller(self, name: str) -> Policy:
        stages, signals = self.estimate()
        if name != "pd":
            gains = self._gains(self.settings.guide if name == "guide" else None)
            return Law(self.chain([*stages, braking_stage(self.craft, gains, signals)]))
        return Law(self.chain([*stages, pid_stage(self.craft, self.settings.pd or derived_gains(self.craft), signals)]))


def _limits_of(craft: Spacecraft) -> Limits:
    torques, flow_kg_s = craft.thrusters.torques_nm, craft.thrusters.flow_kg_s
    burn_kg = 0.0
    if craft.thruster_count:
        burn_kg = (
            float((craft.max_torque_nm / np.abs(torques / flow_kg_s[:, None]).max(axis=0)).mean()) * craft.period_s
        )
    return Limits(
        angle_rad=craft.angle_limit_rad,
        rate_rad_s=craft.rate_limit_rad_s,
        abort_rad_s=craft.abort_rad_s,
        energy_j=float(craft.max_torque_nm.min()) * craft.angle_limit_rad,
        period_s=craft.period_s,
        manoeuvre_s=craft.manoeuvre_s,
        unit_s=max(craft.time_unit_s, craft.period_s),
        max_torque_nm=craft.max_torque_nm,
        max_speed_rad_s=craft.wheels.max_speed_rad_s,
        burn_kg=burn_kg,
        shortest=not craft.ideal,
    )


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
