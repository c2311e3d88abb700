"""What the attitude tasks share: a plant, its reset options, the estimators and the picture."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from adr.control.pipeline import Stage
from adr.control.sensing.kalman import KalmanSettings, kalman_stage
from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array
from adr.dynamics.rotations import angle, shortest
from adr.envs.problem import Problem
from adr.envs.task import EnvSettings, Options, Panel, Task, columns, option
from adr.envs.tasks._attitude.own_draws import QUATERNION_TOLERANCE, canonical, change_episodes
from adr.envs.tasks._attitude.scene import attitude_scene
from adr.errors import UserError
from adr.spacecraft.description import describe
from adr.spacecraft.drawn_model import MODEL_VALUES, DrawnModel
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.perturbations import PERTURBATIONS, acting_magnitudes
from adr.spacecraft.plant import Plant

LOAD_OPTIONS = ("inertial_torque", "sine_torque", "sine_rad_s", "kick_torque", "kick_time_s")


class Sizes(NamedTuple):
    observation: int
    start_draws: int
    max_steps: int
    substeps: int


class AttitudeTask(Task):
    estimators: ClassVar[tuple[str, ...]] = ("none", "kalman")
    perturbations = tuple(PERTURBATIONS)
    takes_torque = offers_model = True
    measures_quaternion = True  # at the start of its observation
    reset_options: ClassVar[tuple[str, ...]] = ("quaternion", "rate", "modes", "inertia_factor", *LOAD_OPTIONS)

    def __init__(self, problem: Problem, count: int, settings: EnvSettings, craft: Spacecraft, sizes: Sizes) -> None:
        if not (craft.ideal or self.takes_spacecraft):
            raise UserError(f"env={settings.name} flies an ideal torque. For hardware or uncertainty, use env=rigid.")
        if craft.limits_swing and not self.takes_spacecraft:
            raise UserError(f"env={settings.name} does not judge the swing. Drop swing_deg, or use env=quiet.")
        self.craft = craft
        counts = {"observation_size": sizes.observation, "action_size": 3, "max_steps": sizes.max_steps}
        super().__init__(problem, count, settings, draw_size=0, period_s=craft.period_s, **counts)
        self.uncertainties = ("inertia_scaling", "inertia_rotation", "torque_misalignment", "torque_scaling")
        self.uncertainties += ("modal",) if craft.modes else ()
        self.command_low, self.command_high = -craft.max_torque_nm, craft.max_torque_nm
        self.acting_magnitudes = acting_magnitudes(self.real_magnitudes(), self.default_magnitudes, craft)
        self.plant = Plant(
            self.real_craft(), count, self.acting_magnitudes, sizes.substeps, sizes.start_draws, sizes.max_steps
        )
        self.can_lose_fix = craft.sensors.tracker_max_rate_rad_s < np.inf
        self.states_uncertainty = any(value for _, value in craft.uncertainty) or craft.debris_count > 1
        self.draw_size, self.all_rows = self.plant.draws.size, np.arange(count)
        self.commands = np.zeros((count, craft.hardware_count or 3))
        self.state, self.measured = self.plant.arrays.state, self.plant.arrays.measured
        self.errors = self.state  # with the attitude and the rate relative to the target
        vars(self).update({name: array for name, array in self.plant.arrays._asdict().items() if name != "queue"})
        self.redrawn = self.plant.redrawn
        self.state_arrays = (*self.state_arrays, *self.plant.arrays._fields, "redrawn")

    @property
    def queue(self) -> Array:
        """These commands are on their way. The plant replaces this array when a reset adds delay."""
        return self.plant.arrays.queue

    def state_layouts(self) -> dict[str, Any]:
        return {"loads": self.plant.truth.loads.dtype, "stack": self.plant.truth.stack.dtype}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.plant.allow_delay(len(state["arrays"].get("queue", ())) * self.period_s)
        super().load_state_dict(state)

    def real_craft(self) -> Spacecraft:
        """Return the spacecraft that the episodes are drawn around. Controllers know only `craft`."""
        return self.craft

    def real_magnitudes(self) -> dict[str, float]:
        """Return the perturbations that the episodes meet."""
        return self.magnitudes

    def scale_magnitudes(self, magnitudes: Mapping[str, float]) -> dict[str, float]:
        """Carry the magnitudes that have units from Envisat to this spacecraft."""
        return {name: value * PERTURBATIONS[name].unit(self.craft) for name, value in magnitudes.items()}

    def start_draws(self, draws: Array) -> Array:
        return self.plant.named(draws)["task"]

    def place(self, rows: Array, draws: Array, options: Options, attitude: Array) -> None:
        """Draw the spacecraft of new episodes, put them at `attitude` unless the options differ, and measure."""
        attitude = option(options, "quaternion", attitude)
        if (np.abs(np.linalg.norm(attitude, axis=1) - 1) > QUATERNION_TOLERANCE).any():
            raise UserError("The start quaternion is far from unit length. Give qx, qy, qz, qw of a rotation.")
        self.plant.draw(rows, draws, option(options, "inertia_factor", np.ones(len(rows))), self.streams)
        self.state[rows, :RATE] = canonical(attitude)
        for own_part in self.drawing_parts:
            change_episodes(self.plant, rows, own_part)
        if self.drawing_parts and "quaternion" in options:
            self.state[rows, :RATE] = canonical(attitude)
        blocks = self.craft.state
        modes = slice(blocks["modes"].start, blocks["mode_rates"].stop)
        for name, part in (("rate", blocks["rate"]), ("modes", modes), ("wheel_speeds", blocks["wheel_speeds"])):
            if name in options:
                self.state[rows, part] = option(options, name, self.state[rows, part])
        for name in options.keys() & LOAD_OPTIONS:
            self.plant.truth.loads[name][rows] = option(options, name, self.plant.truth.loads[name][rows])
        self.aim(rows, options)
        self.plant.sense(rows, self.steps, self.streams)

    def initial_conditions(self) -> dict[str, Array]:
        start = {
            "initial_angle_deg": np.array(self.signals()["angle_deg"]),
            "initial_rate_deg_s": np.degrees(np.linalg.norm(self.errors[:, RATE:MODES], axis=1)),
        }
        varied = MODEL_VALUES if self.drawing_parts else self.plant.varied_values()
        drawn = DrawnModel(self.craft, self.plant.truth).columns(varied)
        return start | drawn | ({"redrawn": 1.0 * self.redrawn} if self.plant.drawing.may_redraw else {})

    def scale_errors(self, size: float) -> None:
        """From now on, meet `wrong_model` and the spacecraft's uncertainty at this multiple of their sizes."""
        craft, magnitudes = self.real_craft(), self.real_magnitudes()
        magnitudes = magnitudes | {"wrong_model": size * magnitudes.get("wrong_model", 0.0)}
        self.acting_magnitudes = acting_magnitudes(magnitudes, self.default_magnitudes, craft)
        self.plant.set_errors(replace(craft, uncertainty=craft.uncertainty.scaled(size)), self.acting_magnitudes)

    def aim(self, rows: Array, options: Options) -> None:
        """Turn these new states, which are relative to the target, into inertial ones."""

    def fly(self, commands: Array) -> None:
        """Fly one control period, and take its measurements."""
        self.plant.fly(commands, self.steps, self.streams)
        self.plant.sense(self.all_rows, self.steps, self.streams)

    def push(self, torque_nm: Array) -> None:
        self.plant.truth.loads["body_torque"] = torque_nm

    def true_values(self) -> dict[str, Callable[[], Array]]:
        state = self.craft.state.split(self.errors)
        values = {name: partial(state.__getitem__, name) for name in ("rate", "modes", "mode_rates", "wheel_speeds")}
        model = DrawnModel(self.craft, self.plant.truth)
        values |= {name: partial(getattr, model, name) for name in MODEL_VALUES}
        return {"quaternion": lambda: state["attitude"], "angle": self.angle_rad, **values}

    def angle_rad(self) -> Array:
        return angle(shortest(self.errors.T))

    def estimator_stages(self, input_size: int) -> list[Stage]:
        """Return the problem's filter, if it has one, for inputs that start with q and ω."""
        if self.problem.estimator["name"] == "none":
            return []
        settings = KalmanSettings.parse(self.problem.estimator, "estimator")
        return [kalman_stage(self.craft, settings, input_size, needs_fix=self.measures_quaternion)]

    def filtered(self, unpack: Stage, repack: Stage) -> list[Stage]:
        """Return stages that give the task's default observation, with estimates in place of the measurements."""
        stages = self.estimator_stages(unpack.output_size)
        return [unpack, *stages, repack] if stages else []

    def description(self) -> dict[str, str]:
        return describe(self.craft, self.max_steps)

    def scene(self, signals: Mapping[str, float]) -> list[tuple[Array, str]]:
        return attitude_scene(self.craft, signals)

    def signals(self) -> dict[str, Array]:
        parts = [part.signals(self.plant.truth, self.commands) for part in self.craft.parts]
        return {
            **columns("q{}", self.state, "xyzw"),
            **columns("rate_{}_deg_s", np.degrees(self.state[:, RATE:])),
            **columns("torque_{}_nm", self.action * self.craft.max_torque_nm),
            **{name: values for signals in parts for name, values in signals.items()},
        }

    def panels(self) -> list[Panel]:
        panels = [
            Panel("Attitude quaternion", [f"q{axis}" for axis in "xyzw"]),
            Panel("Error angle (°)", ["angle_deg"], limit=float(np.degrees(self.craft.angle_limit_rad)), log=True),
            Panel("Body rate (°/s)", [f"rate_{axis}_deg_s" for axis in "xyz"]),
            Panel("Commanded torque (N·m)", [f"torque_{axis}_nm" for axis in "xyz"], averaged=True),
        ]
        plots = [plot for part in self.craft.parts for plot in part.plots() if plot.signals]
        return panels + [
            Panel(plot.label, plot.signals, pulses=plot.pulses, names=plot.names, limit=plot.limit) for plot in plots
        ]
