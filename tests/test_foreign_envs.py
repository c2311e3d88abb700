"""Gymnasium envs of other packages, each with one oddity."""

import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Sequence
from gymnasium.wrappers import NormalizeObservation, NormalizeReward

from adr.envs.task import make_task
from adr.errors import UserError
from adr.experiment.problems import build_problem


class Echo(gymnasium.Env):
    """It observes the action that it was sent."""

    observation_space, action_space = Box(-9, 9, (2,), np.float64), Box(-2, 2, (2,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.ones(2), {}

    def step(self, action):
        return action.astype(np.float64), 0.0, False, False, {}


def odd(**attributes):
    return type("Odd", (Echo,), attributes)


def returning(*outcome):
    return odd(step=lambda self, action: outcome)


def frozen_statistics():
    env = NormalizeObservation(Echo())
    env.obs_rms.mean[:], env.obs_rms.var[:], env.update_running_mean = 1.0, 4.0, False
    return env


@pytest.fixture
def task_of():
    def task_of(entry_point):
        gymnasium.register("Odd-v0", entry_point, max_episode_steps=5)
        return make_task(build_problem("gym", id="Odd-v0"), 1, seed=0)

    yield task_of
    gymnasium.registry.pop("Odd-v0", None)


def observed(task, action):
    task.reset()
    return task.step(np.array([action]))[0][0].tolist()


def test_integer_actions_are_rounded(task_of):
    task = task_of(odd(action_space=Box(-2, 2, (2,), np.int64)))
    assert observed(task, [0.99, -1.6]) == [1, -2] and task.signals()["action_1"] == -2
    assert observed(task, [0.4, -0.4]) == [0, 0]


@pytest.mark.filterwarnings("ignore")  # Gymnasium's checker warns of some of them
@pytest.mark.parametrize(
    ("entry_point", "cause"),
    [
        (odd(observation_space=Dict({"targets": Sequence(Box(0, 1))})), "Sequence.* no fixed size"),
        (returning(np.ones(2), 0.0, False, {}), "four values"),
        (odd(reset=lambda self, seed=None, options=None: np.ones(2)), r"Return \(observation, info\)"),
        (returning(np.ones(2), np.nan, False, False, {}), "the reward nan"),
        (returning(np.ones(2), np.ones(2), False, False, {}), "not one finite number"),
        (returning(np.full(2, np.inf), 0.0, False, False, {}), "observation with NaN or infinity"),
        (returning(np.ones(1), 0.0, False, False, {}), "observation of 1 values"),
        (lambda: NormalizeObservation(Echo()), "running statistics.*agent.normalise_observations"),
        (lambda: gymnasium.wrappers.ClipReward(NormalizeReward(Echo()), -1, 1), "NormalizeReward"),
    ],
)
def test_an_env_that_breaks_the_interface_is_refused_with_the_cause(task_of, entry_point, cause):
    with pytest.raises(UserError, match=f"env.id=Odd-v0 .*{cause}"):
        observed(task_of(entry_point), [0.0, 0.0])


def test_fixed_statistics_are_used(task_of):
    assert observed(task_of(frozen_statistics), [2.0, -1.0]) == pytest.approx([0.5, -1])


def test_a_missing_package_is_named_and_the_id_is_not_blamed(monkeypatch):
    monkeypatch.setitem(sys.modules, "imageio", None)
    for name in [name for name in sys.modules if name.startswith("gymnasium.envs.mujoco")]:
        monkeypatch.delitem(sys.modules, name)
    with pytest.raises(UserError, match=r"needs the module imageio, which is not installed. Install it\.$"):
        make_task(build_problem("gym", id="InvertedPendulum-v5"))
    with pytest.raises(UserError, match="No module named 'my_lab'.*Check env.id"):
        make_task(build_problem("gym", id="my_lab.envs:Mine-v0"))
