"""A batch of real spacecraft: each drawn around the model, moved by its commands, and measured."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from adr.dynamics.attitude import MODES, RATE, WORK_ROWS, Rotors, pack_bodies, rk4_step
from adr.dynamics.jit import Array, Bound, blank_rows, helper, kernel, records
from adr.dynamics.noise import normal_vector, side_streams, uniform, unit
from adr.dynamics.rotations import Vector, add, clip, cross, rotation_matrices, transform, vector_at
from adr.errors import UserError
from adr.spacecraft.burn import Burn
from adr.spacecraft.checks import MAX_DELAY_STEPS
from adr.spacecraft.debris import Stacks
from adr.spacecraft.environment import LOADS, Environment, draw_orbits, outside_torque
from adr.spacecraft.failures import draw_failures, failure_of, strike
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.sensors import Sensors, sense
from adr.spacecraft.thrusters import Thrusters, firing
from adr.spacecraft.uncertainty import Deviation, deviate, draw_widths
from adr.spacecraft.wheels import Wheels, motor_range

FREEZES_AT = 20  # in the spacecraft's time units
FAILURE_STREAM = 1
INSTANT = 1e-9  # of a period


class TrueState(NamedTuple):
    """One row for each episode."""

    state: Array
    bodies: Array
    actuation: Array  # from an ideal action, or from the thrusters' torque, to the torque applied
    strength: Array  # of each wheel, then each thruster
    wheel_axes: Array
    delay_s: Array
    loads: Array
    queue: Array  # (age, episode, command), the oldest first
    propellant_kg: Array
    bias: Array
    measured: Array
    unspoiled: Array  # the measurements before any bad sample
    past_attitudes: Array  # for a late tracker
    debris: Array  # its index in the catalogue
    centre_m: Array  # from the nominal mass centre
    failure: Array  # which actuator, and after which step


class Timing(NamedTuple):
    period_s: float
    burn_s: float  # of an ideal torque
    step_s: float  # the longest of the integrator
    torque_noise_nm: float


class Plant:
    """`perturb` holds the magnitudes of the perturbations, and `own_draws` counts the draws that the task keeps."""

    def __init__(
        self, craft: Spacecraft, count: int, perturb: Mapping[str, float], substeps: int, own_draws: int, steps: int
    ) -> None:
        self.craft, self._perturb, size = craft, perturb, self._size
        if size("modal") >= 1 or size("delay") > MAX_DELAY_STEPS or size("delay") % 1:
            raise UserError(f"perturb.modal must be below 1, and perturb.delay a whole number to {MAX_DELAY_STEPS}.")
        commands, period_s = craft.hardware_count or 3, craft.period_s
        # Seeds and stored worst cases depend on this order, so an ideal spacecraft draws nothing after `own`.
        widths = {"inertia_scaling": 3, "inertia_rotation": 4, "torque_misalignment": 4, "torque_scaling": 3}
        widths |= {"gyro_bias": 3, "tumble": 3, "modal": craft.modes, "own": own_draws}
        if not craft.ideal or any(dict(craft.uncertainty).values()) or craft.start_rate_rad_s:
            widths |= draw_widths(craft.modes, commands) | {"spin": 4, "wheel_speed": craft.wheel_count, "orbit": 6}
        widths |= {"debris": 1, "debris_mass": 1} if craft.debris_count else {}
        widths |= {"mass_centre": 4} if craft.uncertainty.mass_centre else {}
        self.failure = failure_of(craft, perturb, steps)
        ends = np.cumsum(list(widths.values())).tolist()
        self._columns = {name: slice(end - widths[name], end) for name, end in zip(widths, ends, strict=True)}
        self.draw_size, self._known_delay_s = ends[-1], craft.delay_s + size("delay") * period_s
        depth = int(np.ceil((self._known_delay_s + craft.uncertainty.delay) / period_s - INSTANT))
        self.arrays = TrueState(
            state=np.zeros((count, MODES + 2 * craft.modes + craft.wheel_count)),
            bodies=np.tile(craft.body, (count, 1)),
            actuation=np.zeros((count, 9)),
            strength=np.ones((count, craft.hardware_count)),
            wheel_axes=np.tile(craft.wheels.axes, (count, 1, 1)),
            delay_s=np.full(count, self._known_delay_s),
            loads=blank_rows(count, LOADS),
            queue=np.zeros((depth, count, commands)),
            propellant_kg=np.zeros(count),
            bias=np.zeros((count, 3)),
            measured=np.zeros((count, MODES + craft.wheel_count)),
            unspoiled=np.zeros((count, MODES + craft.wheel_count)),
            past_attitudes=np.zeros((count, int(np.ceil(craft.sensors.tracker_delay_s / period_s)) + 1, 4)),
            debris=np.zeros(count, dtype=np.int64),
            centre_m=np.zeros((count, 3)),
            failure=np.zeros((count, 2)),
        )
        self._fly, self._sense = Bound(_fly), Bound(_sense)
        self.truth = self.arrays._replace(loads=records(self.arrays.loads, LOADS))
        self._timing = Timing(period_s, period_s * craft.duty, period_s / substeps, size("torque_noise"))
        self._world = Environment(craft.orbit_rad_s, size("disturbance"), craft.time_unit_s)
        frozen_s = FREEZES_AT * craft.time_unit_s
        self._sensors = craft.sensors._replace(
            attitude_noise_rad=np.hypot(np.radians(size("attitude_noise")), craft.sensors.attitude_noise_rad),
            gyro_noise_rad_s=np.hypot(size("gyro_noise"), craft.sensors.gyro_noise_rad_s),
            gyro_bias_rad_s=np.hypot(size("gyro_bias"), craft.sensors.gyro_bias_rad_s),
            period_s=period_s,
            bad_share=size("bad_samples"),
            drift_step_rad_s=size("gyro_drift") * period_s**0.5,
            frozen_from_step=round(frozen_s / period_s),
            frozen_until_step=round((frozen_s + size("tracker_freeze")) / period_s),
        )
        self._hardware = craft.wheels if craft.wheel_count else None, craft.thrusters if craft.thruster_count else None
        self._work = np.zeros((WORK_ROWS + 2, self.arrays.state.shape[1]))

    def _size(self, perturbation: str) -> float:
        return float(self._perturb.get(perturbation, 0.0))

    def named(self, draws: Array) -> dict[str, Array]:
        return {name: draws[:, columns] for name, columns in self._columns.items()}

    def draw(self, rows: Array, draws: dict[str, Array], inertia_factor: Array, streams: Array) -> None:
        """New spacecraft in these rows, with all of their state but the attitude."""
        craft, truth, size, count = self.craft, self.truth, self._size, len(rows)
        truth.state[rows], self.arrays.loads[rows], truth.queue[:, rows], truth.propellant_kg[rows] = 0, 0, 0, 0
        if tumble_rad_s := np.radians(size("tumble")):
            truth.state[rows, RATE:MODES] = uniform(draws["tumble"], -tumble_rad_s, tumble_rad_s)
        deviation = Deviation(np.eye(3), np.ones(1), np.ones((count, 3)), np.zeros(1))
        stacks = self._stacks(rows, draws)
        if self.failure:
            draw_failures(self.failure, rows, side_streams(streams[rows], FAILURE_STREAM), truth.failure)
        if "spin" in draws:
            deviation, spin = deviate(craft.uncertainty, stacks.inertia, draws), draws["spin"]
            truth.state[rows, RATE:MODES] += unit(spin[:, :3]) * uniform(spin[:, 3:], 0.0, craft.start_rate_rad_s)
            top_rad_s = craft.start_wheel_share * craft.wheels.max_speed_rad_s
            truth.state[rows, MODES + 2 * craft.modes :] = uniform(draws["wheel_speed"], -top_rad_s, top_rad_s)
            truth.loads["nadir"][rows], truth.loads["later_nadir"][rows] = draw_orbits(draws["orbit"])
        misalignment = _random_rotations(draws["torque_misalignment"], np.radians(size("torque_misalignment")))
        gain = 1 + size("torque_scaling") * draws["torque_scaling"]
        full_scale = 1.0 if craft.hardware_count else craft.max_torque_nm * deviation.strength[:, None]
        truth.actuation[rows] = (gain[..., None] * misalignment * full_scale).reshape(count, 9)
        if craft.hardware_count:
            truth.strength[rows] = deviation.strength
            truth.strength[rows, : craft.wheel_count] *= gain @ craft.wheels.axes.T**2
            truth.wheel_axes[rows] = craft.wheels.axes @ misalignment.swapaxes(-1, -2)
        truth.bodies[rows] = self._bodies(stacks, draws, inertia_factor, deviation, truth.wheel_axes[rows])
        truth.delay_s[rows] = self._known_delay_s + deviation.delay_s
        truth.bias[rows] = self._sensors.gyro_bias_rad_s * draws["gyro_bias"]

    def _stacks(self, rows: Array, draws: dict[str, Array]) -> Stacks:
        """Draw the debris and the mass centre. Without debris, one body stands for all."""
        craft, truth, uncertainty = self.craft, self.truth, self.craft.uncertainty
        stacks = Stacks(craft.inertia, craft.centre_m, craft.coupling)
        if count := craft.debris_count:
            truth.debris[rows] = np.minimum(uniform(draws["debris"][:, 0], 0, count), count - 1)
            factor = max(uncertainty.debris_mass, 1.0) ** uniform(draws["debris_mass"][:, 0], -1, 1)
            stacks = craft.catalogue.stacks(truth.debris[rows], factor)
        truth.centre_m[rows] = stacks.centre_m - craft.centre_m
        if (ball := draws.get("mass_centre")) is not None:
            truth.centre_m[rows] += unit(ball[:, :3]) * uncertainty.mass_centre * np.cbrt(uniform(ball[:, 3:], 0, 1))
        return stacks

    def _bodies(
        self, stacks: Stacks, draws: dict[str, Array], factor: Array, deviation: Deviation, wheel_axes: Array
    ) -> Array:
        craft, size = self.craft, self._size
        if not (
            size("inertia_scaling")
            or size("inertia_rotation")
            or size("modal")
            or "spin" in draws
            or (factor != 1).any()
        ):
            return craft.body
        moments, axes = np.linalg.eigh(stacks.inertia)
        moments = factor[:, None] * moments * (1 + size("inertia_scaling") * draws["inertia_scaling"])
        axes = deviation.stretch @ _random_rotations(draws["inertia_rotation"], size("inertia_rotation")) @ axes
        inertia = (axes * moments[:, None]) @ axes.swapaxes(-1, -2)
        coupling, spin = stacks.coupling @ deviation.stretch.swapaxes(-1, -2), craft.wheels.spin_inertia(wheel_axes)
        if np.linalg.eigvalsh(inertia - coupling.swapaxes(-1, -2) @ coupling - spin).min() <= 0:
            raise UserError(
                "A perturbed inertia left the main body's inertia (J − δᵀδ) indefinite. "
                "Lower perturb.inertia_scaling, perturb.inertia_rotation or the spacecraft's uncertainty.inertia."
            )
        spread = deviation.frequency * (1 + uniform(draws["modal"], -size("modal"), size("modal")))
        return pack_bodies(inertia, coupling, craft.frequency_rad_s * spread, craft.damping, spin)

    def alter(self, rows: Array, torque_factor: Array, added_delay_s: Array) -> None:
        """Scale all of their torque and delay it further, as a search for margins does."""
        truth = self.truth
        (truth.strength if self.craft.hardware_count else truth.actuation)[rows] *= torque_factor[:, None]
        truth.delay_s[rows] += added_delay_s
        if added_delay_s.min() < 0 or truth.delay_s.max() > MAX_DELAY_STEPS * 3 * self.craft.period_s:
            raise UserError(f"The reset option 'added_delay_s' must lie within 0 to {MAX_DELAY_STEPS} control periods.")
        if (lacking := int(np.ceil(truth.delay_s.max() / self.craft.period_s - INSTANT)) - len(truth.queue)) > 0:
            queue = np.pad(truth.queue, ((lacking, 0), (0, 0), (0, 0)))
            self.truth, self.arrays = truth._replace(queue=queue), self.arrays._replace(queue=queue)

    def fly(self, commands: Array, steps: Array, streams: Array) -> None:
        """One period. Commands are motor torques and then on-times, or an ideal torque's shares of full scale."""
        commands = np.ascontiguousarray(commands, dtype=np.float64)
        if self.failure:
            strike(self.failure, self.truth.failure, steps, self.truth.strength, commands)
        setting = self._timing, self._world, self.craft.burn
        self._fly(self.truth, commands, (steps, streams), setting, *self._hardware, self._work)
        if len(queue := self.truth.queue):
            queue[:-1], queue[-1] = queue[1:], commands

    def sense(self, rows: Array, steps: Array, streams: Array) -> None:
        truth, rows = self.truth, np.ascontiguousarray(rows, dtype=np.int64)
        good = truth.unspoiled if self._sensors.bad_share else truth.measured
        self._sense(
            rows, self._sensors, (truth.state, truth.bias, truth.past_attitudes, steps, streams), good, truth.measured
        )


def _random_rotations(draws: Array, sigma_rad: float) -> Array:
    """Matrices with a uniform axis and a normal angle."""
    return rotation_matrices(unit(draws[:, :3]) * sigma_rad * draws[:, 3:]) if sigma_rad else np.eye(3)


@helper
def _integrate(
    truth: TrueState, row: int, torque: Vector, motors: Array, wheels: Wheels | None, step_s: float, work: Array
) -> None:
    state = truth.state[row]
    if wheels is None:
        rk4_step(state, torque, truth.bodies[row], None, step_s, work)
    else:
        applied, creep_rad_s, first = work[WORK_ROWS], work[WORK_ROWS + 1], len(state) - len(wheels.axes)
        for wheel in range(len(wheels.axes)):
            strength, sign = abs(truth.strength[row, wheel]), -1.0 if truth.strength[row, wheel] < 0 else 1.0
            low, high = motor_range(wheels, wheel, state[first + wheel], step_s * max(strength, 1e-9))
            applied[wheel] = strength * clip(sign * motors[wheel], low, high)
            creep_rad_s[wheel] = max(wheels.friction_nm[wheel] * step_s / wheels.inertia[wheel], 1e-3)
        rotors = Rotors(truth.wheel_axes[row], wheels.inertia, applied, wheels.friction_nm, creep_rad_s)
        rk4_step(state, torque, truth.bodies[row], rotors, step_s, work)


@kernel
def _fly(
    truth: TrueState,
    commands: Array,
    clocks: tuple[Array, Array],
    setting: tuple[Timing, Environment, Burn],
    wheels: Wheels | None,
    thrusters: Thrusters | None,
    work: Array,
) -> None:
    """The period is cut wherever the torque changes: where the delayed command arrives, and where a pulse ends."""
    (steps, streams), (timing, world, burn) = clocks, setting
    instant_s = INSTANT * timing.period_s
    for row in range(len(commands)):
        noise, began_s = normal_vector(streams, row, timing.torque_noise_nm), (steps[row] - 1) * timing.period_s
        centre_m = vector_at(truth.centre_m[row], 0)
        if burn.from_step < steps[row] <= burn.until_step:
            noise = add(noise, add(vector_at(burn.torque_nm, 0), cross(vector_at(burn.force_n, 0), centre_m)))
        whole = int((truth.delay_s[row] + instant_s) / timing.period_s)
        arrives_s, time_s = truth.delay_s[row] - whole * timing.period_s, 0.0
        while time_s < timing.period_s - instant_s:
            early = time_s < arrives_s - instant_s
            age, since_s = whole + early, arrives_s - early * timing.period_s
            command = truth.queue[len(truth.queue) - age, row] if age else commands[row]
            torque, flow_kg_s, ends_s, into_s = noise, 0.0, timing.period_s, time_s - since_s + instant_s
            if thrusters is not None:
                first = len(command) - len(thrusters.flow_kg_s)
                pulses, flow_kg_s, ends_s = firing(
                    thrusters, command[first:], truth.strength[row, first:], centre_m, into_s
                )
                torque = add(transform(truth.actuation[row], 0, pulses), noise)
            elif wheels is None:
                torque, ends_s = add(transform(truth.actuation[row], 0, vector_at(command, 0)), noise), timing.burn_s
                if into_s > timing.burn_s:
                    torque, ends_s = (0.0, 0.0, 0.0), timing.period_s
            span_s = min(since_s + min(ends_s, timing.period_s), timing.period_s) - time_s
            pieces = max(1, int(np.ceil(span_s / timing.step_s - 1e-6)))
            step_s = span_s / pieces
            for piece in range(pieces):
                middle_s = began_s + time_s + (piece + 0.5) * step_s
                outside = outside_torque(world, truth.loads[row], truth.state[row], truth.bodies[row], middle_s, step_s)
                _integrate(truth, row, add(torque, outside), command, wheels, step_s, work)
            truth.propellant_kg[row] += flow_kg_s * span_s
            time_s += span_s


@kernel
def _sense(rows: Array, sensors: Sensors, arrays: tuple[Array, ...], good: Array, measured: Array) -> None:
    states, bias, past, steps, streams = arrays
    for row in rows:
        sense(sensors, states[row], bias[row], past[row], steps[row], streams[row:], good[row], measured[row])
