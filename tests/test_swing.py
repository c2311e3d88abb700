import warnings

import gymnasium
import numpy as np
import pytest
from conftest import example

from adr.dynamics.swing import swing_maps
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import fly, trace
from adr.experiment.problems import build_problem
from adr.spacecraft.file import read_spacecraft

ONE_MODE = "inertia: [900, 1000, 1100]\nmax_torque: 5\nmodes: [{frequency: 0.4, damping: 0, coupling: [0, 15, 0]}]\n"


def test_the_free_modes_of_envisat():
    modes = make_task(build_problem("quiet")).craft.free_modes
    assert modes.frequency_rad_s == pytest.approx([0.10502, 0.12528, 0.19366, 0.26407], abs=1e-5)
    assert np.linalg.norm(modes.turns, axis=1) == pytest.approx([0.004050, 0.007769, 0.003179, 0.003199], abs=1e-6)


def test_it_is_how_far_the_true_body_oscillates_with_no_torque(tmp_path):
    (tmp_path / "craft.yaml").write_text(ONE_MODE + "control_period: 0.1\nuncertainty: {inertia: 0.2, frequency: 0.3}")
    task = make_task(build_problem("rigid", spacecraft=tmp_path / "craft.yaml"), 4, seed=1)
    task.reset(options={"quaternion": [0, 0, 0, 1], "modes": [0.5, 0.0]})
    angles, swings = [], []
    for _ in range(300):
        task.step(np.zeros((4, 3)))
        angles.append(task.error_deg().copy())
        swings.append(task.signals()["swing_deg"])
    assert np.ptp(swings[0]) > 0.005  # each has its own body, by ten times the tolerance below
    assert np.max(angles, axis=0) / 2 == pytest.approx(swings[0], rel=1e-3)
    assert swings[-1] == pytest.approx(swings[0], rel=1e-3)


def test_it_is_a_third_condition_only_where_it_is_required():
    tables = {}
    for env in ("flexible", "quiet"):
        task = make_task(build_problem(env, estimator="kalman"), 8, seed=0)
        tables[env], signals = trace(task, task.controller("pd_tuned"))
    assert tables["flexible"]["held"].mean() > 0.8 and not tables["quiet"]["converged"].any()
    assert (tables["quiet"]["settling_time_s"] == 500).all() and tables["quiet"]["swing_deg"].min() > 1
    assert tables["flexible"]["swing_deg"] == pytest.approx(signals["swing_deg"][401:].max(axis=0))
    rigid = make_task(build_problem("rigid"))
    assert "swing_deg" not in fly(rigid, rigid.controller("pd"))


def test_a_debris_without_the_modes_has_none():
    task = make_task(example("servicer"), 16, seed=0)
    task.reset()
    sizes = np.abs(swing_maps(task.plant.truth.bodies)).max(axis=(1, 2))
    assert ((sizes > 0) == (task.plant.truth.debris == task.craft.catalogue.heaviest)).all() and not sizes.all()


def test_the_gymnasium_env_asks_for_one_degree():
    assert gymnasium.make("adr/Quiet-v0").unwrapped.task.craft.swing_limit_rad == pytest.approx(np.radians(1))


def test_a_file_takes_units_and_may_leave_the_swing_free(tmp_path):
    (path := tmp_path / "craft.yaml").write_text(ONE_MODE + "requirement: {swing: 30 arcmin}")
    assert read_spacecraft(path)["requirement"]["swing_deg"] == pytest.approx(0.5)
    path.write_text(ONE_MODE)
    assert read_spacecraft(path)["requirement"] == {
        "angle_deg": 1.0,
        "rate_deg_s": 0.1,
        "swing_deg": None,
        "settling_s": None,
    }
    with pytest.raises(UserError, match="swing_deg to the file"):
        build_problem("quiet", spacecraft=path)
    path.write_text("inertia: [1, 1, 1]\nmax_torque: 1\nrequirement: {swing_deg: 1}")
    with pytest.raises(UserError, match="needs modes"):
        read_spacecraft(path)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"requirement": {"swing_deg": 0.001}, "sensors": {}}, "shortest pulse"),
        ({"requirement": {"swing_deg": 0.1}, "sensors": {"attitude_noise_deg": 0.5, "gyro_noise_deg_s": 0.1}}, "noise"),
    ],
)
def test_a_swing_out_of_reach_gets_a_warning(changes, cause):
    with pytest.warns(UserWarning, match=cause):
        make_task(example("envisat_stack", **changes)).warn()
    with warnings.catch_warnings(action="error"):
        make_task(example("envisat_stack", requirement={"swing_deg": 1})).warn()
