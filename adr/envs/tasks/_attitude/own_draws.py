"""Let an own part change the start and the model of new episodes, and refuse what cannot be flown."""

from collections.abc import Mapping

import numpy as np

from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array
from adr.dynamics.noise import unit
from adr.own.running import PartError, Running
from adr.spacecraft.checks import MAX_DELAY_STEPS
from adr.spacecraft.drawn_model import MODEL_VALUES, DrawnModel
from adr.spacecraft.plant import Plant

QUATERNION_TOLERANCE = 0.01
BODY_VALUES = ("inertia", "frequencies", "damping", "coupling")
ASYMMETRY_TOLERANCE = 1e-6  # of the largest entry of an inertia
LARGEST_PHASE_RAD = 0.6  # of a mode in one step of the integrator, which is twice what the stated model may have


def canonical(quaternions: Array) -> Array:
    """Return the same attitudes, at unit length and with no negative scalar part."""
    return unit(quaternions) * np.where(quaternions[:, 3:] < 0, -1.0, 1.0)


def change_episodes(plant: Plant, rows: Array, part: Running) -> None:
    """Only the rows that the part changes are written, so that rounding cannot tie an episode to its batch."""
    craft, state = plant.craft, plant.truth.state
    model = DrawnModel(craft, plant.truth, rows)
    before = {"quaternion": state[rows, :RATE], "rate": state[rows, RATE:MODES]}
    before |= {name: getattr(model, name) for name in MODEL_VALUES}
    after = part.draw(rows, before)
    changed = {name: (after[name] != values).any(axis=tuple(range(1, values.ndim))) for name, values in before.items()}
    if fault := _fault(plant, model, after, {name for name, mask in changed.items() if mask.any()}):
        raise PartError(f"{part.label} {fault}")
    turned, driven = changed["quaternion"], changed["torque_matrix"]
    state[rows[turned], :RATE], state[rows, RATE:MODES] = canonical(after["quaternion"][turned]), after["rate"]
    plant.truth.delay_s[rows] = after["delay_s"]
    plant.allow_delay(after["delay_s"].max(initial=0.0))
    if driven.any():
        DrawnModel(craft, plant.truth, rows[driven]).set_torque_matrix(after["torque_matrix"][driven])
    reshaped = np.any([changed[name] for name in BODY_VALUES], axis=0)
    if craft.wheel_count and not craft.structure:
        reshaped |= driven  # the rotors have turned with their axes
    if reshaped.any():
        DrawnModel(craft, plant.truth, rows[reshaped]).set_body(*(after[name][reshaped] for name in BODY_VALUES))


def _fault(plant: Plant, model: DrawnModel, values: Mapping[str, Array], changed: set[str]) -> str | None:
    """Return the rest of a sentence about the part, if it has drawn what cannot be flown."""
    craft, inertia = plant.craft, values["inertia"]
    if craft.structure and (fixed := [name for name in BODY_VALUES if name in changed]):
        return (
            f"changed episode.{fixed[0]}, which on a stack of parts follows from their masses and joints. "
            "Vary those by the file's uncertainty, and change only quaternion, rate, torque_matrix or delay_s."
        )
    if (np.abs(np.linalg.norm(values["quaternion"], axis=1) - 1) > QUATERNION_TOLERANCE).any():
        return "drew an episode.quaternion that is far from unit length. Divide it by its norm."
    if "delay_s" in changed and not _within(values["delay_s"], 0, MAX_DELAY_STEPS * craft.period_s):
        return f"drew an episode.delay_s outside 0 to {MAX_DELAY_STEPS} control periods. Keep it within them."
    if "damping" in changed and not _within(values["damping"], 0, 1):
        return "drew an episode.damping outside 0 to 1. Give ratios within them."
    if "frequencies" in changed and values["frequencies"].min() <= 0:
        return "drew episode.frequencies that are not positive. Keep them above zero."
    if "frequencies" in changed and values["frequencies"].max() * plant.step_s > LARGEST_PHASE_RAD:
        needed = int(np.ceil(2 * values["frequencies"].max() * craft.period_s / LARGEST_PHASE_RAD))
        return f"drew episode.frequencies too high for the integrator's step. Lower them, or set env.substeps={needed}."
    if changed & {"inertia", "coupling"}:
        if np.abs(inertia - inertia.swapaxes(1, 2)).max() > ASYMMETRY_TOLERANCE * np.abs(inertia).max():
            return "drew an episode.inertia that is not symmetric. Scale it as S J Sᵀ, or by one number."
        if np.linalg.eigvalsh(model.hub_inertia(inertia, values["coupling"])).min() <= 0:
            return (
                "drew no real body: the main body's inertia (J − δᵀδ) is indefinite. "
                "Raise episode.inertia, or lower episode.coupling."
            )
    return None


def _within(values: Array, least: float, most: float) -> bool:
    return bool(least <= values.min() and values.max() <= most)
