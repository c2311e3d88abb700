import numpy as np
import pytest
from conftest import example

from adr.envs.task import make_task

AT_REST = {"quaternion": [0, 0, 0, 1], "rate": [0, 0, 0]}


def driven(name, speeds, motors_nm, steps, **changes):
    """The state after commands that bypass the allocation."""
    task = make_task(example(name, uncertainty={}, **changes))
    task.reset(options=AT_REST | {"wheel_speeds": speeds})
    for _ in range(steps):
        task.fly(np.array([motors_nm], dtype=float))
    return task


def test_the_body_feels_the_opposite_of_a_clipped_motor_torque():
    task, rotor = driven("pan_cubesat", [0, 0, 0], [1.0, 0, 0], 5), 0.00914 / (6465 * np.pi / 30)
    rate = -0.00411 * 0.6 / (0.03798 - rotor)
    assert task.state[0, 4:] == pytest.approx([rate, 0, 0, 0.00411 * 0.6 / rotor - rate, 0, 0])
    assert np.array_equal(task.measured[0, 7:], task.state[0, 7:])


def test_a_wheel_stops_at_its_top_speed_and_can_still_slow():
    top_rad_s = 6465 * np.pi / 30
    assert driven("pan_cubesat", [0, 0, 0], [1.0, 0, 0], 60).state[0, 7] == pytest.approx(top_rad_s, rel=1e-4)
    assert driven("pan_cubesat", [top_rad_s, 0, 0], [-1.0, 0, 0], 1).state[0, 7] < 0.96 * top_rad_s


def test_friction_slows_a_wheel_to_rest_without_chatter():
    rotor = 50 / (200 * np.pi)
    assert driven("imager", [100, 0, 0], [0, 0, 0], 100).state[0, 7] == pytest.approx(100 - 0.05 / rotor, abs=1e-3)
    assert abs(driven("imager", [0.1, 0, 0], [0, 0, 0], 100).state[0, 7]) < 1e-6


def test_wheels_start_within_their_share_and_their_peak_is_reported():
    task = make_task(example("imager"), 2000, seed=0)
    speeds = task.reset()[:, 8:] / (200 * np.pi)
    assert (speeds.min(), speeds.max()) == pytest.approx((-0.25, 0.25), rel=0.01)
    assert np.allclose(task.measure()["peak_wheel_momentum"], np.abs(speeds).max(axis=1))


def test_more_starting_momentum_than_wheels_can_hold_warns():
    with pytest.warns(UserWarning, match="cannot come to rest"):
        make_task(example("pan_cubesat", start={"rate_deg_s": 20}))
