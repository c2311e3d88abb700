"""A batch's moving targets, keep-out cones and burn: what is measured of them, and how well they were met."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from adr.control.actuation.keep_out_guard import keep_out_guard_of
from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, Bound, blank_rows, kernel, record_of, records
from adr.dynamics.matrices import copy
from adr.dynamics.noise import side_streams
from adr.dynamics.rotations import (
    add,
    angle,
    conjugate,
    multiply,
    norm,
    put,
    quaternion_at,
    rotate,
    rotate_back,
    shortest,
    subtract,
    vector_at,
)
from adr.envs.task import Metric, Panel, columns
from adr.spacecraft.keep_out import Cones, clear_starts, draw_suns, least_margin_rad, moments_s
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.burn import Burn
from adr.spacecraft.parts.sensors import is_fix
from adr.spacecraft.plant import Plant
from adr.spacecraft.target import SUN, Target, heading, sky_at, target_at

SKY_STREAM = 2
RECORD = record_of(
    nadir=3,
    later_nadir=3,
    sun=3,
    margin_rad=(),
    least_margin_rad=(),
    burn_error_rad=(),
    peak_rate_rad_s=(),
    guardable=(),
)
KEEP_OUT_METRICS = (
    Metric("kept_out", "Kept out", +1, is_rate=True),
    Metric("keep_out_margin_deg", "Keep-out margin (°)", +1),
)
GUARDABLE = Metric("guardable", "Guardable start", +1, is_rate=True)
BURN_ERROR = Metric("burn_error_deg", "Burn error (°)")


class Places(NamedTuple):
    """Where the mission's values lie in the measurements."""

    target: int
    target_rate: int
    centres: int
    burning: int


class Plan(NamedTuple):
    at: Places
    target: Target
    cones: Cones
    burn: Burn
    has_target: bool
    has_burn: bool
    orbit_rad_s: float
    period_s: float


class Mission:
    """`errors` are the states, with the attitude and the rate relative to the target."""

    def __init__(self, craft: Spacecraft, plant: Plant, steps: int, measurements: Blocks) -> None:
        real, self._craft, self._plant = plant.craft, craft, plant
        aims = craft.target, craft.cones, real.burn, craft.has_target, craft.has_burn
        self.plan = Plan(measurements.starts(Places), *aims, real.orbit_rad_s, craft.period_s)
        self.errors, self.rows = np.zeros_like(plant.truth.state), blank_rows(len(plant.truth.state), RECORD)
        self.record, self._times_s = records(self.rows, RECORD), moments_s(real.orbit_rad_s, steps * craft.period_s)
        self.metrics = [*KEEP_OUT_METRICS] if craft.cone_count else []
        if craft.has_burn:
            self.metrics.append(BURN_ERROR)
        self._follow = Bound(_follow)

    def begin(self, rows: Array, streams: Array, given_attitude: bool) -> None:
        """Draw the Sun and a clear start, and turn the plant's new states from relative into inertial ones."""
        plan, truth, sky_streams = self.plan, self._plant.truth, side_streams(streams[rows], SKY_STREAM)
        orbits = truth.loads["nadir"][rows], truth.loads["later_nadir"][rows], plan.orbit_rad_s
        suns, attitude = np.zeros((len(rows), 3)), np.ascontiguousarray(truth.state[rows, :RATE])
        if len(plan.cones.axes) or SUN in plan.target[:2]:
            draw_suns(plan.cones, plan.target, orbits, self._times_s, sky_streams, suns)
        if len(plan.cones.axes) and not given_attitude:
            clear_starts(plan.cones, plan.target, orbits, suns, sky_streams, attitude)
        self.rows[rows], self.record["least_margin_rad"][rows], self.record["sun"][rows] = 0.0, np.pi, suns
        for name, values in zip(("nadir", "later_nadir"), orbits, strict=False):
            self.record[name][rows] = truth.loads[name][rows] = values
        truth.state[rows, :RATE] = attitude
        _make_inertial(rows, plan, self.record, truth.state)

    def follow(self, rows: Array, steps: Array, observation: Array) -> None:
        """Write `errors`, and the mission's values at the end of each observation."""
        self._follow(rows, self.plan, steps, self._plant.truth.state, self.record, self.errors, observation)

    def note_guardable(self, rows: Array) -> None:
        """The guard promises nothing before the first fix, or for a start that cannot be stopped in time.

        Nor can it with more momentum than the wheels hold in every direction: a turn then saturates one.
        """
        craft, truth = self._craft, self._plant.truth
        if craft.cone_count:
            rate = truth.state[rows, RATE:MODES]
            braking_nm = keep_out_guard_of(craft).braking * craft.max_torque_nm.min()
            stoppable = 0.5 * ((rate @ craft.inertia) * rate).sum(axis=1) < braking_nm * self.record["margin_rad"][rows]
            if craft.wheel_count and not craft.thruster_count:
                stored_nms = (truth.state[rows, -craft.wheel_count :] * craft.wheels.inertia) @ craft.wheels.axes
                stoppable &= np.linalg.norm(rate @ craft.inertia + stored_nms, axis=1) < craft.wheels.holdable_nms()
            self.record["guardable"][rows] = stoppable & is_fix(truth.measured[rows].T)

    def measure(self) -> dict[str, Array]:
        record = self.record
        return {
            "kept_out": record["least_margin_rad"] > 0,
            "keep_out_margin_deg": np.degrees(record["least_margin_rad"]),
            "guardable": record["guardable"],
            "burn_error_deg": np.degrees(record["burn_error_rad"]),
            "peak_rate_deg_s": np.degrees(record["peak_rate_rad_s"]),
        }

    def signals(self, steps: Array) -> dict[str, Array]:
        """A guarded axis's place on the sky is its angle from its cone's centre, in its direction about that."""
        plan, record, found = self.plan, self.record, dict[str, Array]()
        if plan.has_burn:
            found["burning"] = 1.0 * ((plan.burn.from_step <= steps) & (steps < plan.burn.until_step))
        directions = record["nadir"].T, record["later_nadir"].T, record["sun"].T
        sky = sky_at(*directions, plan.orbit_rad_s, steps * plan.period_s)
        for cone, (axis, toward, _) in enumerate(zip(*plan.cones, strict=True), start=1):
            centre = np.transpose(heading(sky, toward)[0])
            pointing = np.transpose(rotate(self._plant.truth.state.T, axis))
            east = np.cross(np.cross(record["nadir"], record["later_nadir"]), centre)
            east /= np.linalg.norm(east, axis=1, keepdims=True)
            across = np.stack([(pointing * east).sum(axis=1), (pointing * np.cross(centre, east)).sum(axis=1)], axis=1)
            apart_deg = np.degrees(np.arccos((pointing * centre).sum(axis=1, keepdims=True).clip(-1, 1)))
            found |= columns(
                f"axis_{cone}_{{}}_deg",
                apart_deg * across / (np.linalg.norm(across, axis=1, keepdims=True) + 1e-30),
                "xy",
            )
        return found | ({"keep_out_margin_deg": np.degrees(record["margin_rad"])} if len(plan.cones.axes) else {})

    def panels(self) -> list[Panel]:
        cones, turn = self.plan.cones, np.linspace(0, 2 * np.pi, 73)
        paths = [
            Panel(
                f"Guarded axis {cone}, about {'the Sun' if toward == SUN else 'nadir'} (°)",
                [f"axis_{cone}_y_deg"],
                x=f"axis_{cone}_x_deg",
                outline=list(
                    zip(np.degrees(half_rad) * np.cos(turn), np.degrees(half_rad) * np.sin(turn), strict=True)
                ),
            )
            for cone, (_, toward, half_rad) in enumerate(zip(*cones, strict=True), start=1)
        ]
        return [*paths, Panel("Keep-out margin (°)", ["keep_out_margin_deg"], limit=0.0)] if paths else []


def mission_layout(craft: Spacecraft) -> str:
    parts: Mapping[str, Any] = {
        ", the target's quaternion, its rate in its own axes": craft.has_target,
        f", the inertial unit direction of each of {craft.cone_count} cones' centres": craft.cone_count,
        ", 1 while the burn is commanded or else 0": craft.has_burn,
    }
    return "".join(text for text, present in parts.items() if present)


@kernel
def _make_inertial(rows: Array, plan: Plan, record: Array, states: Array) -> None:
    for row in rows:
        own, error = record[row], quaternion_at(states[row], 0)
        sky = sky_at(
            vector_at(own.nadir, 0), vector_at(own.later_nadir, 0), vector_at(own.sun, 0), plan.orbit_rad_s, 0.0
        )
        target, target_rate = target_at(plan.target, sky)
        put(states[row], 0, multiply(target, error))
        put(states[row], RATE, add(vector_at(states[row], RATE), rotate_back(error, target_rate)))


@kernel
def _follow(
    rows: Array, plan: Plan, steps: Array, states: Array, record: Array, errors: Array, observation: Array
) -> None:
    cones = len(plan.cones.axes)
    for row in rows:
        own, attitude, rate = record[row], quaternion_at(states[row], 0), vector_at(states[row], RATE)
        time_s, measured = steps[row] * plan.period_s, observation[row]
        sky = sky_at(
            vector_at(own.nadir, 0), vector_at(own.later_nadir, 0), vector_at(own.sun, 0), plan.orbit_rad_s, time_s
        )
        target, target_rate = target_at(plan.target, sky)
        error = shortest(multiply(conjugate(target), attitude))
        copy(errors[row], states[row])
        put(errors[row], 0, error)
        put(errors[row], RATE, subtract(rate, rotate_back(error, target_rate)))
        own.margin_rad = least_margin_rad(plan.cones, attitude, sky)
        own.least_margin_rad = min(own.least_margin_rad, own.margin_rad)
        own.peak_rate_rad_s = max(own.peak_rate_rad_s, norm(rate))
        if plan.has_target:
            put(measured, plan.at.target, target)
            put(measured, plan.at.target_rate, target_rate)
            for cone in range(cones):
                put(measured, plan.at.centres + 3 * cone, heading(sky, plan.cones.toward[cone])[0])
        if plan.has_burn:
            measured[plan.at.burning] = plan.burn.from_step <= steps[row] < plan.burn.until_step
            if plan.burn.from_step <= steps[row] <= plan.burn.until_step:
                own.burn_error_rad = max(own.burn_error_rad, angle(error))
