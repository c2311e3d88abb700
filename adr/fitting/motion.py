"""The motion of many models of one spacecraft, over intervals of any length.

The simulator's steps are all alike, and telemetry's are not. So the free modes turn exactly from one change of a
command to the next, and the damping and the velocity terms act as a kick in the middle of each step.

A state is ω, the deflections ξ, their rates, the wheels' speeds and an outside torque. Deflections keep their meaning
from one model to the next, which modes of nearly equal frequency do not.
"""

from typing import NamedTuple

import numpy as np

from adr.dynamics.attitude import reaction
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, helper, kernel
from adr.dynamics.matrices import add_combination, copy, fill
from adr.dynamics.multibody import write_efforts
from adr.dynamics.rotations import (
    Quaternion,
    Vector,
    add,
    clip,
    cross,
    dot,
    from_rotation_vector,
    multiply,
    put,
    scale,
    subtract,
    vector_at,
)
from adr.dynamics.swing import free_modes
from adr.fitting.stretches import Commands
from adr.spacecraft.debris import build_catalogue
from adr.spacecraft.parts.panels import PanelPart
from adr.spacecraft.parts.tanks import TankPart
from adr.spacecraft.parts.thrusters import build_thrusters
from adr.spacecraft.parts.wheels import Wheels, build_wheels, motor_range
from adr.spacecraft.settings import SpacecraftSettings
from adr.spacecraft.structure.assembly import assemble
from adr.spacecraft.structure.equations import Equations, equations_of, stated_variants
from adr.spacecraft.structure.links import Link

# These are the rows of the kernel's work space. A velocity is the stack's mean rate, and then the free modes' rates.
MODES, VELOCITY, SPINS, LEVELS, PUSH, KICK, MIDDLE, MOTIONS, EFFORTS, WORK_ROWS = range(10)


class Models(NamedTuple):
    """One model, or several with a row for each. A matrix has a row for what it takes."""

    inertia: Array
    centre_m: Array
    free_rad_s: Array
    turns: Array  # The body turns back by these for a unit of each free mode.
    to_free: Array
    to_deflections: Array
    bend_ranges: Array  # The equations hold for deflections well within these.
    actuation: Array  # It maps the commands' levels to the change of the velocity, and so do the next three.
    torquing: Array
    damping: Array
    reactions: Array
    motions: Array
    links: Array
    wheel_strength: Array
    friction_nm: Array
    delay_s: Array

    def state_blocks(self) -> Blocks:
        modes = self.free_rad_s.shape[-1]
        return Blocks(rate=3, deflections=modes, deflection_rates=modes, wheels=self.friction_nm.shape[-1], outside=3)


def main_mode(inertia: Array, turns: Array) -> int:
    """Return the free mode that adds the most to the body's first answer to a torque."""
    return int((turns @ inertia * turns).sum(axis=1).argmax())


def _equations(stated: SpacecraftSettings) -> tuple[Equations, Array, Array]:
    """Return any spacecraft's equations as links, the map from their modes to the deflections, and their ranges."""
    bare = [entry.model_copy(update={"panels": []}) for entry in stated.debris]
    bodies = build_catalogue(stated.mass, np.array(stated.inertia), stated.modes, bare)
    bus = Link(bodies.chaser_mass_kg, np.zeros(3), bodies.chaser_inertia)
    held = [
        [Link(entry.mass, np.array(entry.position), inertia), *PanelPart.links(entry.panels)]
        for entry, inertia in zip(stated.debris, bodies.inertia, strict=False)
    ]
    listed = list(zip(bodies.owners, [*stated.modes, *(mode for entry in bare for mode in entry.modes)], strict=True))
    structure = assemble(
        [bus, *PanelPart.links(stated.panels), *TankPart.links(stated.tanks)], held, listed, stated.grapple
    )
    equations = equations_of(structure, 0, stated_variants(structure, 0, bodies.coupling[None], np.ones(1)))
    equations = Equations._make(each[0] for each in equations)
    ranges = structure.bend_ranges(0)
    deflections = np.hstack([np.eye(structure.modes, len(listed)), equations.bends * ranges])
    return equations, deflections, np.r_[np.full(len(listed), np.inf), ranges]


def model_of(stated: SpacecraftSettings, strength: Array) -> Models:
    """`strength` is that of each wheel, or of each axis of an ideal torque. A body that is not real raises."""
    (equations, deflections, bend_ranges), wheels = _equations(stated), build_wheels(stated.wheels)
    turning = equations.inertia - wheels.spin_inertia(wheels.axes)
    np.linalg.cholesky(turning - equations.coupling.T @ equations.coupling)
    free = free_modes(turning, equations.coupling, equations.frequency_rad_s)
    torquing = np.hstack([np.linalg.inv(turning), -free.turns.T])
    forcing = np.hstack([np.zeros((len(free.turns), 3)), free.shapes])
    thrusters = build_thrusters(stated.thrusters).about(equations.centre_m)
    firing = thrusters.torques_nm @ torquing - thrusters.forces_n @ equations.shift.T @ forcing
    axes = -wheels.axes if stated.wheels or stated.thrusters else np.diag(strength)
    return Models(
        inertia=equations.inertia,
        centre_m=equations.centre_m,
        free_rad_s=free.frequency_rad_s,
        turns=free.turns,
        to_free=np.linalg.inv(free.shapes.T @ deflections),
        to_deflections=free.shapes.T @ deflections,
        bend_ranges=bend_ranges,
        actuation=np.vstack([axes @ torquing, firing]),
        torquing=torquing,
        damping=-free.shapes.T @ equations.damping @ forcing,
        reactions=equations.reactions @ np.vstack([torquing, forcing]),
        motions=free.shapes.T @ equations.motions,
        links=equations.links,
        wheel_strength=strength[: len(stated.wheels)],
        friction_nm=wheels.friction_nm,
        delay_s=np.array(stated.delay),
    )


def stacked(models: list[Models]) -> Models:
    return Models._make(np.ascontiguousarray(np.stack(field)) for field in zip(*models, strict=True))


def work_space(models: Models) -> Array:
    return np.zeros((WORK_ROWS, max(*models.reactions.shape[1:], models.actuation.shape[1])))


@helper
def _rate(turns: Array, velocity: Array) -> Vector:
    return add(vector_at(velocity, 0), reaction(turns, velocity[3:]))


@helper
def _drive_wheels(models: Models, model: int, wheels: Wheels, spans_s: tuple[float, float], work: Array) -> None:
    """Speed the wheels up, and put the torque that each really gives in place of its command."""
    (span_s, step_s), rate = spans_s, _rate(models.turns[model], work[VELOCITY])
    for wheel in range(len(wheels.axes)):
        speed = work[SPINS, wheel] - dot(vector_at(wheels.axes[wheel], 0), rate)
        friction_nm, (low, high) = models.friction_nm[model, wheel], motor_range(wheels, wheel, speed, step_s)
        creep_rad_s = max(friction_nm * step_s / wheels.inertia[wheel], 1e-3)
        motor_nm = models.wheel_strength[model, wheel] * clip(work[LEVELS, wheel], low, high)
        work[LEVELS, wheel] = motor_nm - friction_nm * speed / np.sqrt(speed * speed + creep_rad_s**2)
        work[SPINS, wheel] += work[LEVELS, wheel] * span_s / wheels.inertia[wheel]


@helper
def _drift(models: Models, model: int, span_s: float, work: Array) -> Vector:
    """Move under the levels in the work space, and return the turn."""
    rad_s, turns = models.free_rad_s[model], models.turns[model]
    modes, velocity, push = work[MODES], work[VELOCITY], work[PUSH, : 3 + len(rad_s)]
    fill(push, 0.0)
    add_combination(push, work[LEVELS], models.actuation[model])
    before, gained = _rate(turns, velocity), scale(vector_at(push, 0), span_s)
    turn = subtract(scale(add(vector_at(velocity, 0), scale(gained, 0.5)), span_s), reaction(turns, modes))
    put(velocity, 0, add(vector_at(velocity, 0), gained))
    for mode in range(len(rad_s)):
        rest = push[3 + mode] / rad_s[mode] ** 2
        cosine, sine = np.cos(rad_s[mode] * span_s), np.sin(rad_s[mode] * span_s)
        displaced, moving = modes[mode] - rest, velocity[3 + mode] / rad_s[mode]
        modes[mode] = rest + cosine * displaced + sine * moving
        velocity[3 + mode] = rad_s[mode] * (cosine * moving - sine * displaced)
    coning = scale(cross(before, _rate(turns, velocity)), span_s**2 / 12.0)
    return add(add(turn, reaction(turns, modes)), coning)


@helper
def _find_kick(models: Models, model: int, wheels: Wheels, outside_nm: Array, step_s: float, work: Array) -> None:
    """Write the change of the velocity in this step, at the velocity that half of the last such change leads to."""
    size, efforts = models.torquing.shape[2], models.reactions.shape[1]
    kick, middle, motions = work[KICK, :size], work[MIDDLE, :size], work[MOTIONS, :efforts]
    for i in range(size):
        middle[i] = work[VELOCITY, i] + 0.5 * step_s * kick[i]
    rate, stored_nms = _rate(models.turns[model], middle), (0.0, 0.0, 0.0)
    for wheel in range(len(wheels.axes)):
        axis = vector_at(wheels.axes[wheel], 0)
        stored_nms = add(stored_nms, scale(axis, wheels.inertia[wheel] * (work[SPINS, wheel] - dot(axis, rate))))
    fill(motions, 0.0)
    add_combination(motions, middle[3:], models.motions[model])
    write_efforts(models.links[model], rate, stored_nms, motions, work[EFFORTS])
    fill(kick, 0.0)
    add_combination(kick, work[EFFORTS], models.reactions[model])
    add_combination(kick, middle[3:], models.damping[model])
    add_combination(kick, outside_nm, models.torquing[model])


@helper
def _to_free_modes(models: Models, model: int, wheels: Wheels, state: Array, work: Array) -> None:
    modes, rate = models.free_rad_s.shape[1], vector_at(state, 0)
    for row in (MODES, VELOCITY, KICK):
        fill(work[row], 0.0)
    add_combination(work[MODES, :modes], state[3:], models.to_free[model])
    add_combination(work[VELOCITY, 3 : 3 + modes], state[3 + modes :], models.to_free[model])
    put(work[VELOCITY], 0, subtract(rate, reaction(models.turns[model], work[VELOCITY, 3:])))
    for wheel in range(len(wheels.axes)):
        work[SPINS, wheel] = state[3 + 2 * modes + wheel] + dot(vector_at(wheels.axes[wheel], 0), rate)


@helper
def _from_free_modes(models: Models, model: int, wheels: Wheels, state: Array, work: Array) -> None:
    modes, rate = models.free_rad_s.shape[1], _rate(models.turns[model], work[VELOCITY])
    put(state, 0, rate)
    fill(state[3 : 3 + 2 * modes], 0.0)
    add_combination(state[3 : 3 + modes], work[MODES], models.to_deflections[model])
    add_combination(state[3 + modes : 3 + 2 * modes], work[VELOCITY, 3:], models.to_deflections[model])
    for wheel in range(len(wheels.axes)):
        state[3 + 2 * modes + wheel] = work[SPINS, wheel] - dot(vector_at(wheels.axes[wheel], 0), rate)


class Interval(NamedTuple):
    from_s: float
    to_s: float
    steps: int
    command: int  # The search for the command in force starts here.


@kernel
def advance(
    models: Models,
    chosen: Array,
    wheels: Wheels,
    commands: Commands,
    interval: Interval,
    states: Array,
    turned: Array,
    work: Array,
) -> None:
    """Move each state through the interval on its chosen model, and write the quaternion by which its body turns."""
    length_s = interval.to_s - interval.from_s
    step_s = length_s / interval.steps
    for row in range(len(states)):
        model, state, command, time_s = chosen[row], states[row], interval.command, 0.0
        turn: Quaternion = (0.0, 0.0, 0.0, 1.0)
        _to_free_modes(models, model, wheels, state, work)
        while command > 0 and commands.from_s[command] - interval.from_s + models.delay_s[model] > 0.0:
            command -= 1
        for step in range(interval.steps + 1):
            kick_s = min((step + 0.5) * step_s, length_s)
            while time_s < kick_s:
                next_s = commands.from_s[command + 1] - interval.from_s + models.delay_s[model]
                if next_s <= time_s:
                    command += 1
                    continue
                span_s, time_s = min(next_s, kick_s) - time_s, min(next_s, kick_s)
                copy(work[LEVELS, : commands.levels.shape[1]], commands.levels[command])
                _drive_wheels(models, model, wheels, (span_s, step_s), work)
                turn = multiply(turn, from_rotation_vector(_drift(models, model, span_s, work)))
            if step < interval.steps:
                for _ in range(1 if step else 2):  # The first step has no earlier kick to start from.
                    _find_kick(models, model, wheels, state[len(state) - 3 :], step_s, work)
                for i in range(models.torquing.shape[2]):
                    work[VELOCITY, i] += step_s * work[KICK, i]
        _from_free_modes(models, model, wheels, state, work)
        put(turned[row], 0, turn)
