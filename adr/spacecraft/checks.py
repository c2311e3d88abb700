"""What a spacecraft's parts must satisfy together."""

import warnings

import numpy as np

from adr.errors import UserError
from adr.spacecraft.envelope import reach
from adr.spacecraft.model import Spacecraft

MAX_SUBSTEPS = 1000
MAX_DELAY_STEPS = 100
LARGE_ROTORS = 0.05  # of the inertia


def _check_debris(craft: Spacecraft) -> None:
    factor, catalogue = craft.uncertainty.debris_mass, craft.catalogue
    if factor and not craft.debris_count:
        raise UserError("uncertainty.debris_mass needs debris. List it, or remove the key.")
    if 0 < factor < 1:
        raise UserError(f"uncertainty.debris_mass is a factor of 1 or more. For {factor:.0%}, write {1 + factor:g}.")
    for extreme in (max(factor, 1.0), 1 / max(factor, 1.0)) if craft.debris_count else ():
        stacks = catalogue.stacks(None, extreme)
        least = np.linalg.eigvalsh(stacks.inertia - stacks.coupling.swapaxes(1, 2) @ stacks.coupling).min(axis=1)
        if least.min() <= 0:
            raise UserError(
                f"With debris '{catalogue.names[least.argmin()]:.40}', the modes' coupling makes the main body's "
                "inertia (J − δᵀδ) indefinite. Give coupling in √kg·m, about the stack's mass centre."
            )


def _check_burn(craft: Spacecraft) -> None:
    """The actuators must balance its torque with any debris, wherever the mass centre lies."""
    burn, uncertainty = craft.burn, craft.uncertainty
    factor, spread_nm = max(uncertainty.debris_mass, 1.0), uncertainty.mass_centre * np.cross(np.eye(3), burn.force_n)
    for centre_m in np.vstack([craft.catalogue.stacks(None, extreme).centre_m for extreme in (factor, 1 / factor)]):
        shift_m = centre_m - craft.centre_m
        worst_nm = np.abs(burn.torque_nm - np.cross(shift_m, burn.force_n)) + np.linalg.norm(spread_nm, axis=1)
        kind, most_nm = "wheels" if craft.wheel_count else "max_torque", craft.max_torque_nm
        if craft.thruster_count:
            kind, most_nm = (
                "thrusters",
                np.minimum(reach(craft.thrusters.about(shift_m).torques_nm, 0.0), craft.torque_cap_nm),
            )
        elif craft.wheel_count:
            most_nm = np.minimum(
                most_nm, craft.wheels.holdable_nms() / ((burn.until_step - burn.from_step) * craft.period_s)
            )
        most_nm = most_nm * (1 - uncertainty.actuator)
        if (worst_nm > most_nm)[axis := (worst_nm / most_nm).argmax()]:
            raise UserError(
                f"The burn's torque about {'xyz'[axis]} can reach {worst_nm[axis]:.3g} N·m, "
                f"and the {kind} can balance only {most_nm[axis]:.3g}. "
                "Aim the burn through the mass centre, or lower its force or uncertainty.mass_centre."
            )


def check_spacecraft(craft: Spacecraft) -> None:
    _check_debris(craft)
    if craft.has_burn:
        _check_burn(craft)
    if np.linalg.eigvalsh(craft.inertia - craft.coupling.T @ craft.coupling).min() <= 0:
        raise UserError(
            "The modes' coupling makes the main body's inertia (J − δᵀδ) indefinite. "
            "Give coupling in √kg·m, and the inertia of the whole spacecraft."
        )
    if np.linalg.eigvalsh(craft.hub_inertia).min() <= 0:
        raise UserError(
            "The wheels' rotors, of max_momentum over top speed, have more inertia than the body. "
            "Check max_momentum and max_speed_rpm, and give the inertia of the whole spacecraft."
        )
    if (
        share := np.linalg.eigvals(
            np.linalg.solve(craft.inertia, craft.wheels.spin_inertia(craft.wheels.axes))
        ).real.max()
    ) > LARGE_ROTORS:
        warnings.warn(
            f"The wheels' rotors would be {share:.0%} of the body's inertia. Check max_momentum, and max_speed_rpm, "
            f"which was read as {craft.wheels.max_speed_rad_s.min() * 30 / np.pi:g}.",
            stacklevel=1,
        )
    if craft.start_wheel_share and not craft.wheel_count:
        raise UserError("start.wheel_momentum needs wheels. List them, or remove it.")
    if craft.delay_s + craft.uncertainty.delay > MAX_DELAY_STEPS * craft.period_s:
        raise UserError(f"delay and uncertainty.delay add up to over {MAX_DELAY_STEPS} control periods. Lower them.")
    if craft.sensors.tracker_delay_s > MAX_DELAY_STEPS * craft.period_s:
        raise UserError(f"sensors.tracker_delay is over {MAX_DELAY_STEPS} control periods. Lower it.")
    if craft.substeps() > MAX_SUBSTEPS:
        raise UserError(
            f"This spacecraft needs over {MAX_SUBSTEPS} integration steps a control period. "
            "Drop its fastest modes, or shorten control_period."
        )
    if craft.wheel_count and not craft.thruster_count:
        signs = np.array(np.meshgrid(*[[-1, 1]] * craft.wheel_count)).reshape(craft.wheel_count, -1).T
        stored = craft.start_wheel_share * (signs * craft.wheels.capacity_nms) @ craft.wheels.axes
        most_nms = np.linalg.norm(stored, axis=1).max() + craft.start_rate_rad_s * np.linalg.norm(craft.inertia, 2)
        if most_nms > craft.wheels.holdable_nms():
            warnings.warn(
                f"The starting momentum can reach {most_nms:.3g} N·m·s, but the wheels hold only "
                f"{craft.wheels.holdable_nms():.3g} in every direction, so some episodes cannot come to rest. "
                "Lower start.rate_deg_s or start.wheel_momentum, or add thrusters.",
                stacklevel=1,
            )
