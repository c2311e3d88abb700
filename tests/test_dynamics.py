import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.spatial.transform import Rotation, Slerp

from adr.control.laws.pid import PID
from adr.dynamics import rotations as rot
from adr.envs.task import make_task
from adr.experiment.problems import build_problem

component = st.floats(-1, 1)
vectors = st.tuples(component, component, component).map(np.array)
quaternions = (
    st.tuples(*[component] * 4).map(np.array).filter(lambda q: q @ q > 0.01).map(lambda q: q / np.linalg.norm(q))
)


def body(env="rigid", substeps=None, **spacecraft):
    own = build_problem(env).env["spacecraft"]
    return make_task(build_problem(env, substeps=substeps).with_env(spacecraft=own | spacecraft))


def coast(task, steps, torque_nm=(0, 0, 0), **start):
    task.reset(options={"quaternion": [0, 0, 0, 1], **start})
    states = [task.state[0].copy()]
    for _ in range(steps):
        task.step(np.array([torque_nm]) / task.craft.max_torque_nm)
        states.append(task.state[0].copy())
    return np.array(states)


@given(quaternions, quaternions, vectors)
def test_rotations_agree_with_scipy(a, b, v):
    first, second = Rotation.from_quat(a), Rotation.from_quat(b)
    assert np.allclose(np.reshape(rot.to_matrix(a), (3, 3)), first.as_matrix())
    assert np.allclose(rot.rotate(a, v), first.apply(v))
    assert np.allclose(rot.rotate_back(a, v), first.inv().apply(v))
    for ours, theirs in (
        (Rotation.from_quat(rot.multiply(a, b)), first * second),
        (Rotation.from_quat(rot.from_matrix(first.as_matrix().ravel())), first),
        (Rotation.from_rotvec(rot.to_rotation_vector(rot.shortest(a))), first),
        (Rotation.from_mrp(rot.to_mrp(rot.shortest(a))), first),
        (Rotation.from_quat(rot.from_rotation_vector(v)), Rotation.from_rotvec(v)),
    ):
        assert ours.approx_equal(theirs, atol=1e-7)
    assert rot.angle(rot.shortest(a)) == pytest.approx(first.magnitude(), abs=1e-7)
    assert rot.angle(a) + rot.angle(-a) == pytest.approx(2 * np.pi)


@given(vectors)
def test_euler_angles_are_z_y_x(fractions):
    angles = fractions * [3.1, 1.5, 3.1]
    expected = Rotation.from_euler("ZYX", angles[::-1])
    assert Rotation.from_quat(rot.from_euler(angles)).approx_equal(expected)
    assert np.allclose(rot.to_euler(expected.as_quat()), angles)


@given(quaternions, vectors, st.floats(0, 1))
def test_slerp_agrees_with_scipy(start, turn, fraction):
    end = rot.multiply(start, rot.from_rotation_vector(turn))
    expected = Slerp([0, 1], Rotation.from_quat([start, end]))(fraction)
    assert Rotation.from_quat(rot.slerp(start, end, fraction)).approx_equal(expected, atol=1e-7)


def test_axisymmetric_body_follows_the_closed_form():
    states, t = coast(body(inertia=[200, 200, 300]), 500, rate=[0.05, 0, 0.01]), np.arange(501.0)
    nutation = 0.01 * (300 - 200) / 200
    assert np.allclose(states[:, 4:], np.c_[0.05 * np.cos(nutation * t), 0.05 * np.sin(nutation * t), 0.01 + 0 * t])
    momentum = np.array([200 * 0.05, 0, 300 * 0.01])
    expected = Rotation.from_rotvec(np.outer(t, momentum / 200)) * Rotation.from_rotvec(np.outer(t, [0, 0, -nutation]))
    assert (Rotation.from_quat(states[:, :4]).inv() * expected).magnitude().max() < 1e-7


@pytest.mark.parametrize("env", ["rigid", "flexible"])
@given(vectors, vectors)
def test_free_motion_keeps_momentum_and_never_gains_energy(env, rate, shape):
    task = body(env, substeps=8)
    craft, modes = task.craft, task.craft.modes
    states = coast(task, 60, rate=0.05 * rate, modes=np.resize(shape, 2 * modes))
    omega, eta, eta_rate = states[:, 4:7], states[:, 7 : 7 + modes], states[:, 7 + modes :]
    momentum = Rotation.from_quat(states[:, :4]).apply(omega @ craft.inertia + eta_rate @ craft.coupling)
    assert np.allclose(momentum, momentum[0], atol=1e-3)
    energy = 0.5 * (omega @ craft.inertia * omega).sum(1) + (eta_rate @ craft.coupling * omega).sum(1)
    energy += 0.5 * (eta_rate**2 + (craft.frequency_rad_s * eta) ** 2).sum(1)
    assert np.diff(energy).max() < 1e-7
    assert np.allclose(np.linalg.norm(states[:, :4], axis=1), 1, atol=1e-14)


def test_uncoupled_modes_leave_the_rigid_motion():
    modes = [mode | {"coupling": [0, 0, 0]} for mode in build_problem("flexible").env["spacecraft"]["modes"]]
    flexible, rigid = (coast(task, 100, (50, -80, 20)) for task in (body("flexible", modes=modes), body()))
    assert np.allclose(flexible[:, :7], rigid, atol=1e-14)


@pytest.mark.parametrize("env", ["rigid", "flexible"])
def test_default_step_matches_one_a_hundred_times_finer(env):
    coarse, fine = (coast(body(env, substeps), 500, (1, -2, 1.5))[-1] for substeps in (None, 200))
    assert 0 < np.abs(coarse[:7] - fine[:7]).max() < 1e-6


def test_pid_follows_its_transfer_function():
    step_s, steps = 2e-4, 5000
    pid, (position, velocity), response = PID(350, 300, 50, step_s), (0.0, 0.0), []
    pid(np.zeros((1, 1)), np.array([True]))  # the step arrives after the start, so the derivative sees it
    for _ in range(steps):
        velocity += step_s * (pid(np.array([[1 - position]]), np.array([False]))[0, 0] - 10 * velocity - 20 * position)
        position += step_s * velocity
        response.append(position)
    expected = signal.step(([50, 350, 300], [1, 60, 370, 300]), T=step_s * np.arange(steps + 1))[1][1:]
    assert np.abs(response - expected).max() < 5e-3
