"""The structure: its inertia and its flexible modes."""

import warnings
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.schema import Fraction, Settings
from adr.spacecraft.uncertainty import OwnSpread
from adr.spacecraft.units import LARGEST, Size, Triple, Unit

MAX_MODES = 12
ASYMMETRY_TOLERANCE = 1e-3  # It is a share of the geometric mean of the two moments that an entry couples.


def _has_mass(mass_kg: Any) -> Any:
    if isinstance(mass_kg, int | float) and mass_kg <= 0:
        raise ValueError("a part with no mass has no motion of its own. Give it a mass above zero, or remove it")
    return mass_kg


PartMass = Annotated[Size, BeforeValidator(_has_mass), Unit("kg")]


class ModeSettings(Settings):
    frequency: Annotated[Size, Unit("rad/s")]  # Its frequency with the main body held.
    damping: Annotated[Fraction, Unit("", share=True)]  # Its damping ratio.
    coupling: Annotated[Triple, Unit("√kg·m")]  # Its row of δ, with a value for each axis.
    name: str | None = None
    frequency_uncertainty: OwnSpread = None  # For this mode, it takes the place of uncertainty.frequency.


def numbers(values: Any) -> Array:
    """Return `values` as floats of a usable size, or else an empty array."""
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        return np.empty(0)
    return array if (np.abs(array) <= LARGEST).all() else np.empty(0)


def called(kind: str, number: int, name: str | None) -> str:
    """Return what a message calls an entry of a list."""
    return f"{kind} {f'{name:.40}' if name else number} ({kind}s)"


def direction(values: list[float], entry: str) -> Array:
    largest = np.abs(values).max()
    if largest == 0:
        raise UserError(f"{entry} is zero. Give a direction, such as [1, 0, 0].")
    return np.divide(values, largest) / np.linalg.norm(np.divide(values, largest))


def checked_inertia(values: Any, strict: bool = False) -> Array:
    inertia = numbers(values)
    if inertia.shape not in ((3,), (3, 3)):
        raise UserError("inertia must be three principal values or a 3×3 matrix of finite numbers, in kg·m².")
    inertia = np.diag(inertia) if inertia.ndim == 1 else inertia
    size = np.sqrt(np.abs(np.outer(inertia.diagonal(), inertia.diagonal())))
    excess = np.abs(inertia - inertia.T) - ASYMMETRY_TOLERANCE * size
    if excess.max() > 0:
        i, j = np.unravel_index(excess.argmax(), (3, 3))
        raise UserError(
            f"inertia is not symmetric: row {i + 1}, column {j + 1} is {inertia[i, j]:g}, "
            f"but its mirror is {inertia[j, i]:g}. Make them equal."
        )
    inertia = 0.5 * (inertia + inertia.T)
    moments = np.linalg.eigvalsh(inertia)
    if moments[0] <= 1e-12 * max(moments[2], 1.0):
        raise UserError(f"inertia is not positive definite: one principal moment is {moments[0]:g}. Check signs.")
    if moments[2] > (moments[0] + moments[1]) * (1 + 1e-9):
        fault = (
            f"The principal moments {moments[0]:g}, {moments[1]:g} and {moments[2]:g} kg·m² break the triangle "
            "inequality: no real body has them. Check the inertia."
        )
        if strict:
            raise UserError(fault)
        warnings.warn(fault, stacklevel=1)
    return inertia
