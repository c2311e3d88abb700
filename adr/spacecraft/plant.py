"""A batch of real spacecraft: each drawn around the model, moved by its commands, and measured."""

from collections.abc import Mapping

import numpy as np

from adr.dynamics.attitude import MODES, WORK_ROWS, pack_bodies
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, Bound, blank_rows, kernel, records
from adr.dynamics.noise import side_streams, uniform, unit
from adr.errors import UserError
from adr.parallel.threads import RowSplitter, WorkSpaces
from adr.spacecraft.checks import MAX_DELAY_STEPS
from adr.spacecraft.debris import Stacks
from adr.spacecraft.failures import draw_failures, failure_of, strike
from adr.spacecraft.flight import INSTANT, Timing, TrueState, fly_modes, fly_parts
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.environment import LOADS
from adr.spacecraft.parts.sensors import Sensors, sense
from adr.spacecraft.perturbations import PERTURBATIONS, Conditions, Variation
from adr.spacecraft.structure.drawn import drawn_equations
from adr.spacecraft.structure.stepping import stack_layout, start_stacks, work_layout
from adr.spacecraft.uncertainty import (
    MODAL,
    Deviation,
    changed_inertia,
    deviate,
    draw_widths,
    drawn_debris,
    modal_factors,
)

FAILURE_STREAM = 1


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
            stack=blank_rows(count, stack_layout(craft.structure)),
        )
        self._fly, self._sense = Bound(fly_parts if craft.structure else fly_modes), Bound(_sense)
        stack = records(self.arrays.stack, stack_layout(craft.structure))
        self.truth = self.arrays._replace(loads=records(self.arrays.loads, LOADS), stack=stack)
        self._timing = Timing(period_s, period_s / substeps, conditions.torque_noise_nm)
        self._equations = tuple(own for part in craft.parts if (own := part.equations(conditions)) is not None)
        self._wheels = craft.wheels if craft.wheel_count else None
        work = (
            np.zeros(1, work_layout(craft.structure))
            if craft.structure
            else np.zeros((WORK_ROWS + 2, craft.state.size))
        )
        self._work, self._rows = WorkSpaces({0: work}), np.arange(count)
        self._split, self.altered = RowSplitter(), False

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
        if craft.structure:
            return self._join_parts(rows, draws, variation.body, inertia_factor)
        damping, coupling = (modal_factors(craft.uncertainty, draws, name) for name in MODAL)
        stacks = stacks._replace(coupling=stacks.coupling * coupling[..., None])
        variation.body |= {"damping": damping} if "damping" in draws else {}
        truth.bodies[rows] = self._bodies(stacks, variation.body, inertia_factor, deviation, truth.wheel_axes[rows])

    def _stacks(self, rows: Array, draws: dict[str, Array]) -> Stacks:
        """Draw the debris and the mass centre. Without debris, or before parts are joined, one body stands for all."""
        craft, truth, uncertainty = self.craft, self.truth, self.craft.uncertainty
        stacks = Stacks(craft.inertia, craft.centre_m, craft.coupling)
        truth.debris[rows], factor = drawn_debris(uncertainty, craft.debris_count, draws, len(rows))
        if craft.debris_count and not craft.structure:
            stacks = craft.catalogue.stacks(truth.debris[rows], factor)
        truth.centre_m[rows] = stacks.centre_m - craft.centre_m
        if (ball := draws.get("mass_centre")) is not None:
            truth.centre_m[rows] += unit(ball[:, :3]) * uncertainty.mass_centre * np.cbrt(uniform(ball[:, 3:], 0, 1))
        return stacks

    def _join_parts(self, rows: Array, draws: dict[str, Array], changes: dict[str, Array], factor: Array) -> None:
        craft, truth = self.craft, self.truth
        spin = craft.wheels.spin_inertia(truth.wheel_axes[rows])
        own = drawn_equations(craft.catalogue, craft.uncertainty, draws, changes, spin, factor)
        _check_hub(own.inertia, own.coupling, spin)
        truth.centre_m[rows] += own.centre_m - craft.centre_m
        truth.bodies[rows] = pack_bodies(own.inertia, own.coupling, own.frequency_rad_s, own.damping_ratio, spin)
        start_stacks(truth.stack, rows, own, spin, self._timing.step_s)

    def _bodies(
        self, stacks: Stacks, changes: dict[str, Array], factor: Array, deviation: Deviation, wheel_axes: Array
    ) -> Array:
        craft = self.craft
        if not (changes or craft.varies or (factor != 1).any()):
            return craft.body
        inertia = changed_inertia(stacks.inertia, deviation.stretch, changes, factor[:, None])
        coupling, spin = stacks.coupling @ deviation.stretch.swapaxes(-1, -2), craft.wheels.spin_inertia(wheel_axes)
        _check_hub(inertia, coupling, spin)
        spread = deviation.frequency * changes.get("frequencies", 1.0)
        return pack_bodies(
            inertia, coupling, craft.frequency_rad_s * spread, craft.damping * changes.get("damping", 1.0), spin
        )

    def alter(self, rows: Array, torque_factor: Array, added_delay_s: Array) -> None:
        """Scale all of their torque and delay it further, as a search for margins does."""
        truth, self.altered = self.truth, True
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


def _check_hub(inertia: Array, coupling: Array, spin: Array) -> None:
    hub = inertia - coupling.swapaxes(-1, -2) @ coupling - spin
    if not np.isfinite(hub).all() or np.linalg.eigvalsh(hub).min() <= 0:
        raise UserError(
            "A perturbed inertia left the main body's inertia (J − δᵀδ) indefinite. "
            "Lower perturb.inertia_scaling, perturb.inertia_rotation or the spacecraft's uncertainty.inertia."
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


@kernel
def _sense(rows: Array, sensors: Sensors, arrays: tuple[Array, ...], good: Array, measured: Array) -> None:
    states, bias, past, steps, streams = arrays
    for row in rows:
        sense(sensors, states[row], bias[row], past[row], steps[row], streams[row:], good[row], measured[row])
