"""Which values the new file gets. One that the flight shows no better than the old file did stays as it was stated.

A file's bounds lie evenly around its values. So to move such a value would only widen them.
"""

import numpy as np

from adr.dynamics.jit import Array
from adr.fitting.motion import Models, main_mode
from adr.fitting.prediction import NUDGE, model_at
from adr.fitting.remaining import WIDENING
from adr.fitting.search import Solution
from adr.fitting.unknowns import BALL, DEBRIS_INERTIA, RANGE, Unknown, Unknowns, value_at

# A frequency must be known within this share of its range. The second is for a part that can be taken for its twin.
SHARP_FREQUENCY, SHARP_TWIN = 0.35, 0.17
NEWTON_STEPS = 3


def written_offsets(unknowns: Unknowns, solution: Solution) -> Array:
    """Return the fitted offsets, with zero for what stays. The debris and the grapple make up for that."""
    offsets, yielding = solution.offsets.copy(), np.zeros(unknowns.size, dtype=bool)
    reach = WIDENING * np.sqrt(solution.covariance.diagonal()) / RANGE
    for each, part in zip(unknowns.each, unknowns.slices, strict=True):
        yielding[part] = each.place == DEBRIS_INERTIA
        if each.kind == "stiffness":  # The first offset would move the axes that have nothing to make up for.
            yielding[part][1:] = True
        if _stays(each, unknowns, offsets[part] / RANGE, reach[part]):
            offsets[part] = 0.0
    return _with_fitted_stack(unknowns, solution.prediction.models, offsets, yielding) if yielding.any() else offsets


def _has_twin(unknown: Unknown, unknowns: Unknowns) -> bool:
    stated = [value_at(unknowns.start, each.place) for each in unknowns.each if each.kind == "frequency"]
    return bool(np.isclose(stated, value_at(unknowns.start, unknown.place), rtol=0.02).sum() > 1)


def _stays(unknown: Unknown, unknowns: Unknowns, moved: Array, reach: Array) -> bool:
    """`moved` and `reach` are in units of the file's range. A value that has surely left it never stays."""
    if (np.abs(moved) - reach / WIDENING > 1).any():
        return False
    if unknown.place == ("inertia",):  # A flight hardly shows how two jointed bodies share their inertia.
        return bool(unknowns.craft.structure and unknowns.craft.debris_count and reach.max() > 1)
    if unknown.kind == "mass_centre":
        return bool(BALL * np.linalg.norm(reach) > 1)
    if unknown.kind == "frequency":
        return bool(reach.max() > (SHARP_TWIN if _has_twin(unknown, unknowns) else SHARP_FREQUENCY))
    return unknown.kind in ("damping", "coupling", "force", "strength", "friction") and bool(reach.min() > 1)


def _with_fitted_stack(unknowns: Unknowns, fitted: Models, offsets: Array, yielding: Array) -> Array:
    """Move the yielding offsets as little as gives the stack its fitted inertia and main frequency again."""
    main = [main_mode(fitted.inertia[0], fitted.turns[0])] if unknowns.craft.modes else []

    def properties(inertia: Array, free_rad_s: Array) -> Array:
        entries = inertia[..., *np.triu_indices(3)] / fitted.inertia[0].trace()
        return np.concatenate([entries, np.log(free_rad_s[..., main])], axis=-1)

    wanted, *nudged = properties(fitted.inertia, fitted.free_rad_s)
    inverse = np.linalg.pinv((np.array(nudged)[yielding] - wanted) / NUDGE, rcond=1e-3)
    for _ in range(NEWTON_STEPS):
        model = model_at(unknowns, offsets)
        offsets[yielding] += (wanted - properties(model.inertia, model.free_rad_s)) @ inverse
    return offsets
