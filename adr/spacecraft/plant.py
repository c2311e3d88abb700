"""A batch of real spacecraft: each drawn around the model, moved by its commands, and measured."""

from collections.abc import Mapping

import numpy as np

from adr.dynamics.attitude import MODES, WORK_ROWS, pack_bodies
from adr.dynamics.jit import Array, Bound, blank_rows, kernel, records
from adr.dynamics.noise import side_streams, uniform, uniform_number, unit
from adr.errors import UserError
from adr.parallel.threads import RowSplitter, WorkSpaces
from adr.spacecraft.checks import MAX_DELAY_STEPS
from adr.spacecraft.drawing import INERTIA_PERTURBATIONS, Drawing, Models
from adr.spacecraft.failures import draw_failures, failure_of, strike
from adr.spacecraft.flight import INSTANT, Timing, fly_modes, fly_parts
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.environment import LOADS
from adr.spacecraft.parts.sensors import Sensors, sense
from adr.spacecraft.perturbations import PERTURBATIONS, Conditions
from adr.spacecraft.structure.stepping import stack_layout, start_stacks, work_layout
from adr.spacecraft.true_state import TrueState
from adr.spacecraft.uncertainty import in_ball, modal_factors

FAILURE_STREAM, DELAY_STREAM = 1, 3


class Plant:
    """`perturb` holds the magnitudes of the perturbations, and `task_draws` counts the draws that the task uses."""

    def __init__(
        self, craft: Spacecraft, count: int, perturb: Mapping[str, float], substeps: int, task_draws: int, steps: int
    ) -> None:
        commands, period_s, self._task_draws = craft.hardware_count or 3, craft.period_s, task_draws
        conditions = self._take_errors(craft, perturb)
        self.failure = failure_of(craft, perturb, steps)
        self.draws, self.redrawn = self.drawing.blocks, np.zeros(count, dtype=bool)
        self.arrays = TrueState(
            state=np.zeros((count, craft.state.size)),
            bodies=np.tile(craft.body, (count, 1)),
            actuation=np.zeros((count, 9)),
            strength=np.ones((count, craft.hardware_count)),
            wheel_axes=np.tile(craft.wheels.axes, (count, 1, 1)),
            delay_s=np.full(count, self._known_delay_s),
            loads=blank_rows(count, LOADS),
            queue=np.zeros((0, count, commands)),
            propellant_kg=np.zeros(count),
            bias=np.zeros((count, 3)),
            measured=np.zeros((count, MODES + craft.wheel_count)),
            unspoiled=np.zeros((count, MODES + craft.wheel_count)),
            past_attitudes=np.zeros((count, int(np.ceil(craft.sensors.tracker_delay_s / period_s)) + 1, 4)),
            debris=np.zeros(count, dtype=np.int64),
            centre_m=np.zeros((count, 3)),
            failure=np.zeros((count, 2)),
            stack=blank_rows(count, stack_layout(craft.structure)),
        )
        self._fly, self._sense = Bound(fly_parts if craft.structure else fly_modes), Bound(_sense)
        stack = records(self.arrays.stack, stack_layout(craft.structure))
        self.truth = self.arrays._replace(loads=records(self.arrays.loads, LOADS), stack=stack)
        self._timing = Timing(period_s, period_s / substeps, conditions.torque_noise_nm)
        self._equations = tuple(terms for part in craft.parts if (terms := part.equations(conditions)) is not None)
        self._wheels = craft.wheels if craft.wheel_count else None
        work = (
            np.zeros(1, work_layout(craft.structure))
            if craft.structure
            else np.zeros((WORK_ROWS + 2, craft.state.size))
        )
        self._work, self._rows = WorkSpaces({0: work}), np.arange(count)
        self._split, self.altered = RowSplitter(), False
        self.allow_delay(self._longest_delay_s)

    def _take_errors(self, craft: Spacecraft, perturb: Mapping[str, float]) -> Conditions:
        conditions = Conditions(craft.sensors._replace(period_s=craft.period_s), craft.delay_s)
        for name, effect in PERTURBATIONS.items():
            if name in perturb and effect.prepare:
                effect.prepare(float(perturb[name]), craft, conditions)
        self.craft, self.drawing = craft, Drawing(craft, perturb, self._task_draws)
        self._sensors, self._known_delay_s = conditions.sensors, conditions.delay_s
        self._random_delay_s = conditions.random_delay_s
        self._longest_delay_s = self._known_delay_s + craft.uncertainty.delay + self._random_delay_s
        return conditions

    def set_errors(self, craft: Spacecraft, perturb: Mapping[str, float]) -> None:
        """Change the sizes of the errors of the model, the sensors and the delay. Flying episodes keep their models."""
        self._take_errors(craft, perturb)
        self.allow_delay(self._longest_delay_s)

    def allow_delay(self, delay_s: float) -> None:
        """Lengthen the queue of commands, if it is too short for this delay."""
        truth = self.truth
        if (lacking := int(np.ceil(delay_s / self.craft.period_s - INSTANT)) - len(truth.queue)) > 0:
            queue = np.pad(truth.queue, ((lacking, 0), (0, 0), (0, 0)))
            self.truth, self.arrays = truth._replace(queue=queue), self.arrays._replace(queue=queue)

    @property
    def step_s(self) -> float:
        """The integrator takes no longer step than this."""
        return self._timing.step_s

    def varied_values(self) -> list[str]:
        """Return those of `MODEL_VALUES` that differ between episodes."""
        craft, spread, perturbed = self.craft, self.craft.uncertainty, self.drawing.perturbed
        differs = {
            "inertia": perturbed & {*INERTIA_PERTURBATIONS}
            or any((spread.inertia, spread.axes_deg, spread.debris_mass, spread.debris, craft.debris_count > 1)),
            "frequencies": "modal" in perturbed or spread.frequency,
            "damping": spread.damping,
            "coupling": spread.coupling,
            "torque_matrix": perturbed & {"torque_misalignment", "torque_scaling"}
            or spread.actuator
            or spread.mass_centre,
            "delay_s": self._random_delay_s or spread.delay,
        }
        return [name for name, cause in differs.items() if cause]

    def named(self, draws: Array) -> dict[str, Array]:
        return self.draws.split(draws)

    def draw(self, rows: Array, normal_draws: Array, inertia_factor: Array, streams: Array) -> None:
        """Draw new spacecraft in these rows, with all of their state but the attitude."""
        craft, truth, count = self.craft, self.truth, len(rows)
        models, normal_draws, self.redrawn[rows] = self.drawing.real_models(normal_draws, inertia_factor)
        draws, variation, deviation = self.named(normal_draws), models.variation, models.deviation
        truth.debris[rows], truth.centre_m[rows] = models.debris, models.stack_centre_m - craft.centre_m
        if (ball := draws.get("mass_centre")) is not None:
            truth.centre_m[rows] += in_ball(ball, craft.uncertainty.mass_centre)
        if craft.varies:
            spin = draws["spin"]
            variation.rate_rad_s += unit(spin[:, :3]) * uniform(spin[:, 3:], 0.0, craft.start_rate_rad_s)
        truth.state[rows], truth.queue[:, rows], truth.propellant_kg[rows] = 0, 0, 0
        truth.state[rows, craft.state["rate"]] = variation.rate_rad_s
        if self.failure:
            draw_failures(self.failure, rows, side_streams(streams[rows], FAILURE_STREAM), truth.failure)
        full_scale = 1.0 if craft.hardware_count else craft.max_torque_nm * deviation.strength[:, None]
        truth.actuation[rows] = (variation.gain[..., None] * variation.misalignment * full_scale).reshape(count, 9)
        truth.strength[rows] = deviation.strength[:, : craft.hardware_count]
        truth.delay_s[rows] = self._known_delay_s + deviation.delay_s
        if self._random_delay_s:  # a side stream keeps the starts the same with it and without
            share = uniform_number(side_streams(streams[rows], DELAY_STREAM), np.arange(count))
            truth.delay_s[rows] += self._random_delay_s * share
        truth.bias[rows] = self._sensors.gyro_bias_rad_s * draws["gyro_bias"]
        for part in craft.parts:
            part.draw(truth, rows, draws, variation)
        truth.bodies[rows] = self._bodies(models, draws)
        if models.equations:
            truth.centre_m[rows] += models.equations.centre_m - craft.centre_m
            start_stacks(truth.stack, rows, models.equations, models.spin, self._timing.step_s)

    def _bodies(self, models: Models, draws: dict[str, Array]) -> Array:
        craft = self.craft
        if models.equations:
            frequency_rad_s, damping = models.equations.frequency_rad_s, models.equations.damping_ratio
        elif models.is_nominal:
            return craft.body
        else:
            spread = models.deviation.frequency * models.variation.body.get("frequencies", 1.0)
            frequency_rad_s = craft.frequency_rad_s * spread
            damping = craft.damping * modal_factors(craft.uncertainty, draws, "damping")
        return pack_bodies(models.inertia, models.coupling, frequency_rad_s, damping, models.spin)

    def alter(self, rows: Array, torque_factor: Array, added_delay_s: Array) -> None:
        """Scale all of their torque and delay it further, as a search for margins does."""
        truth, self.altered = self.truth, True
        (truth.strength if self.craft.hardware_count else truth.actuation)[rows] *= torque_factor[:, None]
        truth.delay_s[rows] += added_delay_s
        if added_delay_s.min() < 0 or truth.delay_s.max() > MAX_DELAY_STEPS * 3 * self.craft.period_s:
            raise UserError(f"The reset option 'added_delay_s' must lie within 0 to {MAX_DELAY_STEPS} control periods.")
        self.allow_delay(truth.delay_s.max())

    def fly(self, commands: Array, steps: Array, streams: Array) -> None:
        """Fly one period. Commands are motor torques and then on-times, or an ideal torque's shares of full scale."""
        commands = np.ascontiguousarray(commands, dtype=np.float64)
        if self.failure:
            strike(self.failure, self.truth.failure, steps, self.truth.strength, commands)
        shared = self.truth, commands, (steps, streams), self._timing, self._equations, self._wheels
        self._split(lambda rows, part: self._fly(rows, *shared, self._work[part]), self._rows)
        if len(queue := self.truth.queue):
            queue[:-1], queue[-1] = queue[1:], commands

    def sense(self, rows: Array, steps: Array, streams: Array) -> None:
        truth, rows = self.truth, np.ascontiguousarray(rows, dtype=np.int64)
        good = truth.unspoiled if self._sensors.bad_share else truth.measured
        self._sense(
            rows, self._sensors, (truth.state, truth.bias, truth.past_attitudes, steps, streams), good, truth.measured
        )


@kernel
def _sense(rows: Array, sensors: Sensors, arrays: tuple[Array, ...], good: Array, measured: Array) -> None:
    states, bias, past, steps, streams = arrays
    for row in rows:
        sense(sensors, states[row], bias[row], past[row], steps[row], streams[row:], good[row], measured[row])
