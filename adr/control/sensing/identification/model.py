"""What the identifier knows beforehand: its state's layout, and a prior that spans the stated uncertainty.

The state is the body's momentum H; for each mode x = ωₙη and ψ = η̇ + δω, per unit of flex share; and then the
constants: the hub's inertia, the mass centre, each owner's flex share, the frequencies' and the thrusters' factors,
and the unknown delay. What a spacecraft does not need is left out, and its place is zero.
"""

from typing import NamedTuple

import numpy as np

from adr.control.sensing.stack_terms import StackTerms, stack_terms_of
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.thrusters import Thrusters
from adr.spacecraft.parts.wheels import Wheels
from adr.spacecraft.uncertainty import Uncertainty, UncertaintySettings, deviate, draw_widths, drawn_debris

ROWS, COLUMNS = np.array([0, 1, 2, 0, 0, 1]), np.array([0, 1, 2, 1, 2, 2])  # of the inertia's six terms
LEAST = UncertaintySettings(inertia=0.1, axes_deg=2.0, frequency=0.1, actuator=0.05)  # no file is that exact
SAMPLES = 2000
FLEX_ERROR = 0.35  # of the modes' share of the inertia: the stated appendages may be folded, or gone
UNLISTED = 0.3  # of the heaviest stack's values: how far a debris that is not in the list may lie from those that are
HEAVIEST = 3.0  # times the prior's largest moment: no stack is so heavy
WEAK_BELOW = 0.68


class Places(NamedTuple):
    inertia: int  # the states before it move
    centre: int
    flex: int
    frequency: int
    strength: int
    delay: int
    size: int


class Identifier(NamedTuple):
    at: Places
    prior: Array
    prior_covariance: Array
    least_inertia: Array  # of the hub, on each axis
    coupling: Array
    flex_of: Array  # the place of each mode's share
    frequency_rad_s: Array
    damping: Array
    wheels: Wheels
    thrusters: Thrusters
    ideal_torque_nm: Array  # empty where there is hardware
    burn_force_n: Array
    burn_torque_nm: Array
    period_s: float
    late_periods: int
    late_s: float  # what the delay has beyond those
    delay_error: float  # in periods
    gyro_variance: Array
    gyro_bias_variance: float
    gradient_per_s2: float  # the gravity gradient's largest torque for each kg·m²
    coupling_error: float
    noisy_gyro: bool
    calm_rad_s: float  # a rate that stays within this band shows nothing of the constants
    most_inertia: float
    weak_below: float  # a thruster's or a wheel's strength
    has_parts: bool
    stack: StackTerms | None


def _places(craft: Spacecraft, owners: int) -> Places:
    moves_centre = craft.calls_for_identification and bool(craft.thruster_count or craft.has_burn)
    state = Blocks(momentum=3, modes=2 * craft.modes, inertia=6, centre=3 * moves_centre, flex=owners)
    state += Blocks(frequency=craft.modes, strength=craft.thruster_count, delay=1)
    return Places._make([*map(state.at, Places._fields[:-1]), state.size])


def _sampled(craft: Spacecraft, uncertainty: Uncertainty) -> tuple[Array, Array, Array, Array]:
    """Draw many debris. Return each with the hub's inertia, the mass centre and each mode's flex share."""
    rng, catalogue = np.random.default_rng(0), craft.catalogue
    chosen = np.arange(SAMPLES) % len(catalogue.names)
    widths = {"debris_mass": 1} | draw_widths(craft.modes, 1) | uncertainty.debris_draws
    draws = {name: rng.standard_normal((SAMPLES, width)) for name, width in widths.items()}
    stacks = catalogue.holding(drawn_debris(uncertainty, catalogue.inertia, draws, SAMPLES, chosen))
    stretch = deviate(uncertainty, stacks.inertia, draws).stretch
    coupling = stacks.coupling @ stretch.swapaxes(1, 2)
    hub = stretch @ stacks.inertia @ stretch.swapaxes(1, 2) - coupling.swapaxes(1, 2) @ coupling
    centre_m = stacks.centre_m - craft.centre_m + rng.normal(0, uncertainty.mass_centre / 5**0.5, (SAMPLES, 3))
    return chosen, hub, centre_m, (coupling**2).sum(axis=2)


def _prior(craft: Spacecraft, at: Places, uncertainty: Uncertainty) -> tuple[Array, Array, Array]:
    """The prior's mean is the lightest stack, since a law that takes the body for too light is merely slow."""
    chosen, hub, centre_m, flexing = _sampled(craft, uncertainty)
    # Each state also has a deviation that is independent of the samples.
    samples, independent = np.zeros((SAMPLES, at.size)), np.zeros(at.size)
    heaviest, several = np.diagonal(hub, axis1=1, axis2=2).max(axis=0), UNLISTED * (craft.debris_count > 1)
    samples[:, at.inertia : at.inertia + 6] = hub[:, ROWS, COLUMNS]
    independent[at.inertia : at.inertia + 6] = (0.02 + several) * np.sqrt(heaviest[ROWS] * heaviest[COLUMNS])
    if at.centre:
        samples[:, at.centre : at.centre + 3] = centre_m
        independent[at.centre : at.centre + 3] = (
            several * (0.1 * np.linalg.norm(craft.centre_m) + np.abs(craft.centre_m)) + 1e-3
        )
    for group, owner in enumerate(np.unique(craft.catalogue.owners)):
        modes = craft.catalogue.owners == owner
        samples[:, at.flex + group] = flexing[:, modes].sum(axis=1) / (
            (craft.catalogue.coupling[modes] ** 2).sum() + 1e-30
        )
        independent[at.flex + group] = FLEX_ERROR
    for place, count, spread in (
        (at.frequency, craft.modes, uncertainty.frequency),
        (at.strength, craft.thruster_count, uncertainty.actuator),
    ):
        samples[:, place : place + count], independent[place : place + count] = 1.0, 0.6 * spread
    independent[at.delay] = 0.3 * uncertainty.delay + 0.02 * craft.period_s
    independent[:3] = (
        10 * heaviest.max() * max(craft.start_rate_rad_s, 1 / craft.slew_time_s) + 10 * craft.wheels.capacity_nms.sum()
    )
    independent[3 : at.inertia] = np.tile(np.linalg.norm(craft.catalogue.coupling, axis=1), 2) * craft.rate_limit_rad_s
    lightest = chosen == np.trace(craft.catalogue.stacks().inertia, axis1=1, axis2=2).argmin()
    mean = samples[lightest].mean(axis=0)
    least = 0.5 * np.diagonal(hub, axis1=1, axis2=2).min(axis=0)
    return mean, (samples - mean).T @ (samples - mean) / SAMPLES * 2 + np.diag(independent**2), least


def identifier_of(craft: Spacecraft) -> Identifier:
    uncertainty = craft.uncertainty.at_least(LEAST)
    (owners, groups) = np.unique(craft.catalogue.owners, return_inverse=True)
    at = _places(craft, len(owners))
    prior, covariance, least = _prior(craft, at, uncertainty)
    whole, late_s = divmod(craft.delay_s + 0.5 * uncertainty.delay + 1e-12, craft.period_s)
    return Identifier(
        at=at,
        prior=prior,
        prior_covariance=covariance,
        least_inertia=least,
        coupling=craft.catalogue.coupling,
        flex_of=(at.flex + groups).astype(np.int64),
        frequency_rad_s=craft.frequency_rad_s,
        damping=craft.damping,
        wheels=craft.wheels,
        thrusters=craft.thrusters,
        ideal_torque_nm=craft.max_torque_nm[: 3 * (not craft.hardware_count)],
        burn_force_n=craft.burn.force_n,
        burn_torque_nm=craft.burn.torque_nm,
        period_s=craft.period_s,
        late_periods=int(whole),
        late_s=late_s,
        delay_error=0.1 + 0.5 * uncertainty.delay / craft.period_s,
        gyro_variance=np.maximum(craft.sensors.gyro_noise_rad_s, 0.01 * craft.rate_limit_rad_s) ** 2,
        gyro_bias_variance=float((craft.sensors.gyro_bias_rad_s**2).max()),
        gradient_per_s2=1.5 * craft.orbit_rad_s**2,
        coupling_error=0.5 * uncertainty.inertia + 0.5 * float(np.radians(uncertainty.axes_deg)),
        noisy_gyro=bool(craft.sensors.gyro_noise_rad_s.any()),
        calm_rad_s=float(2 * craft.rate_limit_rad_s + 10 * craft.sensors.gyro_noise_rad_s.max()),
        most_inertia=float(HEAVIEST * (prior + 2 * np.sqrt(covariance.diagonal()))[at.inertia : at.inertia + 3].max()),
        weak_below=min(WEAK_BELOW, 0.85 * (1 - craft.uncertainty.actuator)),
        has_parts=craft.has_jointed_parts,
        stack=stack_terms_of(craft),
    )
