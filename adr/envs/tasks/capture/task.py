"""Post-capture attitude control: slew from any attitude to the target, and stay there."""

from functools import cached_property

import numpy as np

from adr.control.actuation.stage import COMMANDS, actuation_stage, needs_actuation, replay_stage
from adr.control.features import pointing_stage
from adr.control.laws.braking import FIRST_GUESS, Gains, braking_stage
from adr.control.laws.guide import guide_stage
from adr.control.laws.pid import derived_gains, pid_stage
from adr.control.laws.steering import REACH, steering_stage
from adr.control.pipeline import Stage
from adr.control.policy import Law, Policy
from adr.control.sensing.adaptive import adaptive_stage
from adr.control.sensing.adaptive_model import AdaptiveSettings
from adr.control.signals import Signals
from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array, blank_rows, helper, kernel, records
from adr.dynamics.rotations import put, quaternion_at, to_euler, to_mrp
from adr.envs.problem import Problem, load_option
from adr.envs.task import Metric, Options, Panel, columns, option, unit
from adr.envs.tasks._attitude.task import AttitudeTask, Sizes
from adr.envs.tasks.capture.frequency import frequency_response
from adr.envs.tasks.capture.hardware_view import command_layout, hardware_panels, hardware_signals
from adr.envs.tasks.capture.scoring import TALLY, Limits, RewardSettings, Step, cost_of_holding_s, open_tallies, score
from adr.envs.tasks.capture.settings import CaptureSettings, GainsByEstimator
from adr.errors import UserError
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
    observations = ("quaternion", "euler", "mrp", "full", "scaled", "guided", "steering", "relative")
    estimators = (*AttitudeTask.estimators, "adaptive")
    reset_options = (*AttitudeTask.reset_options, "wheel_speeds", "torque_factor", "added_delay_s")
    probes = {"frequency": frequency_response}
    takes_spacecraft = True
    conventions = {
        "Frames": "The quaternion is Hamilton's, scalar last, and turns a vector from body axes into the target's, "
        "which are inertial. Four zeros mean that the tracker has no fix. Rates and torques are in body axes, and "
        "a wheel's speed is relative to the body, positive about its axis. A pulse starts with its period."
    }
    state_arrays = ("tally", "actuation_memory")

    def __init__(self, problem: Problem, count: int) -> None:
        self.settings = settings = CaptureSettings.parse(problem.env, "env")
        craft = settings.spacecraft.build()
        self._sees_modes = problem.observation.name == "full"
        if self._sees_modes and not craft.modes:
            raise UserError("observation=full needs modal states, and this model is rigid. Use env=flexible.")
        if "modal" in problem.perturb and not craft.modes:
            raise UserError("perturb=modal needs flexible modes, and this model is rigid. Use env=flexible.")
        observed = 8 + 2 * craft.modes * self._sees_modes + craft.wheel_count
        sizes = Sizes(observed, 4, settings.spacecraft.episode_steps(craft), settings.substeps or craft.substeps(2))
        super().__init__(problem, count, settings, craft, sizes)
        self._describe()
        paces = {"time_unit": 1 / craft.time_unit_s, "manoeuvre": ENVISAT_MANOEUVRE_STEPS / craft.manoeuvre_s}
        self.discount_exponent = min(1.0, craft.period_s * paces[settings.horizon])
        published, own = (
            RewardSettings.parse(load_option("reward", "shaped")),
            RewardSettings.parse(problem.reward, "reward"),
        )
        self._weights = published.weights(craft), own.weights(craft)
        self._limits, self._stated_steps = _limits_of(craft), sizes.max_steps
        self.tally = blank_rows(count, TALLY)
        self._tallies = records(self.tally, TALLY)
        self._actuation = self.chain([stage] if (stage := self.actuation_stage()) else [])
        self._actuation.allocate(count)
        self.actuation_memory = self._actuation.memory[0] if stage else np.zeros((count, 0))
        self.commands, self.delivered = np.zeros((count, craft.hardware_count or 3)), np.zeros((count, 3))

    def _describe(self) -> None:
        craft = self.craft
        hardware = (PROPELLANT,) * bool(craft.thruster_count) + (WHEEL_MOMENTUM,) * bool(craft.wheel_count)
        self.metrics = LEADING_METRICS + hardware + FURTHER_METRICS
        self.headline_count = len(LEADING_METRICS + hardware) + craft.ideal
        modal = "the modal displacements and their rates, " * self._sees_modes
        wheels = f", {craft.wheel_count} wheel speeds in rad/s" * bool(craft.wheel_count)
        self.observation_layout = f"error quaternion (x, y, z, w), body rate in rad/s, {modal}the previous w{wheels}"
        guided = self.problem.observation.name in ("guided", "steering") and self.problem.estimator["name"] != "none"
        self.unlisted = () if self.settings.guide and guided else ("guide",)
        if craft.hardware_count:
            self.command_unit = command_layout(craft)

    def real_craft(self) -> Spacecraft:
        return self.settings.reserve.widen(self.craft) if self.settings.reserve else self.craft

    @property
    def hold_from_step(self) -> int:
        """The first step of the episode's last fifth."""
        return self.max_steps - max(1, self.max_steps // 5) + 1

    def begin(self, rows: Array, draws: Array, options: Options) -> None:
        self.place(rows, draws, options, unit(self.start_draws(draws)))
        if "torque_factor" in options or "added_delay_s" in options:
            ones = np.ones(len(rows))
            self.plant.alter(rows, option(options, "torque_factor", ones), option(options, "added_delay_s", 0 * ones))
        self.tally[rows], self.actuation_memory[rows], self.commands[rows], self.delivered[rows] = 0.0, 0.0, 0.0, 0.0
        open_tallies(rows, self.state, self._limits, self._tallies)
        self.observation[rows, 3] = self.measured[rows, 3]
        _observe(rows, self.state, self.measured, self.observation)

    def advance(self, previous_action: Array) -> None:
        if self._actuation.stages:
            allocated = self._actuation(self.observation, self.action)
            self.commands = np.ascontiguousarray(allocated[:, COMMANDS:])
            self.delivered = allocated[:, :COMMANDS] / self.craft.max_torque_nm
        else:
            self.commands = self.delivered = np.ascontiguousarray(self.action)
        self.fly(self.commands)
        _observe(self.all_rows, self.state, self.measured, self.observation)
        fleet, actions = self.plant.fleet, (self.action, previous_action, self.delivered)
        step = Step(self.state, fleet.bodies, *actions, fleet.propellant_kg, self.steps, self.hold_from_step)
        score(step, self._limits, self._weights, self._tallies, self.rewards, self.terminated)

    def measure(self) -> dict[str, Array]:
        tally = self._tallies
        converged = (tally["settled_step"] <= self.steps) & ~self.terminated
        return {
            "converged": converged,
            "held": converged & (tally["settled_step"] <= self.hold_from_step),
            "settling_time_s": np.where(converged, tally["settled_step"], self.max_steps) * self.period_s,
            "peak_rate_deg_s": np.degrees(tally["peak_rate_rad_s"]),
            "peak_wheel_momentum": tally["peak_wheel_share"],
            "final_angle_deg": self.error_deg(),
            "best_angle_deg": np.degrees(tally["best_angle_rad"]),
            "base_reward": tally["base_sum"],
            "torque_variation": tally["torque_variation"],
            **{name: tally[name] for name in ("axis_effort_nms", "effort_nms", "hold_effort_nms", "propellant_kg")},
        }

    @property
    def manoeuvre_steps(self) -> float:
        return self.craft.manoeuvre_s / self.period_s

    def arrivals(self) -> tuple[Array, Array]:
        craft, weights = self.craft, self._weights[1]
        proof_steps = max(SHORTEST_PROOF_STEPS, PROOF_SHARE * self.manoeuvre_steps * bool(craft.modes))
        arrived = self.steps - self._tallies["settled_step"] >= proof_steps
        left_s = np.maximum(self._stated_steps - self.steps, 0) * self.period_s
        holding_s = cost_of_holding_s(craft, self.state, self.plant.fleet.bodies, left_s)
        return arrived, -weights.time * weights.price_s * holding_s / craft.manoeuvre_s

    def error_deg(self) -> Array:
        return np.degrees(self._tallies["angle_rad"])

    def signals(self) -> dict[str, Array]:
        return {
            **super().signals(),
            **columns("torque_{}_nm", self.delivered * self.craft.max_torque_nm),
            "angle_deg": self.error_deg(),
            **hardware_signals(self.craft, self.plant.fleet, self.commands),
        }

    def panels(self) -> list[Panel]:
        return super().panels() + hardware_panels(self.craft)

    @cached_property
    def _actuation_stage(self) -> Stage | None:
        return actuation_stage(self.craft) if needs_actuation(self.craft) else None

    def actuation_stage(self) -> Stage | None:
        return self._actuation_stage

    def command_range(self) -> Array | None:
        pulses_s = np.full(self.craft.thruster_count, self.period_s)
        return np.r_[self.craft.wheels.max_torque_nm, pulses_s] if self.craft.hardware_count else None

    def description(self) -> dict[str, str]:
        named = {"Name": self.settings.spacecraft.name} if self.settings.spacecraft.name else {}
        return named | super().description()

    def estimate(self) -> tuple[list[Stage], Signals]:
        """The estimator, if there is one, and the places in its output."""
        size, name = self.observation_size, self.problem.estimator["name"]
        if name == "adaptive":
            settings, actuation = AdaptiveSettings.parse(self.problem.estimator, "estimator"), self.actuation_stage()
            stages = [replay_stage(actuation, size)] if actuation else []
            stages.append(adaptive_stage(self.craft, settings, size, allocated=bool(actuation)))
        else:
            stages = self.estimator_stages(size)
        estimated = stages[-1].output_size if stages else size
        modes_at = MODES if self._sees_modes else size if stages else 0
        return stages, Signals(
            estimated, size - self.craft.wheel_count, modes_at, (estimated - 5) * (name == "adaptive")
        )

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
            return [*stages, pointing_stage(self.craft, self.observation_size if stages else None)]
        if name in ("euler", "mrp"):
            return [*stages, Stage(_three_parameter, name == "euler", 7)]
        return [*stages, Stage(_leading, 0, self.observation_size)] if stages else []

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


@helper
def _leading(inputs: Array, action: Array, memory: Array, unused: int, work: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = inputs[i]


@helper
def _three_parameter(inputs: Array, action: Array, memory: Array, euler: bool, work: Array, out: Array) -> None:
    attitude = quaternion_at(inputs, 0)
    put(out, 0, to_euler(attitude) if euler else to_mrp(attitude))
    put(out, 3, quaternion_at(inputs, RATE))  # the rate and the previous q₄


@kernel
def _observe(rows: Array, states: Array, measured: Array, observation: Array) -> None:
    wheels = measured.shape[1] - MODES
    last = observation.shape[1] - wheels - 1
    for row in rows:
        observation[row, last] = observation[row, 3]
        for i in range(last):
            observation[row, i] = measured[row, i] if i < MODES else states[row, i]
        for wheel in range(wheels):
            observation[row, last + 1 + wheel] = measured[row, MODES + wheel]
