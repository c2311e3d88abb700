"""Faults of the sensors, in their messy forms, with the guide's satellite under estimator=adaptive."""

import numpy as np
import pytest
from conftest import GUIDE_SATELLITE, example
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from adr.envs.task import make_task
from adr.evaluation.episodes import fly

COUNT = 20
SENSORS = {"attitude_noise_deg": 0.003, "gyro_noise_deg_s": 0.003, "tracker_max_rate_deg_s": 2}


def flown(spoil, options=None, steps=800, name=GUIDE_SATELLITE, count=COUNT):
    """The controller and the guard see the same spoiled samples."""
    task = make_task(example(name, estimator="adaptive"), count, seed=0)
    task.max_steps, policy, largest = steps, task.controller("pd_tuned"), np.zeros(steps)
    task.reset(options=options)
    for step in range(steps):
        spoil(step, task.observation)
        task.step(policy(task.observation))
        largest[step] = np.abs(task.delivered).max()
    return task.measure(), largest


def repeating(is_repeat, blur):
    last = {}

    def spoil(step, measured):
        if is_repeat(step):
            measured[:, :4] = blur(step, last["fix"])
        last["fix"] = measured[:, :4].copy()

    return spoil


BLURS = {
    "sign": lambda step, fix: -fix,
    "last digits": lambda step, fix: fix + 1e-12 * np.sin(step + np.arange(4)),
    "single precision": lambda step, fix: fix.astype(np.float32),
}


@pytest.mark.parametrize("blur", BLURS)
def test_a_slow_tracker_may_repeat_itself_inexactly(blur):
    assert flown(repeating(lambda step: step % 4, BLURS[blur]))[0]["held"].all()


@pytest.mark.parametrize("size", [1e-12, 1e-4])
def test_it_recovers_from_a_freeze_even_if_that_goes_unnoticed(size):
    rng = np.random.default_rng(0)
    spoil = repeating(
        lambda step: 4 < step < 44, lambda step, fix: fix + size * rng.normal(size=fix.shape) * fix.any(axis=1)[:, None]
    )
    assert flown(spoil, {"rate": [0, 0, 0]})[0]["held"].all()


@pytest.mark.parametrize("speed", [65535, 1e9, 500])
def test_an_impossible_wheel_speed_is_not_used(speed):
    def spoil(step, measured):
        measured[:, 9] = speed if step == 40 else measured[:, 9]

    spoiled, clean = (flown(how, steps=400)[0]["settling_time_s"].mean() for how in (spoil, lambda *_: None))
    assert spoiled == pytest.approx(clean, rel=0.02)


def test_one_outlier_of_the_tracker_does_nothing():
    def spoil(step, measured):
        if step == 20:
            measured[:, :4] = (
                Rotation.from_quat(measured[:, :4]) * Rotation.from_rotvec([0, 5, 0], degrees=True)
            ).as_quat()

    assert flown(spoil, {"quaternion": [0, 0, 0, 1]}, 40, "imager")[1][15:].max() < 0.05


@pytest.mark.parametrize("size_deg_s", [0.3, 3, 3000])
def test_one_outlier_of_the_gyro_leaves_a_quick_spacecraft_within_its_requirement(size_deg_s):
    def spoil(step, measured):
        if step == 30:
            measured[:, 4:7] = np.radians(size_deg_s)

    at_rest = {"quaternion": [0, 0, 0, 1], "rate": [0, 0, 0]}
    assert (flown(spoil, at_rest, 100, "pan_cubesat")[0]["settling_time_s"] < 3).mean() >= 0.95


@pytest.mark.parametrize(
    "timing", [{"tracker_period": 1}, {"tracker_delay": 0.5}, {"tracker_period": 1, "tracker_delay": 0.6}]
)
def test_it_allows_for_a_tracker_that_the_file_calls_slow_or_late(timing):
    task = make_task(example(GUIDE_SATELLITE, estimator="adaptive", sensors=SENSORS | timing), COUNT, seed=0)
    assert fly(task, task.controller("pd_tuned"))["held"].all()


def test_the_simulated_tracker_is_that_slow_and_late():
    task = make_task(example(GUIDE_SATELLITE, sensors={"tracker_period": 1, "tracker_delay": 0.5}, start={}))
    task.reset(options={"rate": [0, 0, 0.01]})
    seen, true = zip(
        *((task.step(np.zeros((1, 3)))[0][0, :4], task.state[0, :4].copy()) for _ in range(15)), strict=True
    )
    assert np.allclose(seen[3:], np.repeat(true[1:10:4], 4, axis=0), atol=1e-9)


values = st.floats(-1e6, 1e6, width=32) | st.floats(-1, 1, width=32) | st.just(0.0)


@settings(max_examples=12)
@given(
    st.lists(values, min_size=12, max_size=12),
    st.sets(st.integers(0, 11), min_size=1),
    st.integers(0, 100),
    st.integers(1, 60),
)
def test_after_any_spell_of_bad_samples_it_comes_to_rest_and_regains_its_fix(sample, columns, first, length):
    def spoil(step, measured):
        if first <= step < first + length:
            measured[:, list(columns)] = np.array(sample)[list(columns)]

    assert flown(spoil, steps=1200, count=3)[0]["held"].all()
