"""How the grapple's load answers to the actuators and to a tumble, on models that span the uncertainty.

In each model the load is a direct part, and a part for each free mode. A mode is a complex number that circles the
point where the forces would hold it at rest. Its size bounds its part of the load, now and after the forces stop.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adr.dynamics.jit import Array
from adr.dynamics.multibody import INERTIA, MASS, PLACE
from adr.dynamics.noise import uniform, unit
from adr.dynamics.swing import free_modes
from adr.errors import UserError
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.structure.drawn import drawn_equations
from adr.spacecraft.structure.equations import Equations, responses_of, skew
from adr.spacecraft.uncertainty import UncertaintySettings, draw_widths

MODELS, DIRECTIONS = 24, 200
LEAST = UncertaintySettings(inertia=0.05, frequency=0.1, actuator=0.05)  # No file is that exact.
BEYOND = 0.02  # The drawn frequencies are widened by this share, for extremes that no model combines.
AIM = 0.93  # Aiming at this share of the limit allows for what lies between the models.
TUMBLE_SHARE = 0.45  # The rate guard keeps a steady tumble's load below this share of the limit.
# A steady torque may take this share of what a tumble leaves. The rest is for ringing.
JOINTED_SHARE, RIGID_SHARE = 0.6, 0.75
HALVED = 0.5  # The guard may halve a command, so pulses of this share of the full torque must fit the limit.
PAIRS = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)  # These axes make the six products of the rates.


class Loads(NamedTuple):
    """The grapple's load on each model. A wrench is a force, and a torque about the nominal mass centre."""

    frequency_rad_s: Array
    decay_per_s: Array
    rests: Array  # The shape is (model, wrench, mode).
    tumble_rests: Array  # The shape is (model, product of rates, mode).
    per_mode_nm: Array  # This is each mode's load at rest, as (model, mode, axis).
    reach_nm: Array  # This is the size of that load, with its damping.
    direct_nm: Array  # The shape is (model, wrench, axis).
    tumble_nm: Array  # This is the whole steady load, as (model, product of rates, axis).

    def bound_nm(self, sizes: Array, direct_nm: Array) -> Array:
        """Return a bound on the load of any model, for modes of these (model, case, mode) sizes."""
        return np.linalg.norm((np.abs(sizes) @ self.reach_nm + np.abs(direct_nm)).max(axis=0), axis=-1)

    def steady_nm(self, wrenches: Array, overshoot: float = 1.0) -> Array:
        return self.bound_nm(overshoot * wrenches @ self.rests, wrenches @ self.direct_nm)

    def pulsed_nm(self, wrenches: Array, period_s: float) -> Array:
        """Return a bound on the load of short pulses with these means. A mode near their rate rings far above rest."""
        turn = np.exp((1j * self.frequency_rad_s - self.decay_per_s) * period_s)
        magnified = self.frequency_rad_s * period_s / np.abs(1 - turn)
        return self.bound_nm(magnified[:, None] * (wrenches @ self.rests), wrenches @ self.direct_nm)

    def tumbling_nm_s2(self) -> tuple[float, float]:
        """Return the steady load, and the most as a sudden tumble rings, for each (rad/s)² in the worst direction."""
        axes = unit(np.random.default_rng(0).standard_normal((DIRECTIONS, 3)))
        products = axes[:, PAIRS[0]] * axes[:, PAIRS[1]]
        steady_nm, ringing_nm = np.abs(products @ self.tumble_nm), np.abs(products @ self.tumble_rests) @ self.reach_nm
        return float(np.linalg.norm(steady_nm, axis=2).max()), float(
            np.linalg.norm(steady_nm + ringing_nm, axis=2).max()
        )


def _spanning_draws(craft: Spacecraft, count: int) -> dict[str, Array]:
    """Return draws in which each value steps evenly from one end of its range to the other, in a random order."""
    from scipy.special import ndtri

    widths = draw_widths(craft.modes, 1) | {"debris": 1, "debris_mass": 1, "mass_centre": 4}
    widths |= {"damping": craft.modes, "coupling": craft.modes} | craft.uncertainty.debris_draws
    rng, steps = np.random.default_rng(0), ndtri(np.linspace(0.002, 0.998, count))
    return {name: rng.permuted(np.tile(steps, (width, 1)), axis=1).T for name, width in widths.items()}


def _tumble_efforts(equations: Equations) -> Array:
    """Return the efforts of a steady tumble, as (model, product of rates, effort)."""
    first, second = (np.eye(3)[list(axes), None] for axes in PAIRS)
    mass_kg, places_m = equations.links[:, None, :, MASS, None], equations.links[:, None, :, PLACE : PLACE + 3]
    inertia = equations.links[:, None, :, INERTIA:].reshape(*places_m.shape, 3)

    def efforts(one: Array, other: Array) -> Array:
        spinning = np.cross(one, (inertia @ other[..., None])[..., 0])
        return np.concatenate([mass_kg * np.cross(one, np.cross(other, places_m)), spinning], axis=3)

    both = efforts(first, second) + (first != second).any(axis=2, keepdims=True) * efforts(second, first)
    return np.pad(both.reshape(len(both), 6, -1), ((0, 0), (0, 0), (0, 6)))


def _without_gaps(rad_s: Array, decay_per_s: Array) -> tuple[Array, Array]:
    """Return frequencies and decays such that a mode that lies between two models rings as much in one of them.

    Each mode's frequencies are spread evenly, and its damping is lowered by what half a step detunes it.
    """
    lowest, highest = (1 - BEYOND) * rad_s.min(axis=0), (1 + BEYOND) * rad_s.max(axis=0)
    step = np.log(highest / lowest) / (len(rad_s) - 1)
    even_rad_s = lowest * np.exp(step * rad_s.argsort(axis=0).argsort(axis=0))
    least_per_s = np.minimum(decay_per_s, np.median(decay_per_s, axis=0))
    return even_rad_s, np.sqrt(np.maximum(least_per_s**2 - (0.5 * step * even_rad_s) ** 2, (0.5 * least_per_s) ** 2))


def loads_of(craft: Spacecraft) -> Loads:
    uncertainty, count = craft.uncertainty.at_least(LEAST), MODELS * min(len(craft.catalogue.names), 4)
    draws, spin = _spanning_draws(craft, count), np.tile(craft.wheels.spin_inertia(craft.wheels.axes), (count, 1, 1))
    equations = drawn_equations(craft.catalogue, uncertainty, draws, {}, spin)
    if np.linalg.eigvalsh(equations.inertia - spin - equations.coupling.swapaxes(1, 2) @ equations.coupling).min() <= 0:
        raise UserError(
            "An uncertain inertia can make the main body's (J − δᵀδ) indefinite. Lower the modes' coupling."
        )
    responses, modes = (
        responses_of(equations, spin),
        free_modes(equations.inertia - spin, equations.coupling, equations.frequency_rad_s),
    )
    shapes, rad_s = modes.shapes.swapaxes(1, 2), modes.frequency_rad_s
    to_rest = modes.from_held.swapaxes(1, 2) / rad_s[:, None] ** 2
    moved_m = equations.centre_m - craft.centre_m + unit(draws["mass_centre"][:, :3]) * uncertainty.mass_centre
    felt = np.tile(np.eye(6), (count, 1, 1))
    felt[:, :3, 3:] = skew(moved_m)
    felt *= 1 + uncertainty.actuator * uniform(draws["actuator"], 0.5, 1.0)[..., None]
    sprung_nm, damped_nm = (shapes @ part for part in np.split(responses.state_load, 2, axis=1))
    efforts = _tumble_efforts(equations)
    tumble_rests = efforts @ equations.reactions @ responses.forces[..., 3:] @ to_rest
    return Loads(
        *_without_gaps(rad_s, 0.5 * np.diagonal(shapes @ equations.damping @ modes.shapes, axis1=1, axis2=2)),
        rests=felt @ responses.wrench[..., 3:] @ to_rest,
        tumble_rests=tumble_rests,
        per_mode_nm=sprung_nm,
        reach_nm=np.hypot(sprung_nm, damped_nm * rad_s[..., None]),
        direct_nm=felt @ responses.wrench_load,
        tumble_nm=efforts @ responses.effort_load + tumble_rests @ sprung_nm,
    )


def load_per_torque(craft: Spacecraft, loads: Loads) -> Array:
    """Return the load of the cheapest thrusters' torque, as (load, torque). Each column is the worst model's size."""
    wrenches = np.hstack([craft.slewing_forces, np.vstack([np.eye(3), -np.eye(3)])])
    usual_nm = (
        np.hstack([craft.slewing_force_per_torque, np.eye(3)]) @ (loads.direct_nm + loads.rests @ loads.per_mode_nm)
    ).mean(axis=0)
    worst_nm = loads.steady_nm(wrenches).reshape(2, 3).max(axis=0)
    if craft.hands_over:  # More would have the guard withhold pulses, which rings the slow modes and gives less torque.
        pulsed_nm = HALVED * loads.pulsed_nm(wrenches, craft.period_s).reshape(2, 3).max(axis=0)
        by_wheels_nm = AIM * craft.load_limit_nm / craft.holding_torque_nm  # Their torque comes with no pulses.
        worst_nm = np.maximum(worst_nm, steady_share(craft) * np.minimum(pulsed_nm, by_wheels_nm))
    return usual_nm.T * worst_nm / np.maximum(np.linalg.norm(usual_nm, axis=1), 1e-30)


def steady_share(craft: Spacecraft) -> float:
    return JOINTED_SHARE if craft.structure and craft.structure.is_jointed else RIGID_SHARE


def within_load_limit(craft: Spacecraft) -> Spacecraft:
    """Return the spacecraft with a full torque and a rate limit that the grapple can carry."""
    loads, limit_nm = craft.loads or loads_of(craft), AIM * craft.load_limit_nm
    steady_nm_s2 = max(loads.tumbling_nm_s2()[0], 1e-30)
    guard_rad_s = min(craft.guard_rad_s, float(np.sqrt(TUMBLE_SHARE * craft.load_limit_nm / steady_nm_s2)))
    room_nm = limit_nm - 0.25 * steady_nm_s2 * guard_rad_s**2
    most_nm = steady_share(craft) * room_nm / np.maximum(np.linalg.norm(load_per_torque(craft, loads), axis=0), 1e-30)
    torques = {name: np.minimum(getattr(craft, name), most_nm) for name in ("max_torque_nm", "torque_cap_nm")}
    return replace(craft, loads=loads, guard_rad_s=guard_rad_s, **torques)


def check_loads(craft: Spacecraft) -> None:
    """Refuse a limit that no guard could keep."""
    assert craft.loads is not None
    loads, limit_nm, stated = (
        craft.loads,
        AIM * craft.load_limit_nm,
        f"grapple.max_torque is {craft.load_limit_nm:g} N·m",
    )
    if (tumble_nm := loads.tumbling_nm_s2()[1] * craft.start_rate_rad_s**2) > limit_nm:
        most_deg_s = np.degrees(craft.start_rate_rad_s) * np.sqrt(limit_nm / tumble_nm)
        raise UserError(
            f"{stated}, and the starting tumble alone can load the grapple with {tumble_nm / AIM:.3g}. "
            f"Raise the limit, or lower start.rate_deg_s below {most_deg_s:.3g}."
        )
    if (burn_nm := loads.steady_nm(np.r_[craft.burn.force_n, craft.burn.torque_nm][None], overshoot=2.0)[0]) > limit_nm:
        raise UserError(
            f"{stated}, and the burn alone can load the grapple with {burn_nm / AIM:.3g}. "
            "Raise the limit, or lower burn.force."
        )
    direct_nm = np.linalg.norm(np.abs(craft.thrusters.wrenches @ loads.direct_nm).max(axis=0), axis=1)
    if direct_nm.max(initial=0.0) > limit_nm:
        raise UserError(
            f"{stated}, and any pulse of thruster {direct_nm.argmax() + 1} can load the rigid grapple with "
            f"{direct_nm.max() / AIM:.3g}. Raise the limit, give grapple.stiffness, or remove that thruster."
        )
