"""The cases of a worst_cases.json, as draws of the training task."""

from pathlib import Path

import numpy as np

from adr.dynamics.jit import Array
from adr.envs.task import Task
from adr.envs.tasks._attitude.task import AttitudeTask
from adr.errors import UserError
from adr.evaluation.worst_case import read_cases
from adr.experiment.spacecraft import same_spacecraft


def given_cases(path: Path, training: Task) -> tuple[Array, Array]:
    """Return their draws and their streams. Cases that would mean something else in this run are refused."""
    trial = read_cases(path, None)
    source, options = trial.task(1), trial.options or {}
    _refuse_another_vehicle(path, source, training)
    _refuse_unmet_perturbations(path, source, training)
    draws = options["draws"]
    if not np.isfinite(draws).all():
        raise UserError(f"{path} is corrupt. Give the worst_cases.json that suite=worst_case wrote.")
    if isinstance(source, AttitudeTask) and isinstance(training, AttitudeTask):
        # Training may vary more than the evaluation did. Each case keeps one draw of the rest.
        theirs = source.plant.named(draws)
        draws = np.random.default_rng(0).standard_normal((len(draws), training.draw_size))
        for name, columns in training.plant.named(draws).items():
            if name in theirs and theirs[name].shape == columns.shape:
                columns[:] = theirs[name]
    return draws, options["stream"]


def _refuse_another_vehicle(path: Path, source: Task, training: Task) -> None:
    if isinstance(source, AttitudeTask):
        is_same = type(source) is type(training) and same_spacecraft(source.problem, training.problem)
    else:
        is_same = type(source) is type(training) and source.draw_size == training.draw_size
    if not is_same:
        raise UserError(
            f"The cases in {path} are of another env or spacecraft than this run's. "
            "Train on theirs, or find new ones with suite=worst_case."
        )


def _magnitudes(task: Task) -> dict[str, float]:
    return task.acting_magnitudes if isinstance(task, AttitudeTask) else task.magnitudes


def _refuse_unmet_perturbations(path: Path, source: Task, training: Task) -> None:
    met = _magnitudes(training)
    unmet = [name for name, size in _magnitudes(source).items() if met.get(name, 0.0) < size]
    # A part that `wrong_model` has brought is asked for by that name.
    names = dict.fromkeys(name if name in source.magnitudes else "wrong_model" for name in unmet)
    keys = [f"perturb.{name}={source.magnitudes.get(name, 1.0)}" for name in names]
    own = source.problem.own_perturbations.keys() - training.problem.own_perturbations.keys()
    keys += [f"your perturbation {name:.40}" for name in sorted(own)]
    if keys:
        raise UserError(
            f"The cases in {path} were found under errors that this run does not meet. Add {' '.join(keys)}."
        )
