import gymnasium
import numpy as np
import pytest
from conftest import example

from adr.envs.task import make_task


def test_the_tracker_has_no_fix_above_its_rate_and_the_gyro_has_a_bias():
    task = make_task(example("envisat_stack"), 4000, seed=0)
    measured, rate_deg_s = task.reset(), np.degrees(np.linalg.norm(task.state[:, 4:7], axis=1))
    assert np.array_equal(~measured[:, :4].any(axis=1), rate_deg_s > 1)
    assert (rate_deg_s.mean(), rate_deg_s.max()) == pytest.approx((2.5, 5), rel=0.03)
    assert np.degrees(measured[:, 4:7] - task.state[:, 4:7]).std() == pytest.approx(np.hypot(0.015, 0.0025), rel=0.03)


def test_a_frozen_tracker_repeats_its_attitude_from_20_to_80_seconds():
    env = gymnasium.make("adr/Rigid-v0", perturb="tracker_freeze")
    seen = [env.reset(seed=0, options={"rate": [0.01, 0, 0]})[0], *(env.step(np.zeros(3))[0] for _ in range(90))]
    assert list(np.flatnonzero(~np.diff(seen, axis=0)[:, :4].any(axis=1)) + 1) == list(range(21, 81))
