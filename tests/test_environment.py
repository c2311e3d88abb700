import numpy as np
import pytest

from adr.envs.task import make_task
from adr.experiment.problems import build_problem


def test_gravity_gradient_on_envisat():
    problem = build_problem("rigid")
    task = make_task(problem.with_env(spacecraft=problem.env["spacecraft"] | {"orbit": {"altitude_km": 765}}), 4000, 0)
    task.reset(options={"quaternion": [0, 0, 0, 1]})
    nadir = task.plant.truth.loads["nadir"].copy()
    task.step(np.zeros((4000, 3)))
    torque_nm, inertia = task.state[:, 4:7] @ task.craft.inertia, task.craft.inertia
    assert np.linalg.norm(torque_nm, axis=1).max() == pytest.approx(0.18, abs=0.005)
    assert np.allclose(torque_nm, 3 * 1.04734e-3**2 * np.cross(nadir, nadir @ inertia), atol=5e-4)
    assert np.abs(nadir.mean(axis=0)).max() < 0.03
