import gymnasium
import numpy as np
import pytest
from conftest import example

from adr.envs.task import make_task
from adr.errors import UserError


def failing(name, perturb, count=300, **changes):
    task = make_task(example(name, perturb=perturb, episode_duration=30, **changes), count, seed=0)
    task.reset()
    return task, task.plant.truth.strength.copy(), *task.plant.truth.failure.T.astype(int)


@pytest.mark.parametrize(
    ("name", "perturb", "factor"),
    [("envisat_stack", "thruster_off", 0), ("envisat_stack", "thruster_weak", 0.5), ("imager", "wheel_off", 0)],
)
def test_one_actuator_fails_in_the_first_third(name, perturb, factor):
    task, before, actuator, step = failing(name, perturb)
    assert set(actuator) == set(range(before.shape[1])) and set(step) == set(range(10))
    for now in range(12):
        task.step(np.zeros((300, 3)))
        struck = (np.arange(before.shape[1]) == actuator[:, None]) & (step <= now)[:, None]
        assert np.array_equal(task.plant.truth.strength, np.where(struck, factor * before, before))


def test_a_stuck_thruster_burns_without_pause():
    task, strength, actuator, step = failing("envisat_stack", "thruster_open", start={}, limits={})
    for _ in range(20):
        task.step(np.zeros((300, 3)))
    burning_s = 20 - step - task.plant.truth.delay_s
    assert np.allclose(
        task.plant.truth.propellant_kg, burning_s * strength[range(300), actuator] * 22 / (9.80665 * 229.5)
    )


def test_a_reversed_wheel_turns_the_body_the_other_way_from_the_start():
    task, _, actuator, _ = failing("imager", "wheel_reversed", start={})
    task.step(np.ones((300, 3)))
    assert np.array_equal(task.state[:, 4:7] < 0, np.arange(3) == actuator[:, None])


def test_a_failure_changes_no_start():
    starts = [
        gymnasium.make("adr/Rigid-v0", spacecraft="imager", perturb=p).reset(seed=1)[0] for p in (None, "wheel_off")
    ]
    assert np.array_equal(*starts)


def test_what_cannot_be_flown_is_said_beforehand(recwarn):
    make_task(example("envisat_stack", perturb="thruster_open")).warn()
    make_task(example("platform", perturb="wheel_off")).warn()
    assert not recwarn
    with pytest.warns(UserWarning, match="If wheel 1 or 2 or 3 fails, the rest cannot turn the body every way"):
        make_task(example("imager", perturb="wheel_off")).warn()
    for perturb, cause in (("thruster_off", "needs thrusters"), (["wheel_off", "wheel_reversed"], "do not combine")):
        with pytest.raises(UserError, match=cause):
            make_task(example("imager", perturb=perturb))
