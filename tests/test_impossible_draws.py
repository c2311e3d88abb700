import numpy as np
import pytest
from conftest import example

from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import fly
from adr.evaluation.margins import margins
from adr.evaluation.trials import Trial
from adr.experiment.problems import build_problem
from adr.spacecraft.drawing import Drawing


def flexible(count, **perturb):
    return make_task(build_problem("flexible", perturb=perturb), count, seed=0)


def least_hub_moments(task):
    return np.linalg.eigvalsh(np.linalg.inv(task.bodies[:, 9:18].reshape(-1, 3, 3)))[:, 0]


@pytest.mark.parametrize("perturb", [{"inertia_scaling": 0.15}, {"inertia_scaling": 0.2, "inertia_rotation": 1.0}])
def test_an_impossible_body_is_drawn_again_and_the_others_are_kept(perturb):
    task = flexible(8000, **perturb)
    episodes = task.draw(task.count)
    task.reset(options=episodes)
    assert 0 < task.redrawn.mean() < 0.5 and least_hub_moments(task).min() > 0
    asked = np.linalg.eigvalsh(task.craft.inertia) * (1 + perturb["inertia_scaling"] * episodes["draws"][:, :3])
    kept = np.isclose(np.linalg.eigvalsh(task.bodies[:, :9].reshape(-1, 3, 3)), np.sort(asked)).all(axis=1)
    assert np.array_equal(kept, ~task.redrawn)
    unperturbed = flexible(task.count)
    unperturbed.reset(options=episodes)
    assert np.array_equal(task.state, unperturbed.state)


def test_a_redrawn_episode_is_the_same_alone_and_is_marked_in_the_table():
    batch, alone = flexible(100, inertia_scaling=0.3), flexible(1, inertia_scaling=0.3)
    episodes, batch.max_steps = batch.draw(100), 2
    marked = np.flatnonzero(fly(batch, batch.controller("pd"), episodes)["redrawn"])
    assert len(marked) > 1 and np.array_equal(marked, np.flatnonzero(~batch.plant.drawing.are_real(episodes["draws"])))
    batch.reset(options=episodes)
    for row in marked:
        alone.reset(options={name: values[row : row + 1] for name, values in episodes.items()})
        assert np.allclose(alone.bodies[0], batch.bodies[row], rtol=1e-9, atol=0)


@pytest.mark.slow
def test_training_counts_the_redrawn_episodes():
    from adr.envs.torchrl_env import TorchRLEnv

    env = TorchRLEnv(flexible(100, inertia_scaling=0.3), episode_steps=1)
    start = env.reset()
    redrawn = env.task.redrawn.sum()
    env.step_and_maybe_reset(start.set("action", env.action_spec.zero()))
    assert env.totals["episodes"] == 100 and env.totals["redrawn"] == redrawn > 0


def test_a_stack_of_parts_is_drawn_again_too():
    drawing = Drawing(make_task(example("tug")).craft, {"inertia_scaling": 0.6}, 4)
    draws = np.random.default_rng(0).standard_normal((40, drawing.blocks.size))
    models, used, redrawn = drawing.real_models(draws, np.ones(40))
    assert redrawn.any() and np.array_equal((used != draws).any(axis=1), redrawn)
    assert (1 + 0.6 * used[:, :3]).min() > 0 and np.isfinite(models.equations.frequency_rad_s).all()


def test_mostly_impossible_bodies_are_refused_before_the_first_episode():
    with pytest.raises(UserError, match=r"About \d+% .* no real body.* Lower perturb.inertia_scaling\."):
        flexible(1, inertia_scaling=3)
    with pytest.raises(UserError, match="inertia_factor of 0.01"):
        flexible(1).reset(options={"inertia_factor": 0.01})


@pytest.mark.slow
def test_margins_fly_a_magnitude_at_which_some_draws_are_impossible():
    trial = Trial(build_problem("flexible", perturb={"inertia_scaling": 0.72}), 200, (0, 0))
    task = trial.under({"inertia_scaling": 0.18}).task()
    task.reset()
    assert task.redrawn.any()
    points, _ = margins(trial.task(1).controller("pd"), trial)
    assert 0.18 in [point["magnitude"] for point in points]
