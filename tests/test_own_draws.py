"""Own perturbations that change the start and the model of new episodes."""

import re

import numpy as np
import pytest

from adr.envs.task import make_task
from adr.envs.trial_run import try_own_parts
from adr.errors import DivergedError, UserError
from adr.evaluation.episodes import fly
from adr.experiment.problems import build_problem
from adr.parts import Perturbation


class Everything(Perturbation):
    def draw(self, episode, random):
        count = len(episode)
        episode.quaternion = [0, 0, -0.6, -0.8]
        episode.rate[:] = random.normal(0, 0.01, size=(count, 3))
        episode.inertia *= random.uniform(1, 1.3, size=(count, 1, 1))
        episode.frequencies *= 1.1
        episode.damping = 0.05
        episode.coupling *= 0.5
        episode.torque_matrix[:, 0, 1] = 0.2
        episode.delay_s = random.uniform(1, 3, size=count)


def drawing(change):
    class Changing(Perturbation):
        def draw(self, episode, random):
            return change(episode)

    return Changing()


def setting(**values):
    def assign(episode):
        for name, value in values.items():
            setattr(episode, name, value)

    return drawing(assign)


def started(perturb, env="flexible", count=4, options=None, **choices):
    task = make_task(build_problem(env, perturb=perturb, **choices), count, seed=0)
    task.reset(options=options)
    return task


def test_each_drawn_value_reaches_the_simulator_and_the_first_measurement():
    task = started(Everything())
    step, craft = task.true_step(task.action), task.craft
    assert np.allclose(task.measurement[:, :4], [0, 0, 0.6, 0.8]) and np.allclose(task.measurement[:, 4:7], step.rate)
    factors = step.inertia[:, 0, 0] / craft.inertia[0, 0]
    assert np.allclose(step.inertia, factors[:, None, None] * craft.inertia) and len(set(factors)) == 4
    assert np.allclose(step.frequencies, 1.1 * craft.frequency_rad_s) and np.allclose(step.damping, 0.05)
    assert np.allclose(step.coupling, 0.5 * craft.coupling)
    assert np.allclose(step.torque_matrix, [[1, 0.2, 0], [0, 1, 0], [0, 0, 1]])


def test_a_drawn_model_moves_as_its_equations_say():
    task = started(
        setting(inertia=1e4 * np.eye(3), torque_matrix=[[0, 1, 0], [1, 0, 0], [0, 0, 1]], delay_s=2.5), "rigid"
    )
    rates = [task.step(np.tile([0.5, 0, 0], (4, 1)))[0][0, 4:7] for _ in range(4)]
    assert np.allclose(rates, np.outer([0, 0, 0.5, 1.5], [0, 100 / 1e4, 0]))


def test_an_episode_is_the_same_alone_or_in_a_batch():
    problem = build_problem("flexible", perturb=["wrong_model", Everything()])
    batch = make_task(problem, 5, seed=0)
    episodes = batch.draw(5)
    together = fly(batch, batch.controller("pd"), episodes)
    single = make_task(problem, 1)
    alone = fly(single, single.controller("pd"), {name: values[3:4] for name, values in episodes.items()})
    assert {name: values[3] for name, values in together.items()} == {name: value[0] for name, value in alone.items()}


def test_a_draw_that_changes_nothing_changes_no_number():
    plain, idle = started("wrong_model"), started(["wrong_model", setting()])
    assert all(map(np.array_equal, plain.plant.arrays, idle.plant.arrays))


def test_a_given_start_overrules_a_drawn_one():
    task = started(Everything(), options={"quaternion": [1, 0, 0, 0], "rate": [0, 0, 0]})
    assert np.array_equal(task.state[:, :7], np.tile([1, 0, 0, 0, 0, 0, 0], (4, 1)))


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        (setting(rate=np.zeros((5, 2))), "episode.rate takes numbers in the shape (5, 3)"),
        (setting(inertia=np.ones(3)), "episode.inertia takes numbers in the shape (5, 3, 3)"),
        (setting(inertai=1), "episode has no 'inertai'"),
        (setting(delay_s=np.nan), "NaN or infinity into episode.delay_s"),
        (setting(delay_s=-1), "delay_s outside"),
        (setting(quaternion=1), "far from unit length"),
        (setting(inertia=np.eye(3)), "no real body"),
        (setting(inertia=1e6 * np.triu(np.ones((3, 3)))), "not symmetric"),
        (setting(frequencies=0), "not positive"),
        (setting(frequencies=30), "env.substeps=100"),
        (setting(damping=-0.1), "damping outside"),
        (drawing(lambda episode: 2 * episode.inertia), "in place"),
    ],
)
def test_a_faulty_draw_is_refused_by_name(part, cause):
    with pytest.raises((UserError, DivergedError), match=f"Changing.*{re.escape(cause)}"):
        try_own_parts(build_problem("flexible", perturb=part))


@pytest.mark.slow
def test_another_task_offers_only_its_draws():
    with pytest.raises(UserError, match="Changing: episode has no 'inertia' here. It has: draws"):
        started(setting(inertia=1), "landing")
    observed = started(setting(draws=0), "landing").observation
    assert np.array_equal(observed[0], observed[1])


@pytest.mark.slow
def test_hardware_takes_a_torque_matrix_and_a_stack_refuses_an_inertia():
    matrix = [[0.9, 0.1, 0], [-0.1, 1, 0], [0, 0, 1.2]]
    for spacecraft in ("imager", "tug"):
        task = started(setting(torque_matrix=matrix), "rigid", spacecraft=spacecraft)
        assert np.allclose(task.true_step(task.action).torque_matrix, matrix)
    with pytest.raises(UserError, match="Changing changed episode.inertia, which on a stack of parts"):
        started(setting(inertia=1e6 * np.eye(3)), "rigid", spacecraft="tug")
