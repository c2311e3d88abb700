"""What a verification's table does not say: how each kind of episode fared, and what was left out."""

from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import HANDED_OVER
from adr.evaluation.verification.monte_carlo import Sample


def _by_kind(flown: Sample, task: PostCapture) -> list[str]:
    """Return notes on the episodes of each debris, and on those that the keep-out guard could promise nothing for."""
    table, notes = flown.table, []
    for name in task.craft.catalogue.names if task.craft.debris_count > 1 else ():
        holds_it = flown.drawn[f"Holds {name}"] > 0
        settling = (
            f", and settled in {table['settling_time_s'][holds_it].mean():.1f} s on average" if holds_it.any() else ""
        )
        notes.append(f"With {name}, {table['held'][holds_it].sum():.0f} of {holds_it.sum()} episodes held{settling}.")
    if "guardable" in table and (apart := table["guardable"] == 0).any():
        entered = (table["kept_out"][apart] == 0).sum()
        notes.append(
            f"{apart.sum()} episodes began with no fix, or too fast to stop in time. {entered} of them entered a cone."
        )
    return notes


def _left_out(task: PostCapture) -> list[str]:
    """Return notes on what the verification does not cover."""
    craft, stated, notes = task.craft, dict(task.craft.uncertainty), []
    present = {
        "the burn": craft.has_burn,
        "momentum stored in the wheels": craft.wheel_count,
        "the failure": task.plant.failure,
    }
    if flown_only := [name for name, is_present in present.items() if is_present]:
        notes.append(f"The phase margin and the peaks leave out {' and '.join(flown_only)}.")
    if craft.hardware_count and not task.plant.failure:
        notes.append("No actuator fails here. Verify again with a perturb= that fails one.")
    unvaried = [f"uncertainty.{key}" for key in ("frequency", "damping", "coupling") if not stated[key]]
    if craft.modes and unvaried:
        notes.append(f"The modes are exact in what is not stated: {', '.join(unvaried)}.")
    return notes


def notes_on(flown: Sample, task: PostCapture) -> list[str]:
    notes, handed_over = _by_kind(flown, task) + _left_out(task), flown.table[HANDED_OVER.name]
    if handed_over.any():
        notes.append(
            f"In {handed_over.sum():.0f} of {len(handed_over)} episodes, the monitor handed control to the law."
        )
    if own_names := ", ".join(task.problem.own_perturbations):
        notes.append(f"The episodes were flown under {own_names}, and the small-signal margins were measured without.")
    return notes
