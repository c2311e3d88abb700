"""The filters' shortcuts through their matrix work, against the textbook's formulas."""

from types import SimpleNamespace

import numpy as np
import pytest

from adr.control.sensing.calibration_covariance import propagate_calibrated
from adr.control.sensing.covariance import axes_work, finish_axes, fuse_axis, project_axis, variance_at_axis
from adr.dynamics.jit import kernel
from adr.dynamics.matrices import add_combination, add_multiple, add_product, add_three_rows
from adr.dynamics.oscillators import Oscillators, ring


def random_covariance(rng, size):
    root = rng.standard_normal((size, size))
    return root @ root.T


@kernel
def add_all(out, left, right):
    add_product(out, left, right)
    add_combination(out[0], left[0], right)
    add_three_rows(out[0], (1.0, 2.0, 3.0), right)
    add_multiple(out[0], 4.0, right[0])


@pytest.mark.slow
def test_compiled_products_are_right_for_every_remainder_and_write_nothing_else():
    rng = np.random.default_rng(0)
    for rows in range(2, 16):
        for width in range(1, 50):
            left, right = rng.standard_normal((rows, 5)), rng.standard_normal((5, width))
            framed = rng.standard_normal((rows + 2, width + 2))
            expected = framed.copy()
            expected[1:-1, 1:-1] += left @ right
            expected[1, 1:-1] += (left[0] + [5, 2, 3, 0, 0]) @ right
            add_all(framed[1:-1, 1:-1], left, right)
            assert np.allclose(framed, expected), (rows, width)


def test_parameters_that_act_as_torques_propagate_as_with_the_whole_transition():
    rng, moving, direct, parameters = np.random.default_rng(0), 8, 12, 10
    size, acting = direct + parameters + 7, direct + 4
    work = SimpleNamespace(
        transposed=rng.standard_normal((acting, moving)),
        torque_slopes=rng.standard_normal((parameters, 3)),
        acting_rows=np.full((acting, size), np.nan),
        acting_columns=np.full((moving, acting), np.nan),
        product=np.full((moving, size), np.nan),
        corner=np.full((moving, moving), np.nan),
    )
    through_torque, bias = work.torque_slopes @ work.transposed[direct:-1], np.zeros((3, moving))
    transition, covariance = np.eye(size), random_covariance(rng, size)
    transition[:moving] = np.vstack([work.transposed[:direct], through_torque, bias, work.transposed[direct:]]).T
    expected = transition @ covariance @ transition.T
    propagate_calibrated(covariance, work)
    assert np.allclose(covariance, expected)


def test_three_axes_in_turn_are_one_joint_update():
    rng, size, factor, noise = np.random.default_rng(0), 9, -0.7, 0.3
    covariance, state, measured = random_covariance(rng, size), rng.standard_normal(size), rng.standard_normal(3)
    reading = np.eye(3, size) + factor * np.eye(3, size, 5)
    gain = covariance @ reading.T @ np.linalg.inv(reading @ covariance @ reading.T + noise * np.eye(3))
    expected_state, expected = state + gain @ (measured - reading @ state), covariance - gain @ reading @ covariance
    work = SimpleNamespace(**{name: np.full(shape, np.nan) for name, shape in axes_work(size).items()})
    for axis in range(3):
        project_axis(covariance, axis, axis, 5 + axis, factor, work)
        weight = 1 / (reading[axis] @ work.columns[axis] + noise)
        fuse_axis(state, axis, measured[axis] - reading[axis] @ state, weight, work)
    assert variance_at_axis(covariance, 3, 4, work) == pytest.approx(expected[4, 4])
    finish_axes(covariance, work)
    assert np.allclose(state, expected_state) and np.allclose(covariance, expected)


@pytest.mark.slow
def test_compiled_oscillators_ring_as_complex_numbers_do():
    rng, compiled = np.random.default_rng(0), kernel(lambda *arguments: ring(*arguments))
    for count in (1, 7, 8, 19):
        turn, start, *kicks = rng.standard_normal((8, count, 2)).view(complex)[..., 0]
        wrenches, states = rng.standard_normal((4, 6)), [start]
        for wrench in wrenches:
            states.append(turn * states[-1] + wrench @ kicks)
        oscillators = Oscillators(np.hstack([np.real(kicks), np.imag(kicks)]), turn.real.copy(), turn.imag.copy())
        for step in (ring, compiled):
            end, peaks = np.zeros(2 * count + 1), np.zeros(count + 1)
            step(oscillators, wrenches, 4, np.r_[start.real, start.imag], end[:-1], np.zeros(2 * count), peaks[:-1])
            assert np.allclose(end, np.r_[states[-1].real, states[-1].imag, 0])
            assert np.allclose(peaks, np.r_[np.abs(states[1:]).max(axis=0), 0])
