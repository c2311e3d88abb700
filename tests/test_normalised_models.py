"""A Stable-Baselines3 model is scored on the observations that it trained on, or is refused."""

import gymnasium
import numpy as np
import pytest

import adr
from adr.errors import UserError
from adr.parts import from_predictor

pytestmark = pytest.mark.slow


def trained(algorithm, wrap=None):
    from stable_baselines3 import PPO, SAC
    from stable_baselines3.common.env_util import make_vec_env

    env = make_vec_env(lambda: gymnasium.make("adr/Rigid-v0"), 2, seed=0)
    settings = {"env": wrap(env) if wrap else env, "policy_kwargs": {"net_arch": [8]}, "seed": 0}
    if algorithm == "ppo":
        return PPO("MlpPolicy", n_steps=16, batch_size=32, n_epochs=1, **settings).learn(32), env
    return SAC("MlpPolicy", buffer_size=64, **settings).learn(32), env


def action_of(model, observation):
    return adr.load_policy(from_predictor(model), "rigid")(observation)


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_the_statistics_are_used_or_their_lack_is_refused(algorithm, tmp_path):
    from stable_baselines3.common.vec_env import VecNormalize

    model, env = trained(algorithm, VecNormalize)
    statistics, observation = model.get_env(), env.reset()[0]
    wanted, count = (
        model.predict(statistics.normalize_obs(observation), deterministic=True)[0],
        statistics.obs_rms.count,
    )
    assert not np.allclose(wanted, model.predict(observation, deterministic=True)[0], atol=1e-4)
    assert np.allclose(action_of(model, observation), wanted, atol=1e-6) and statistics.obs_rms.count == count

    model.save(path := tmp_path / "model.zip")
    statistics.save(tmp_path / "statistics.pkl")
    restored = type(model).load(path, env=VecNormalize.load(tmp_path / "statistics.pkl", env))
    assert np.allclose(action_of(restored, observation), wanted, atol=1e-6)
    for lacking in (None, VecNormalize(env)):
        with pytest.raises(UserError, match=r"VecNormalize\.load"):
            from_predictor(type(model).load(path, env=lacking))


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_loaded_model_that_had_no_statistics_flies(algorithm, tmp_path):
    model, env = trained(algorithm)
    model.save(tmp_path / "model.zip")
    observation = env.reset()[0]
    wanted = model.predict(observation, deterministic=True)[0]
    assert np.allclose(action_of(type(model).load(tmp_path / "model.zip"), observation), wanted, atol=1e-6)


def test_gymnasiums_own_normalisation_is_refused():
    from stable_baselines3 import PPO

    with pytest.raises(UserError, match="NormalizeObservation"):
        from_predictor(PPO("MlpPolicy", gymnasium.wrappers.NormalizeObservation(gymnasium.make("adr/Rigid-v0"))))
