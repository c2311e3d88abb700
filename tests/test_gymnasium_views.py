"""Our envs keep the conventions of Gymnasium's own."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import adr  # noqa: F401  (it registers the envs)
from adr.errors import UserError
from adr.parts import Perturbation


class Drift(Perturbation):
    def __init__(self):
        self.steps = 0

    def actuate(self, action, step):
        self.steps += 1
        return action + 0.01 * self.steps


def test_minus_one_means_no_time_limit():
    single = gymnasium.make("adr/Rigid-v0", max_episode_steps=-1)
    batch = gymnasium.make_vec("adr/Rigid-v0", max_episode_steps=-1)
    single.reset(seed=0), batch.reset(seed=0)
    assert not any(single.step(np.zeros(3))[3] or batch.step(np.zeros((1, 3)))[3][0] for _ in range(510))
    assert single.spec.max_episode_steps is None and batch.spec.max_episode_steps is None
    with pytest.raises(UserError, match="-1 for no time limit"):
        gymnasium.make_vec("adr/Rigid-v0", max_episode_steps=0)


def going_on(env):
    """Through the end of an episode, and all of the next."""
    action = np.full(env.action_space.shape, 0.3)
    return [env.step(action) for _ in range(3)] + [env.reset(seed=2)] + [env.step(action) for _ in range(5)]


@pytest.mark.parametrize("copied", [lambda env: pickle.loads(pickle.dumps(env)), copy.deepcopy], ids=["pickle", "copy"])
@pytest.mark.parametrize(
    ("make", "gym_id", "choices", "options"),
    [
        (gymnasium.make, "adr/Rigid-v0", {"perturb": "gyro_noise"}, None),
        (gymnasium.make, "adr/Rigid-v0", {"estimator": "kalman", "observation": "steering"}, {"added_delay_s": 1.5}),
        (gymnasium.make, "adr/Rigid-v0", {"perturb": Drift}, None),
        (gymnasium.make_vec, "adr/Flexible-v0", {"num_envs": 2, "perturb": "combined"}, None),
        (gymnasium.make, "adr/Landing-v0", {}, None),
    ],
)
def test_a_copy_goes_on_as_the_original_does(copied, make, gym_id, choices, options):
    env = make(gym_id, max_episode_steps=5, **choices)
    env.reset(seed=1, options=options)
    for _ in range(2):
        env.step(np.full(env.action_space.shape, -0.5))
    twin = copied(env)
    assert data_equivalence(going_on(twin), going_on(env), exact=True)
