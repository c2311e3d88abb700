"""Allocation, the guard and momentum unloading."""

import numpy as np
import pytest
from conftest import example
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from adr.envs.task import make_task
from adr.evaluation.episodes import fly, trace

share = st.floats(-1, 1).map(lambda value: round(value, 6))
actions = st.tuples(share, share, share).filter(any).map(np.array)


def allocator(task):
    pipeline = task.chain([task.actuation_stage()])
    pipeline.allocate(1)

    def allocate(action, speeds=()):
        out = pipeline(np.r_[0, 0, 0, 1, 0, 0, 0, 1, speeds][None], np.array([action], dtype=float))[0]
        return out[:3], out[3:]

    return allocate


def furthest(torques, wanted, lowest):
    """The largest multiple of `wanted` that the actuators can give, by linear programming."""
    bounds, size = [(lowest, 1)] * len(torques) + [(0, None)], np.linalg.norm(wanted)
    balance = np.c_[torques.T, -wanted / size]
    return -linprog(np.r_[np.zeros(len(torques)), -1], A_eq=balance, b_eq=np.zeros(3), bounds=bounds).fun / size


@given(actions, st.sampled_from([0.1, 1]), st.integers(0, 12))
def test_thrusters_give_the_torque_or_the_most_in_its_direction_without_waste(action, size, layout):
    action = size * action
    rng, entries = np.random.default_rng(layout), example("envisat_stack").env["spacecraft"]["thrusters"]
    if layout > 3:  # further thrusters, anywhere
        places = rng.normal(size=(2 * layout, 2, 3)).tolist()
        entries = entries + [entries[0] | {"position": place, "direction": way} for place, way in places]
    task = make_task(example("envisat_stack", thrusters=[e | {"min_on_time": 0} for e in entries], limits={}))
    torques, wanted = task.craft.thrusters.torques_nm, action * task.craft.max_torque_nm
    torque, on_times = allocator(task)(action)
    assert on_times.min() >= 0 and on_times.max() <= 1 and np.allclose(on_times @ torques, torque)
    assert np.allclose(torque, wanted * min(1, furthest(torques, wanted, 0)), atol=1e-4)
    assert not (on_times[0:8:2] * on_times[1:8:2]).any()
    least = linprog(np.ones(len(torques)), A_eq=torques.T, b_eq=torque)
    if least.fun <= 1:  # no thruster can be saturated, and there the solution is the cheapest of all
        assert on_times.sum() == pytest.approx(least.fun, abs=1e-6)


def test_what_the_shortest_pulse_drops_is_carried_over():
    allocate, action = allocator(make_task(example("envisat_stack"))), np.array([0.002, -0.001, 0.0005])
    torques, on_times = map(np.array, zip(*(allocate(action) for _ in range(1000)), strict=True))
    assert on_times[on_times > 0].min() >= 0.02 and not on_times[0].any()
    assert torques.mean(axis=0) == pytest.approx(action * [88, 202.4, 202.4], rel=0.04)


@given(actions, st.integers(3, 8), st.booleans())
def test_wheels_keep_the_direction_within_their_limits(action, count, one_is_full):
    rng, first = np.random.default_rng(count), example("imager").env["spacecraft"]["wheels"][0]
    entries = [first | {"axis": rng.normal(size=3).tolist(), "max_torque": rng.uniform(0.1, 0.3)} for _ in range(count)]
    task = make_task(example("imager", wheels=entries, limits={}, start={}))
    wheels, wanted = task.craft.wheels, action * task.craft.max_torque_nm
    speeds = np.eye(count)[0] * wheels.max_speed_rad_s * one_is_full
    torque, motors = allocator(task)(action, speeds)
    assert (np.abs(motors) <= wheels.max_torque_nm + 1e-9).all() and np.allclose(-motors @ wheels.axes, torque)
    assert np.allclose(np.cross(torque, wanted), 0, atol=1e-9) and torque @ wanted >= -1e-9
    if one_is_full:
        assert motors[0] <= 1e-9
    else:
        assert np.allclose(torque, wanted * min(1, furthest(wheels.torques_nm, wanted, -1)), atol=1e-7)


@pytest.mark.parametrize("hardware", [{}, {"wheels": [], "max_torque": 0.2, "start": {}}])
def test_the_guard_holds_any_controller_to_the_limit_and_is_idle_below_it(hardware):
    task = make_task(example("imager", **{"start": {}} | hardware), 50, seed=0)
    task.reset()
    push, rates = np.random.default_rng(0).uniform(-1, 1, (50, 3)), []
    for step in range(200):
        task.step(push)
        assert step > 2 or np.allclose(task.delivered, push)
        rates.append(np.degrees(np.linalg.norm(task.state[:, 4:7], axis=1)))
    assert np.max(rates) <= 3 * 1.05 and np.median(rates[-1]) > 2.8
    task.reset(options={"rate": np.radians([4, 3, 0])})
    for _ in range(60):
        task.step(push)
    assert np.degrees(np.linalg.norm(task.state[:, 4:7], axis=1)).max() <= 3 * 1.05


def test_thrusters_unload_the_wheels_only_when_they_must():
    task = make_task(example("platform", estimator="adaptive"), 20, seed=0)
    metrics, signals = trace(task, task.controller("pd"))
    assert metrics["held"].all() and metrics["propellant_kg"].min() > 0 and metrics["peak_wheel_momentum"].max() <= 1
    assert max(np.abs(signals[f"wheel_{wheel}_rpm"][-1]).max() for wheel in (1, 2, 3, 4)) < 0.3 * 6000
    task = make_task(example("platform", estimator="adaptive", start={"wheel_momentum": 0.05}), 20, seed=0)
    metrics = fly(task, task.controller("pd"))
    assert metrics["held"].all() and not metrics["propellant_kg"].any()


@pytest.mark.parametrize("name", ["envisat_stack", "pan_cubesat", "imager"])
def test_pd_flies_each_example(name):
    task = make_task(example(name, estimator="adaptive"), 30, seed=0)
    assert fly(task, task.controller("pd"))["held"].all()
