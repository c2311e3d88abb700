import numpy as np
import pytest
from conftest import example

from adr.envs.task import make_task


def drawn(**uncertainty):
    task = make_task(example("envisat_stack", uncertainty=uncertainty), 3000, seed=0)
    task.reset()
    return task, task.bodies[:, :9].reshape(-1, 3, 3)


def second_moments(inertia):
    moments = np.linalg.eigvalsh(inertia)
    return np.sort(0.5 * moments.sum(axis=-1, keepdims=True) - moments)


def test_each_draw_has_its_range():
    task, inertia = drawn(inertia=0.15, frequency=0.2, actuator=0.05, delay=0.2)
    factors = second_moments(inertia) / second_moments(task.craft.inertia)
    for values, ends in (
        (factors[:, 2], (0.85, 1.15)),
        (np.sqrt(task.bodies[:, 21]) / 0.07681, (0.8, 1.2)),
        (task.strength, (0.95, 1.05)),
        (task.delay_s, (0.1, 0.3)),
    ):
        assert (values.min(), values.max()) == pytest.approx(ends, abs=2e-3)
    task, inertia = drawn(axes_deg=5)
    alignment = np.abs(np.linalg.eigh(inertia)[1][..., 0] @ np.linalg.eigh(task.craft.inertia)[1][:, 0])
    assert 4.8 < np.degrees(np.arccos(alignment.min())) <= 5


def test_a_wide_draw_leaves_the_body_physical():
    task, inertia = drawn(inertia=0.9, axes_deg=90)
    coupling = task.bodies[:, 18:].reshape(-1, 4, 5)[..., :3]
    assert second_moments(inertia).min() > 0
    assert np.linalg.eigvalsh(inertia - coupling.swapaxes(1, 2) @ coupling).min() > 0


def test_a_reserve_widens_the_episodes_but_not_the_controllers_model():
    task = make_task(example("cubesat").with_env(reserve={"actuator": 0.1, "delay": 0.5}), 1000, seed=0)
    task.reset()
    assert task.delay_s.max() == pytest.approx(0.5 * task.period_s, rel=0.01)
    assert task.actuation[:, 0].max() == pytest.approx(0.0011, rel=0.01) and task.craft.uncertainty.actuator == 0
