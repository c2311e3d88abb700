import gymnasium
import numpy as np
import pandas as pd
import pytest
from conftest import adr

pytestmark = pytest.mark.slow


def final_reward(folder, *overrides):
    adr("train", "env=gym", "wandb.mode=disabled", *overrides, into=folder, closing=True)
    return pd.read_csv(folder / "comparison.csv", index_col="policy")["reward"]["final"]


@pytest.mark.parametrize(
    "agent", ["ppo", *(pytest.param(name, marks=pytest.mark.long) for name in ("sac", "td3", "td7"))]
)
def test_pendulum(agent, tmp_path):
    assert final_reward(tmp_path, f"agent={agent}", "env.id=Pendulum-v1") > -200


class Recall(gymnasium.Env):
    """A sign shows on the first step only, and pays when it is repeated on the fourth."""

    observation_space, action_space = gymnasium.spaces.Box(-1, 1, (2,)), gymnasium.spaces.Box(-1, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.sign, self.count = self.np_random.choice([-1.0, 1.0]), 0
        return np.array([self.sign, 0], np.float32), {}

    def step(self, action):
        self.count += 1
        last = self.count == 4
        return np.array([0, self.count == 3], np.float32), float(last * self.sign * action[0]), last, False, {}


@pytest.mark.long
def test_only_the_recurrent_agent_remembers(tmp_path):
    gymnasium.register("Recall-v0", Recall)
    task = ["env.id=Recall-v0", "steps=10000", "collection.rollout=32", "evaluation.final_episodes=200"]
    assert final_reward(tmp_path / "lstm", "agent=ppo_lstm", *task) > 0.9
    assert final_reward(tmp_path / "plain", "agent=ppo", *task) < 0.25


@pytest.mark.long
def test_ppo_learns_to_slew_sooner_than_its_law(tmp_path):
    brief = "steps=600000", "agent.anneal_steps=600000", "evaluation.every=300000", "evaluation.episodes=16"
    adr("train", "env=rigid", "agent=ppo", "seed=11", *brief, "wandb.mode=disabled", into=tmp_path, closing=True)
    scores = pd.read_csv(tmp_path / "comparison.csv", index_col="policy")
    assert scores["held"]["final"] == 1
    assert scores["settling_time_s"]["final"] < 0.97 * scores["settling_time_s"]["guide+calibrating"]
