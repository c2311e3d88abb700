"""Post-capture attitude control: slew from any attitude to the target, and stay there."""

import warnings
from dataclasses import replace

import numpy as np

from adr.control.actuation.applied import torque_per_command
from adr.control.actuation.driver import Driver
from adr.control.actuation.skeleton import COMMANDS
from adr.control.flight_software import BRAKING_LAWS, ESTIMATORS, LAWS, OBSERVATIONS, FlightSoftware
from adr.control.laws.monitor import monitor_stage
from adr.control.layouts import Signals
from adr.control.pipeline import Pipeline, Stage
from adr.control.policy import Law, Policy
from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array, Bound, blank_rows, kernel, records
from adr.dynamics.swing import swing_maps
from adr.envs.problem import Problem, load_option
from adr.envs.task import Metric, Options, Panel, columns, option, unit
from adr.envs.tasks._attitude.task import AttitudeTask, Sizes
from adr.envs.tasks.capture.frequency import frequency_response
from adr.envs.tasks.capture.health import calibration_panels, calibration_signals, health_panels, health_signals
from adr.envs.tasks.capture.mission import GUARDABLE, Mission, mission_layout
from adr.envs.tasks.capture.rewards import NAMES, limits_of, weights_of
from adr.envs.tasks.capture.scoring import TALLY, Step, cost_of_holding_s, open_tallies, score
from adr.envs.tasks.capture.settings import CaptureSettings
from adr.spacecraft.failures import ACTUATOR, STEP, warn_if_crippling
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.burn import NO_BURN
from adr.spacecraft.structure.links import LARGEST_TURN_RAD
from adr.spacecraft.swing_limit import warn_if_out_of_reach
from adr.spacecraft.uncertainty import UncertaintySettings

ENVISAT_MANOEUVRE_STEPS = 75  # which the recipe's discount was tuned for
SHORTEST_PROOF_STEPS, PROOF_SHARE = 4, 0.2  # of a manoeuvre, in which a vibration would bring a relapse
PROPELLANT = Metric("propellant_kg", "Propellant (kg)")
WHEEL_MOMENTUM = Metric("peak_wheel_momentum", "Peak wheel momentum")
SWING = Metric("swing_deg", "Swing (°)")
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
    controllers, observations, estimators = tuple(LAWS), tuple(OBSERVATIONS), tuple(ESTIMATORS)
    reset_options = (*AttitudeTask.reset_options, "wheel_speeds", "torque_factor", "added_delay_s")
    probes = {"frequency": frequency_response}
    takes_spacecraft = True
    conventions = {
        "Frames": "The quaternion is Hamilton's, scalar last, and turns a vector from body axes into the target's, "
        "which are inertial. Four zeros mean that the tracker has no fix. Rates and torques are in body axes, and "
        "a wheel's speed is relative to the body, positive about its axis. A pulse starts with its period."
    }
    state_arrays = (
        *("tally", "actuation_memory", "intake_memory", "intake_output", "mission_record", "sums", "swing_maps"),
    )

    def __init__(self, problem: Problem, count: int) -> None:
        self.settings = settings = CaptureSettings.parse(problem.env, "env")
        craft = settings.spacecraft.build()
        features = OBSERVATIONS.get(problem.observation.name, OBSERVATIONS[settings.default_observation])
        gains = settings.pd, settings.pd_tuned or {}, settings.guide or {}, settings.lqr or {}
        self.software = FlightSoftware(settings.spacecraft, craft, problem.estimator, features, *gains)
        measurements, steps = self.software.sensed + craft.mission, settings.spacecraft.episode_steps(craft)
        sizes = Sizes(measurements.size, 4, steps, settings.substeps or craft.substeps(2))
        super().__init__(problem, count, settings, craft, sizes)
        self.mission = Mission(craft, self.plant, steps, measurements) if craft.mission.size else None
        self.errors = self.mission.errors if self.mission else self.errors
        self.mission_record = self.mission.rows if self.mission else np.zeros((count, 0))
        self._describe()
        paces = {"time_unit": 1 / craft.time_unit_s, "manoeuvre": ENVISAT_MANOEUVRE_STEPS / craft.manoeuvre_s}
        self.discount_exponent = min(1.0, craft.period_s * paces[settings.horizon])
        self._weights = weights_of(load_option("reward", "shaped"), craft), weights_of(problem.reward, craft)
        self._limits, self._stated_steps = limits_of(craft), sizes.max_steps
        self._score = Bound(score)
        self.tally = blank_rows(count, TALLY)
        self.sums = np.zeros((count, 2, len(NAMES)))  # of each reward term, as `returns` has the totals
        self.swing_maps = np.repeat(craft.free_modes.swing_map[None], count, axis=0)  # of each true body
        self._tallies = records(self.tally, TALLY)
        self._identifies, self.delivered = self.software.estimator.identifies, np.zeros((count, 3))
        self._fit(self._identifies)

    def _describe(self) -> None:
        craft = self.craft
        hardware: tuple[Metric, ...] = (PROPELLANT,) * bool(craft.thruster_count) + (WHEEL_MOMENTUM,) * bool(
            craft.wheel_count
        )
        hardware += tuple(Metric(*own) for part in craft.parts for own in part.measures())
        leading = (
            LEADING_METRICS + (SWING,) * bool(craft.modes) + hardware + (self.mission.metrics if self.mission else ())
        )
        self.metrics = leading + FURTHER_METRICS + (GUARDABLE,) * bool(craft.cone_count)
        self.headline_count = len(leading) + craft.ideal
        modal = "the modal displacements and their rates, " * self.software.observation.sees_modes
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
        law = self.software.observation.law
        self.laws = ("lqr",) if law == "lqr" or (craft.limits_swing and not law) else BRAKING_LAWS
        guided = law == "guide" and self.problem.estimator["name"] != "none"
        self.unlisted = () if self.settings.guide and guided else ("guide",)
        if craft.hardware_count:
            listed = ", then ".join(f"{width} {name}" for name, width in craft.commands.widths.items())
            self.command_unit = f"{listed}, in the order of the spacecraft file"

    def real_craft(self) -> Spacecraft:
        craft = replace(self.craft, uncertainty=UncertaintySettings()) if self.settings.exact else self.craft
        craft = self.settings.reserve.widen(craft) if self.settings.reserve else craft
        return replace(craft, orbit_rad_s=0.0, burn=NO_BURN) if self.settings.still else craft

    def real_magnitudes(self) -> dict[str, float]:
        least = self.settings.reserve.wrong_model if self.settings.reserve else 0.0
        return self.magnitudes | {"wrong_model": max(least, self.magnitudes.get("wrong_model", 0.0))}

    def warn(self) -> None:
        if self.craft.limits_swing:
            warn_if_out_of_reach(self.craft)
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

    def _fit(self, identifies: bool, software: FlightSoftware | None = None) -> None:
        """Give the hardware its actuation, which may guard and allocate by what it identifies."""
        self._fitted = software or self.software
        intake, actuation = self._fitted.hardware_side(identifies)
        self.driver = actuation and Driver(actuation, intake, (self.observation_size, self.action_size), self.count)
        self.intake = self.driver.intake if self.driver else None
        none = np.zeros((self.count, 0))
        self.actuation_memory = self.driver.memory if self.driver else none
        self.intake_memory = self.intake.memory[0] if self.intake else none

    @property
    def intake_output(self) -> Array:
        return self.intake.latest if self.intake else np.zeros((self.count, 0))

    def software_of(self, pipeline: Pipeline) -> FlightSoftware:
        """A controller that flies a changed spacecraft still guards and allocates by the model that it was made for."""
        own, ours = getattr(pipeline.made_by, "software", None), self.software
        if own is None or (own.stated, own.pulses) == (ours.stated, ours.pulses):
            return ours
        alike = (own.craft.wheel_count, own.craft.thruster_count, own.craft.mission.widths, own.sensed.widths)
        return (
            own
            if alike
            == (self.craft.wheel_count, self.craft.thruster_count, self.craft.mission.widths, ours.sensed.widths)
            else ours
        )

    def equip(self, pipeline: Pipeline) -> Pipeline | None:
        identifies = bool(pipeline.stages) and pipeline.stages[0].identifies
        software = self.software_of(pipeline)
        if identifies != bool(self.intake) or software is not self._fitted:
            self._fit(identifies, software)
            self.take_in(self.all_rows)
        return self.intake

    def equip_for_any(self) -> None:
        craft = self.craft
        needed = craft.debris_count > 1 if craft.has_jointed_parts else craft.calls_for_identification
        if self.problem.estimator["name"] == "none" and needed:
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

    def take_in(self, rows: Array | None) -> None:
        if self.driver:
            if rows is not None:
                self.driver.forget(rows)
            self.driver.take_in(self.measurement, self.action, rows)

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
        held_from = min(self.hold_from_step, self.craft.burn.from_step) if self.craft.has_burn else self.hold_from_step
        return {
            "converged": converged,
            "held": converged & (tally["settled_step"] <= held_from),
            "settling_time_s": np.where(converged, tally["settled_step"], self.max_steps) * self.period_s,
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
        proof_steps = max(SHORTEST_PROOF_STEPS, PROOF_SHARE * self.manoeuvre_steps * bool(craft.modes))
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
        swing = Panel(SWING.label, [SWING.name], limit=self.settings.spacecraft.requirement.swing_deg, log=True)
        panels = super().panels() + [swing] * bool(self.craft.modes) + (self.mission.panels() if self.mission else [])
        if self._identifies:
            panels += health_panels(self.craft, self.software.hardware_side(True)[0])
        if self.software.estimator.calibrates:
            panels += calibration_panels(self.craft)
        return panels

    def estimated_signals(self, pipeline: Pipeline) -> dict[str, Array]:
        found = pipeline.health()
        return calibration_signals(self.craft, self.plant.truth, found) if found else {}

    def actuation_stage(self) -> Stage | None:
        return self.software.hardware_side(self._identifies)[1]

    def command_range(self) -> Array | None:
        return np.concatenate([*self.craft.full_commands.values()]) if self.craft.hardware_count else None

    def action_per_command(self) -> Array:
        return torque_per_command(self.craft) / self.craft.max_torque_nm

    def directions(self) -> dict[str, list[slice]]:
        blocks = self.software.sensed + self.craft.mission
        firsts = range(blocks.at("centres"), blocks.at("centres") + 3 * self.craft.cone_count, 3)
        target = [blocks["target"]] if self.craft.has_target else []
        return {"attitude": [blocks["attitude"]], "target": target, "cone": [slice(at, at + 3) for at in firsts]}

    def monitored(self, pipeline: Pipeline) -> Pipeline:
        stages = []
        for stage in pipeline.stages:
            stages += [stage, monitor_stage(self.craft, stage.parameters.signals)] if stage.is_law else [stage]
        return self.chain(stages)

    def description(self) -> dict[str, str]:
        named = {"Name": self.settings.spacecraft.name} if self.settings.spacecraft.name else {}
        return named | super().description()

    def estimate(self) -> tuple[list[Stage], Signals]:
        stages, blocks = self.software.estimate()
        return stages, Signals.of(blocks)

    def estimate_stages(self) -> tuple[list[Stage], dict[str, slice]]:
        (stages, signals), blocks = self.estimate(), self.software.sensed
        first, count = signals.modes_at, self.craft.modes * bool(signals.modes_at)
        modes = {"modes": slice(first, first + count), "mode_rates": slice(first + count, first + 2 * count)}
        return stages, {
            "quaternion": blocks["attitude"],
            "rate": blocks["rate"],
            **modes,
            "wheel_speeds": blocks["wheel_speeds"],
        }

    def feature_stages(self) -> list[Stage]:
        return self.software.features()

    def controller(self, name: str) -> Policy:
        return Law(self.chain(self.software.after_estimate(LAWS[name])))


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
