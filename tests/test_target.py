import numpy as np
import pytest
from conftest import example
from scipy.spatial.transform import Rotation

from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import fly
from adr.experiment.problems import build_problem
from adr.options import locate


@pytest.mark.parametrize(
    ("toward", "second_toward"),
    [("nadir", "velocity"), ("retrograde", "zenith"), ("orbit_normal", "nadir"), ("sun", "nadir"), ("zenith", "sun")],
)
def test_the_axes_point_where_the_file_says_and_the_rate_is_the_attitudes(toward, second_toward):
    target = {"axis": [0, 1, 1], "toward": toward, "second_axis": [1, 0, 1], "second_toward": second_toward}
    task = make_task(example("earth_imager", target=target, keep_out=[]), 20, seed=0)
    seen = [task.reset(), *(task.step(np.zeros((20, 3)))[0] for _ in range(101))]
    sky, phase = task.mission.record, 100 * task.craft.orbit_rad_s
    position = -sky["nadir"] * np.cos(phase) - sky["later_nadir"] * np.sin(phase)
    velocity = sky["nadir"] * np.sin(phase) - sky["later_nadir"] * np.cos(phase)
    ways = {"nadir": -position, "zenith": position, "velocity": velocity, "retrograde": -velocity, "sun": sky["sun"]}
    ways["orbit_normal"] = np.cross(position, velocity)
    before, now, after = (Rotation.from_quat(seen[step][:, 11:15]) for step in (99, 100, 101))
    for row in range(20):
        wanted = [ways[toward][row], ways[second_toward][row]]
        best = Rotation.align_vectors(wanted, [[0, 1, 1], [1, 0, 1]], weights=[np.inf, 1])[0]
        assert (best.inv() * now[row]).magnitude() < 1e-7
    assert np.allclose((before.inv() * after).as_rotvec() / 2, seen[100][:, 15:18], atol=1e-6)


@pytest.mark.parametrize(("policy", "estimator"), [("pd", "none"), ("pd_tuned", "adaptive")])
def test_a_classical_controller_turns_with_the_orbit(policy, estimator):
    task = make_task(example("earth_imager", estimator=estimator), 20, seed=0)
    start = {"quaternion": np.tile([0.02, 0, 0, 1], (20, 1))}
    assert fly(task, task.controller(policy), start)["held"].all()
    assert np.allclose(np.linalg.norm(task.state[:, 4:7], axis=1), task.craft.orbit_rad_s, rtol=0.1)


def test_a_jump_of_the_target_is_a_new_command():
    task = make_task(example("earth_imager", estimator="adaptive"), 5, seed=0)
    pipeline, measured = task.chain(task.estimate()[0]), task.reset(options={"quaternion": [0, 0, 0, 1]})
    pipeline.allocate(5)
    for _ in range(10):
        pipeline(measured, task.action)
        measured = task.step(np.zeros((5, 3)))[0]
    measured[:, 11:15] = (Rotation.from_quat(measured[:, :4]) * Rotation.from_rotvec([1, 0, 0])).as_quat()
    assert np.allclose(Rotation.from_quat(pipeline(measured, task.action)[:, :4]).as_rotvec(), [-1, 0, 0], atol=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("second_axis: [1, 0, 0]", "second_axis: [0, 0, -2]", "second_axis are parallel"),
        ("second_toward: velocity", "second_toward: Zenith", r"\(zenith\) are parallel"),
        ("toward: nadir", "toward: moon", "toward.*'nadir'"),
        ("orbit: {altitude_km: 500}", "", "target needs an orbit"),
    ],
)
def test_a_target_that_is_no_attitude_is_refused(old, new, cause, tmp_path):
    (tmp_path / "craft.yaml").write_text(locate("earth_imager").read_text().replace(old, new, 1))
    with pytest.raises(UserError, match=cause):
        build_problem("rigid", spacecraft=tmp_path / "craft.yaml")
