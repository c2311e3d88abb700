"""What a spacecraft's parts must satisfy together."""

import numpy as np

from adr.errors import UserError
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.uncertainty import MODAL

MAX_SUBSTEPS = 1000
MAX_DELAY_STEPS = 100


def _check_debris(craft: Spacecraft) -> None:
    factor, catalogue = craft.uncertainty.debris_mass, craft.catalogue
    if factor and not craft.debris_count:
        raise UserError("uncertainty.debris_mass needs debris. List it, or remove the key.")
    if 0 < factor < 1:
        raise UserError(f"uncertainty.debris_mass is a factor of 1 or more. For {factor:.0%}, write {1 + factor:g}.")
    for name, stated in zip(catalogue.names, craft.uncertainty.of_debris("mass"), strict=False):
        if 0 < stated < 1:
            raise UserError(
                f"uncertainty.mass of debris '{name:.40}' is a factor of 1 or more. "
                f"For {stated:.0%}, write {1 + stated:g}."
            )
    factors = craft.uncertainty.mass_factors
    for extreme in (factors, 1 / factors) if craft.debris_count else ():
        stacks = catalogue.stacks(None, extreme)
        least = np.linalg.eigvalsh(stacks.inertia - stacks.coupling.swapaxes(1, 2) @ stacks.coupling).min(axis=1)
        if least.min() <= 0:
            raise UserError(
                f"With debris '{catalogue.names[least.argmin()]:.40}', the modes' coupling makes the main body's "
                "inertia (J − δᵀδ) indefinite. Give coupling in √kg·m, about the stack's mass centre."
            )


def _check_modal_uncertainty(craft: Spacecraft) -> None:
    for key in MODAL:
        if getattr(craft.uncertainty, key) and not craft.modes:
            raise UserError(f"uncertainty.{key} needs modes. List them, or remove the key.")
    stacks, listed = craft.catalogue.stacks(), len(craft.structure.listed_owners) if craft.structure else craft.modes
    if craft.uncertainty.coupling and not listed:
        raise UserError("uncertainty.coupling is for listed modes. That of parts follows from their masses. Remove it.")
    stacks.coupling[:, :listed] *= 1 + craft.uncertainty.coupling
    flexing = stacks.coupling.swapaxes(1, 2) @ stacks.coupling
    if np.linalg.eigvalsh(stacks.inertia - flexing).min() <= 0:
        raise UserError("uncertainty.coupling can make the main body's inertia (J − δᵀδ) indefinite. Lower it.")


def check_spacecraft(craft: Spacecraft) -> None:
    _check_debris(craft)
    for part in craft.parts:
        part.check()
    _check_modal_uncertainty(craft)
    if craft.delay_s + craft.uncertainty.delay > MAX_DELAY_STEPS * craft.period_s:
        raise UserError(f"delay and uncertainty.delay add up to over {MAX_DELAY_STEPS} control periods. Lower them.")
    if craft.sensors.tracker_delay_s > MAX_DELAY_STEPS * craft.period_s:
        raise UserError(f"sensors.tracker_delay is over {MAX_DELAY_STEPS} control periods. Lower it.")
    if craft.substeps() > MAX_SUBSTEPS:
        raise UserError(
            f"This spacecraft needs over {MAX_SUBSTEPS} integration steps a control period. "
            "Drop its fastest modes, or shorten control_period."
        )
