import numpy as np
import pytest
from conftest import example

from adr.envs.task import make_task

RIGID = {"inertia": [1e4, 1e4, 1e4], "modes": [], "uncertainty": {}, "orbit": None}
TORQUE_NM = np.array([22.0, 4.6 * 22, 0])  # of the first thruster


def pulsed(on_time_s, delay_s, steps):
    task = make_task(example("envisat_stack", **RIGID, delay=delay_s))
    task.reset(options={"quaternion": [0, 0, 0, 1], "rate": [0, 0, 0]})
    for step in range(steps):
        task.fly(np.eye(1, 8) * on_time_s * (step == 0))
    return task


@pytest.mark.parametrize(("on_time_s", "delay_s"), [(0.3, 0), (0.3, 0.1), (0.95, 0.4), (1, 2), (0.02, 1.99)])
def test_a_pulse_acts_from_the_start_of_its_delayed_period(on_time_s, delay_s):
    task, rate = pulsed(on_time_s, delay_s, 4), TORQUE_NM * on_time_s / 1e4
    assert np.allclose(task.state[0, 4:7], rate, rtol=1e-7, atol=1e-15)
    assert np.allclose(2 * task.state[0, :3], rate * (4 - delay_s - on_time_s / 2), rtol=1e-4, atol=1e-15)
    assert task.propellant_kg[0] == pytest.approx(22 * on_time_s / (9.80665 * 229.5))


def test_a_pulse_shorter_than_the_shortest_is_dropped():
    task = pulsed(0.019, 0, 2)
    assert not task.state[0, 4:7].any() and task.propellant_kg[0] == 0


def test_full_torque_follows_from_the_hardware():
    def full(name, **changes):
        return make_task(example(name, **changes)).craft.max_torque_nm

    assert full("envisat_stack") == pytest.approx([88, 202.4, 202.4])
    assert full("envisat_stack", max_torque=100) == pytest.approx([88, 100, 100])
    assert full("platform", wheels=[], start={}) == pytest.approx([12.8, 12.8, 20])
    assert full("platform") == pytest.approx(0.2 * 2**0.5 * np.array([1, 1, 2]))
