import numpy as np
import pytest
from conftest import example

from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import fly, trace

BURN = {"force": 890, "position": [-5.6, 0.03, 0], "direction": [1, 0, 0], "start": 20, "duration": 40}
AT_TARGET = {"quaternion": [0, 0, 0, 1], "rate": [0, 0, 0]}


def test_its_torque_is_about_the_drawn_mass_centre_and_it_is_announced():
    task = make_task(example("deorbit", burn=BURN, modes=[], target=None, orbit=None), 10, seed=0)
    task.reset(options=AT_TARGET)
    truth = task.plant.truth
    for step in range(1, 22):
        task.plant.fly(np.zeros((10, 8)), task.steps + step, task.streams)
        assert task.state[:, 4:7].any() == (step == 21)
    momentum = np.einsum("eij,ej->ei", truth.bodies[:, :9].reshape(-1, 3, 3), task.state[:, 4:7])
    assert np.allclose(momentum, np.cross(BURN["position"] - truth.centre_m, [890, 0, 0]), atol=0.05)
    announced = [task.reset()[0, -1], *(task.step(np.zeros((10, 3)))[0][0, -1] for _ in range(70))]
    assert list(np.flatnonzero(announced)) == list(range(20, 60))


def test_held_covers_the_whole_burn():
    task = make_task(example("deorbit", burn=BURN, episode_duration=400), 10, seed=0)
    metrics, signals = trace(task, task.controller("pd"), {"quaternion": [0.2, 0, 0, 0.98], "rate": [0, 0, 0]})
    assert metrics["converged"].any() and not metrics["held"].any()
    assert np.allclose(metrics["burn_error_deg"], signals["angle_deg"][20:61].max(axis=0))


def test_the_actuation_balances_the_torque_that_it_knows_of():
    task = make_task(example("deorbit", burn=BURN, uncertainty={}, sensors={}, episode_duration=100), 5, seed=0)
    metrics = fly(task, task.controller("pd"), AT_TARGET)
    assert metrics["burn_error_deg"].max() < 0.3 and metrics["propellant_kg"].min() > 0.1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"burn": BURN | {"position": [-5.6, 0.3, 0]}}, "about z can reach 3.* thrusters can balance only 192"),
        ({"uncertainty": {"mass_centre": 0.3}}, "uncertainty.mass_centre"),
        ({"episode_duration": 800}, "burn ends at 900 s"),
    ],
)
def test_a_burn_that_cannot_be_flown_is_refused(changes, cause):
    with pytest.raises(UserError, match=cause):
        make_task(example("deorbit", **changes))
