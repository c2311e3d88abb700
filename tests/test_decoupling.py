import numpy as np
import pytest
from conftest import adr, resolved, small
from test_export import runners

from adr import policies
from adr.deploy.runners import compare
from adr.envs.task import make_task
from adr.envs.torchrl_env import TorchRLEnv

COUNT = 24


def calibrated_env(perturb):
    """Return an env whose filter has seen the law fly a slew."""
    problem = resolved("env=rigid", "recipe=direct", "estimator=calibrating", f"perturb={perturb}").problem
    env = TorchRLEnv(make_task(problem, COUNT, 0))
    env.reset()
    law = env.task.controller("guide")
    for _ in range(150):
        env._period(env.output_for(law(env.task.measurement)))
    return env


@pytest.fixture(scope="module")
def turned():
    return calibrated_env("torque_misalignment")


def test_the_law_arrives_through_the_inverse(turned):
    assert np.abs(turned.task.errors[:, :3]).max() < np.radians(0.5)
    action = np.random.default_rng(0).uniform(-0.3, 0.3, (COUNT, 3))
    assert turned.pipeline.corrected(turned.features, turned.output_for(action)) == pytest.approx(action, abs=1e-5)


def test_an_output_accelerates_a_misaligned_body_as_it_would_the_stated_one(turned):
    output = np.tile([0.0, 0.1, 0.0], (COUNT, 1))
    action = turned.pipeline.corrected(turned.features, output)
    truth = turned.task.plant.truth
    inverse = np.linalg.inv(truth.bodies[:, :9].reshape(-1, 3, 3))

    def stray_share(action):
        acceleration = np.abs(inverse @ truth.actuation.reshape(-1, 3, 3) @ action[..., None])[..., 0]
        return (acceleration[:, [0, 2]].max(axis=1) / acceleration[:, 1]).mean()

    assert stray_share(action) < 0.3 * stray_share(output)
    assert not turned.pipeline.guided


@pytest.mark.slow
def test_a_taught_network_commands_alike_in_its_exports(tmp_path):
    command = small("sac", "env=rigid", "teacher=guide", "teacher_steps=512", "perturb=torque_misalignment")
    saved = policies.find(adr("train", *command, "steps=256", into=tmp_path / "run"), "")
    assert saved.build().pipeline.correction
    for runner in runners(tmp_path, f"policy={tmp_path / 'run'}"):
        assert compare(runner, saved.build(), make_task(saved.problem, seed=1), 25) < 1e-4
