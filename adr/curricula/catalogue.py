"""From the `curriculum` group to the curriculum that it names."""

from collections.abc import Sequence

import numpy as np

from adr.curricula.adversary import Adversary
from adr.curricula.flights import Ending
from adr.curricula.own import OwnCurriculum
from adr.curricula.ramp import Ramp
from adr.envs.running_curriculum import RunningCurriculum
from adr.envs.task import Task, make_task
from adr.envs.trial_run import EPISODES, STEPS
from adr.experiment.curriculum_settings import (
    AdversarySettings,
    CurriculumSettings,
    OwnCurriculumSettings,
    RampSettings,
)
from adr.experiment.model import Experiment

ADVERSARY_STREAM = 1  # beside that of the training task


def make_curriculum(settings: CurriculumSettings, task: Task, ending: Ending, seed: Sequence[int]) -> RunningCurriculum:
    if isinstance(settings, OwnCurriculumSettings):
        return OwnCurriculum(settings.part, task)
    if isinstance(settings, RampSettings):
        return Ramp(settings, task)
    if isinstance(settings, AdversarySettings):
        return Adversary(settings, task, ending, (*seed, ADVERSARY_STREAM))
    return RunningCurriculum()


def check_curriculum(experiment: Experiment) -> None:
    """Refuse a curriculum that does not suit the task, or whose file of cases does not. It compiles nothing."""
    if type(experiment.curriculum) is not CurriculumSettings:
        task = make_task(experiment.training_problem)
        make_curriculum(experiment.curriculum, task, Ending(task.max_steps, on_arrival=False), (0,)).begin()
        task.close()


def try_own_curriculum(experiment: Experiment) -> None:
    """Give it a few episodes to draw and to learn from, so that a fault shows before any long work."""
    if not isinstance(experiment.curriculum, OwnCurriculumSettings):
        return
    task = make_task(experiment.training_problem, EPISODES, seed=0)
    curriculum, starting = OwnCurriculum(experiment.curriculum.part, task), np.ones(EPISODES, dtype=bool)
    for step in range(STEPS):
        task.reset(starting)
        _, _, terminated, truncated = task.step(np.zeros(task.action.shape))
        starting = terminated | truncated | (np.arange(EPISODES) <= step)
        curriculum.note_ended(np.flatnonzero(starting))
        curriculum.update()
    task.close()
