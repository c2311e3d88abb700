"""A batch of real spacecraft: each drawn around the model, moved by its commands, and measured."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from adr.dynamics.attitude import MODES, WORK_ROWS, Rotors, pack_bodies, rk4_step
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, Bound, blank_rows, helper, kernel, records, through
from adr.dynamics.noise import normal_vector, side_streams, uniform, unit
from adr.dynamics.rotations import Vector, add, clip
from adr.errors import UserError
from adr.parallel.threads import RowSplitter, WorkSpaces
from adr.spacecraft.checks import MAX_DELAY_STEPS
from adr.spacecraft.debris import Stacks
from adr.spacecraft.failures import draw_failures, failure_of, strike
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.base import Push
from adr.spacecraft.parts.environment import LOADS
from adr.spacecraft.parts.sensors import Sensors, sense
from adr.spacecraft.parts.wheels import Wheels, motor_range
from adr.spacecraft.perturbations import PERTURBATIONS, Conditions, Variation
from adr.spacecraft.uncertainty import MODAL, Deviation, deviate, draw_widths, modal_factors

FAILURE_STREAM = 1
INSTANT = 1e-9  # of a period

_over_period, _when_commanded, _at_instant = map(through, ("over_period", "when_commanded", "at_instant"))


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
    step_s: float  # the longest of the integrator
    torque_noise_nm: float


class Plant:
    """`perturb` holds the magnitudes of the perturbations, and `own_draws` counts the draws that the task keeps."""

    def __init__(
        self, craft: Spacecraft, count: int, perturb: Mapping[str, float], substeps: int, own_draws: int, steps: int
    ) -> None:
        self.craft, commands, period_s = craft, craft.hardware_count or 3, craft.period_s
        self._effects = [(name, float(perturb[name]), own) for name, own in PERTURBATIONS.items() if name in perturb]
        conditions = Conditions(craft.sensors._replace(period_s=period_s), craft.delay_s)
        for _, size, effect in self._effects:
            if effect.prepare:
                effect.prepare(size, craft, conditions)
        self.failure, self.draws = failure_of(craft, perturb, steps), _draws_of(craft, own_draws)
        self._sensors, self._known_delay_s = conditions.sensors, conditions.delay_s
        depth = int(np.ceil((self._known_delay_s + craft.uncertainty.delay) / period_s - INSTANT))
        self.arrays = TrueState(
            state=np.zeros((count, craft.state.size)),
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
        self._timing = Timing(period_s, period_s / substeps, conditions.torque_noise_nm)
        self._equations = tuple(own for part in craft.parts if (own := part.equations(conditions)) is not None)
        self._wheels = craft.wheels if craft.wheel_count else None
        self._work, self._rows = WorkSpaces({0: np.zeros((WORK_ROWS + 2, craft.state.size))}), np.arange(count)
        self._split = RowSplitter()

    def named(self, draws: Array) -> dict[str, Array]:
        return self.draws.split(draws)

    def draw(self, rows: Array, draws: dict[str, Array], inertia_factor: Array, streams: Array) -> None:
        """New spacecraft in these rows, with all of their state but the attitude."""
        craft, truth, count = self.craft, self.truth, len(rows)
        variation, stacks = Variation(gain=np.ones((count, 3))), self._stacks(rows, draws)
        for name, size, effect in self._effects:
            if effect.vary and size:
                effect.vary(size, draws[name], variation)
        deviation = Deviation(np.eye(3), np.ones(1), np.ones((count, 3)), np.zeros(1))
        if craft.varies:
            deviation, spin = deviate(craft.uncertainty, stacks.inertia, draws), draws["spin"]
            variation.rate_rad_s += unit(spin[:, :3]) * uniform(spin[:, 3:], 0.0, craft.start_rate_rad_s)
        truth.state[rows], truth.queue[:, rows], truth.propellant_kg[rows] = 0, 0, 0
        truth.state[rows, craft.state["rate"]] = variation.rate_rad_s
        if self.failure:
            draw_failures(self.failure, rows, side_streams(streams[rows], FAILURE_STREAM), truth.failure)
        full_scale = 1.0 if craft.hardware_count else craft.max_torque_nm * deviation.strength[:, None]
        truth.actuation[rows] = (variation.gain[..., None] * variation.misalignment * full_scale).reshape(count, 9)
        truth.strength[rows] = deviation.strength[:, : craft.hardware_count]
        truth.delay_s[rows] = self._known_delay_s + deviation.delay_s
        truth.bias[rows] = self._sensors.gyro_bias_rad_s * draws["gyro_bias"]
        for part in craft.parts:
            part.draw(truth, rows, draws, variation)
        damping, coupling = (modal_factors(craft.uncertainty, draws, name) for name in MODAL)
        stacks = stacks._replace(coupling=stacks.coupling * coupling[..., None])
        variation.body |= {"damping": damping} if "damping" in draws else {}
        truth.bodies[rows] = self._bodies(stacks, variation.body, inertia_factor, deviation, truth.wheel_axes[rows])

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
        self, stacks: Stacks, changes: dict[str, Array], factor: Array, deviation: Deviation, wheel_axes: Array
    ) -> Array:
        craft = self.craft
        if not (changes or craft.varies or (factor != 1).any()):
            return craft.body
        moments, axes = np.linalg.eigh(stacks.inertia)
        moments = factor[:, None] * moments * changes.get("moments", 1.0)
        axes = deviation.stretch @ changes.get("turn", np.eye(3)) @ axes
        inertia = (axes * moments[:, None]) @ axes.swapaxes(-1, -2)
        coupling, spin = stacks.coupling @ deviation.stretch.swapaxes(-1, -2), craft.wheels.spin_inertia(wheel_axes)
        if np.linalg.eigvalsh(inertia - coupling.swapaxes(-1, -2) @ coupling - spin).min() <= 0:
            raise UserError(
                "A perturbed inertia left the main body's inertia (J − δᵀδ) indefinite. "
                "Lower perturb.inertia_scaling, perturb.inertia_rotation or the spacecraft's uncertainty.inertia."
            )
        spread = deviation.frequency * changes.get("frequencies", 1.0)
        return pack_bodies(
            inertia, coupling, craft.frequency_rad_s * spread, craft.damping * changes.get("damping", 1.0), spin
        )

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


def _draws_of(craft: Spacecraft, own: int) -> Blocks:
    """Seeds and stored worst cases depend on this order, so an ideal spacecraft draws nothing after `own`."""
    widths = {name: effect.draws(craft) for name, effect in PERTURBATIONS.items() if effect.vary or effect.draws(craft)}
    widths |= {"own": own} | (draw_widths(craft.modes, craft.hardware_count or 3) | {"spin": 4} if craft.varies else {})
    for part in craft.parts:
        widths |= part.draws()
    widths |= {"debris": 1, "debris_mass": 1} if craft.debris_count else {}
    widths |= {"mass_centre": 4} if craft.uncertainty.mass_centre else {}
    return Blocks(**widths | {name: craft.modes for name in MODAL if getattr(craft.uncertainty, name)})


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
    rows: Array,
    truth: TrueState,
    commands: Array,
    clocks: tuple[Array, Array],
    timing: Timing,
    parts: tuple[Any, ...],
    wheels: Wheels | None,
    work: Array,
) -> None:
    """The period is cut wherever the torque changes: where the delayed command arrives, and where a pulse ends."""
    (steps, streams), instant_s = clocks, INSTANT * timing.period_s
    for row in rows:
        noise, began_s = normal_vector(streams, row, timing.torque_noise_nm), (steps[row] - 1) * timing.period_s
        idle = Push(_over_period(parts, noise, truth, row, steps[row]), 0.0, timing.period_s)
        whole = int((truth.delay_s[row] + instant_s) / timing.period_s)
        arrives_s, time_s = truth.delay_s[row] - whole * timing.period_s, 0.0
        while time_s < timing.period_s - instant_s:
            early = time_s < arrives_s - instant_s
            age, since_s = whole + early, arrives_s - early * timing.period_s
            command = truth.queue[len(truth.queue) - age, row] if age else commands[row]
            push = _when_commanded(parts, idle, truth, row, command, time_s - since_s + instant_s)
            span_s = min(since_s + push.ends_s, timing.period_s) - time_s
            pieces = max(1, int(np.ceil(span_s / timing.step_s - 1e-6)))
            step_s = span_s / pieces
            for piece in range(pieces):
                middle_s = began_s + time_s + (piece + 0.5) * step_s
                outside = _at_instant(parts, (0.0, 0.0, 0.0), truth, row, middle_s, step_s)
                _integrate(truth, row, add(push.torque_nm, outside), command, wheels, step_s, work)
            truth.propellant_kg[row] += push.flow_kg_s * span_s
            time_s += span_s


@kernel
def _sense(rows: Array, sensors: Sensors, arrays: tuple[Array, ...], good: Array, measured: Array) -> None:
    states, bias, past, steps, streams = arrays
    for row in rows:
        sense(sensors, states[row], bias[row], past[row], steps[row], streams[row:], good[row], measured[row])
