"""From the draws of new episodes to their models. A model that is no real body is drawn again."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.spacecraft.debris import Stacks
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.perturbations import PERTURBATIONS, Variation
from adr.spacecraft.structure.drawn import drawn_equations
from adr.spacecraft.structure.equations import Equations
from adr.spacecraft.uncertainty import (
    DEBRIS_DRAWS,
    MODAL,
    Deviation,
    changed_inertia,
    deviate,
    draw_widths,
    drawn_debris,
    modal_factors,
)

# Only these draws can make a body impossible. An episode keeps the others, and so its start and its debris.
INERTIA_PERTURBATIONS = ("inertia_scaling", "inertia_rotation")
SHAPING: tuple[str, ...] = (*INERTIA_PERTURBATIONS, "torque_misalignment", "inertia", "axes", "coupling", "debris_mass")
SHAPING += tuple(DEBRIS_DRAWS)
SAMPLE_SIZE, LEAST_REAL_SHARE = 100, 0.5
MAX_ATTEMPTS = 100


class Models(NamedTuple):
    """Each array has a row for each episode, or one for them all."""

    variation: Variation
    deviation: Deviation
    debris: Array
    stack_centre_m: Array  # of the bodies that are drawn whole. `equations` has that of a stack of parts
    inertia: Array
    coupling: Array
    spin: Array  # the inertia of the wheels' rotors
    equations: Equations | None  # of a stack of parts
    is_nominal: bool

    def are_real(self) -> Array:
        """Return whether each body has positive moments of inertia, also without its modes and its rotors."""
        hub = self.inertia - self.coupling.swapaxes(-1, -2) @ self.coupling - self.spin
        finite = np.isfinite(hub).all(axis=(1, 2))
        least = np.linalg.eigvalsh(np.where(finite[:, None, None], hub, 0.0))[:, 0]
        return (least > 0) & (np.min(self.variation.body.get("moments", np.ones(3)), axis=-1) > 0)


class Drawing:
    """Draws the models of one spacecraft under one set of perturbations. The task uses `task_draws` more draws."""

    def __init__(self, craft: Spacecraft, magnitudes: Mapping[str, float], task_draws: int) -> None:
        self._craft, self.blocks = craft, _draws_of(craft, task_draws)
        self._magnitudes = {name: float(magnitudes[name]) for name in PERTURBATIONS if magnitudes.get(name)}
        shaping_keys = ("inertia", "axes_deg", "coupling", "debris_mass")
        self._causes = [f"perturb.{name}" for name in INERTIA_PERTURBATIONS if name in self._magnitudes]
        self._causes += [f"uncertainty.{key}" for key in shaping_keys if getattr(craft.uncertainty, key)]
        self._causes += ["the debris's uncertainty"] if craft.uncertainty.debris else []
        if self.may_redraw:
            self._refuse_if_mostly_impossible()

    @property
    def may_redraw(self) -> bool:
        return bool(self._causes)

    @property
    def perturbed(self) -> set[str]:
        """These built-in perturbations act."""
        return set(self._magnitudes)

    def are_real(self, draws: Array) -> Array:
        """Return whether each row of draws would be flown as it is."""
        return self._models(draws, np.ones(len(draws))).are_real()

    def real_models(self, draws: Array, inertia_factor: Array) -> tuple[Models, Array, Array]:
        """Return the models, the draws that gave them, and whether each episode was drawn again."""
        models = self._models(draws, inertia_factor)
        redrawn = np.zeros(len(draws), dtype=bool) if models.is_nominal else ~models.are_real()
        if redrawn.any():
            draws = draws.copy()
            draws[redrawn] = self._drawn_again(draws[redrawn], inertia_factor[redrawn])
            models = self._models(draws, inertia_factor)
        return models, draws, redrawn

    def _drawn_again(self, draws: Array, inertia_factor: Array) -> Array:
        """Each row seeds its replacement, so an episode is the same alone or in any batch."""
        generators = [np.random.default_rng(row.view(np.uint64).tolist()) for row in draws]
        columns = np.r_[tuple(self.blocks[name] for name in SHAPING)]
        impossible = np.arange(len(draws))
        for _ in range(MAX_ATTEMPTS):
            for row in impossible:
                draws[row, columns] = generators[row].standard_normal(len(columns))
            impossible = impossible[~self._models(draws[impossible], inertia_factor[impossible]).are_real()]
            if not len(impossible):
                return draws
        raise UserError(
            f"With an inertia_factor of {inertia_factor[impossible[0]]:g}, the main body's inertia (J − δᵀδ) is "
            "indefinite, so it is no real body. Raise that reset option."
        )

    def _refuse_if_mostly_impossible(self) -> None:
        """The few real bodies would otherwise pass for the distribution that was asked for."""
        from scipy.special import ndtri

        names = self._craft.catalogue.names
        draws = np.random.default_rng(0).standard_normal((len(names), SAMPLE_SIZE, self.blocks.size))
        draws[..., self.blocks["debris"]] = ndtri((np.arange(len(names)) + 0.5) / len(names))[:, None, None]
        shares = self.are_real(draws.reshape(-1, self.blocks.size)).reshape(len(names), -1).mean(axis=1)
        if shares.min() < LEAST_REAL_SHARE:
            held = f" with {names[shares.argmin()]:.40}" if len(names) > 1 else ""
            raise UserError(
                f"About {1 - shares.min():.0%} of the drawn spacecraft{held} are no real body: the main body's "
                f"inertia (J − δᵀδ) is indefinite. Lower {' or '.join(self._causes)}."
            )

    def _models(self, rows: Array, inertia_factor: Array) -> Models:
        craft, draws, count = self._craft, self.blocks.split(rows), len(rows)
        variation = Variation(gain=np.ones((count, 3)))
        for name, size in self._magnitudes.items():
            if vary := PERTURBATIONS[name].vary:
                vary(size, draws[name], variation)
        held = drawn_debris(craft.uncertainty, craft.catalogue.inertia, draws, count)
        stacks = Stacks(craft.inertia, craft.centre_m, craft.coupling)
        if craft.debris_count and not craft.structure:
            stacks = craft.catalogue.holding(held)
        deviation = Deviation(np.eye(3), np.ones(1), np.ones((count, 3)), np.zeros(1))
        if craft.varies:
            deviation = deviate(craft.uncertainty, stacks.inertia, draws)
        wheel_axes = np.empty((count, craft.wheel_count, 3))
        wheel_axes[:] = craft.wheels.axes @ variation.misalignment.swapaxes(-1, -2)
        spin, equations = craft.wheels.spin_inertia(wheel_axes), None
        is_nominal = not (variation.body or craft.varies or (inertia_factor != 1).any())
        if craft.structure:
            with np.errstate(invalid="ignore"):  # an impossible stack has no real frequencies
                equations = drawn_equations(
                    craft.catalogue, craft.uncertainty, draws, variation.body, spin, inertia_factor
                )
            inertia, coupling = equations.inertia, equations.coupling
        elif is_nominal:
            inertia, coupling = stacks.inertia, stacks.coupling
        else:
            inertia = changed_inertia(stacks.inertia, deviation.stretch, variation.body, inertia_factor[:, None])
            coupling = stacks.coupling * modal_factors(craft.uncertainty, draws, "coupling")[..., None]
            coupling = coupling @ deviation.stretch.swapaxes(-1, -2)
        return Models(variation, deviation, held.entry, stacks.centre_m, inertia, coupling, spin, equations, is_nominal)


def _draws_of(craft: Spacecraft, task_draws: int) -> Blocks:
    """Seeds and stored worst cases depend on this order, so an ideal spacecraft's draws end with the task's."""
    widths = {name: effect.draws(craft) for name, effect in PERTURBATIONS.items() if effect.vary or effect.draws(craft)}
    widths |= {"task": task_draws}
    widths |= draw_widths(craft.modes, craft.hardware_count or 3) | {"spin": 4} if craft.varies else {}
    for part in craft.parts:
        widths |= part.draws()
    widths |= {"debris": 1, "debris_mass": 1} if craft.debris_count else {}
    widths |= {"mass_centre": 4} if craft.uncertainty.mass_centre else {}
    widths |= {name: craft.modes for name in MODAL if getattr(craft.uncertainty, name)}
    return Blocks(**widths | craft.uncertainty.debris_draws)
