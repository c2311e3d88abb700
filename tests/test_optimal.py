from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import adr, example, refusal
from scipy.spatial.transform import Rotation

from adr.envs.task import make_task
from adr.evaluation.optimal import solutions
from adr.evaluation.optimal.cases import cases_of

pytestmark = pytest.mark.slow

STARTS = Path(__file__).parent / "fixtures/time_optimal_rigid.csv"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(solutions, "cache_folder", lambda: tmp_path)


def test_it_finds_the_recorded_optimum_keeps_it_and_names_what_it_cannot_solve(tmp_path, monkeypatch, capsys):
    pd.read_csv(STARTS)[:3].to_csv(tmp_path / "starts.csv", index=False)
    arguments = "policy=pd", "suite=optimal", f"starts={tmp_path}/starts.csv"
    table = pd.read_csv(adr("evaluate", *arguments, into=tmp_path / "first") / "episodes.csv")
    assert np.allclose(table["optimal_time_s"], pd.read_csv(STARTS)["min_time_s"][:3], rtol=0.005)
    assert np.allclose(table["settling_over_optimal"] * table["optimal_time_s"], table["settling_time_s"])
    assert (tmp_path / "first/optimal.png").exists() and "No optimal" not in capsys.readouterr().out
    monkeypatch.setattr(solutions.Shooting, "solve", lambda *_: None)
    pd.read_csv(STARTS)[1:4].to_csv(tmp_path / "starts.csv", index=False)
    adr("evaluate", *arguments, into=tmp_path / "second")
    assert "No optimal_time_s was found for episodes 3." in capsys.readouterr().out
    assert "Drop perturb" in refusal(
        "evaluate", *arguments, "spacecraft=imager", "perturb=wheel_reversed", into=tmp_path / "x"
    )


def solved(problem, start, policy_time_s=None):
    task = make_task(problem, seed=0)
    task.reset(options=start)
    return task, solutions.solve(task.settings.spacecraft.model_dump_json(), cases_of(task)[0], policy_time_s)


def test_a_single_axis_slew_meets_its_closed_form():
    """A short one, with weaker thrusters about the other axes, so that no detour pays."""
    own = {"min_on_time": 0, "isp": 100}
    thrusters = [
        own
        | {
            "position": np.eye(3)[axis - 1].tolist(),
            "direction": (sense * np.eye(3)[axis - 2]).tolist(),
            "force": force,
        }
        for axis, force in enumerate([1, 0.5, 0.5])
        for sense in (1, -1)
    ]
    tight = {"angle_deg": 0.05, "rate_deg_s": 0.001}
    plain = {"modes": [], "uncertainty": {}, "start": {}, "orbit": None, "inertia": [400] * 3, "requirement": tight}
    start, turn_rad = {"quaternion": [np.sin(0.05), 0, 0, np.cos(0.05)]}, 0.1 - np.radians(0.05)
    _, free = solved(example("envisat_stack", thrusters=thrusters, limits={}, **plain), start, 20.0)
    assert free["time_s"] == pytest.approx(2 * np.sqrt(400 * turn_rad), rel=0.005)
    firing_s = 20 - np.sqrt(20**2 - 4 * 400 * turn_rad)  # bang, coast, bang
    assert free["propellant_kg"] == pytest.approx(firing_s / (9.80665 * 100), rel=0.01)
    _, guarded = solved(example("envisat_stack", thrusters=thrusters, limits={"rate_deg_s": 0.5}, **plain), start)
    assert guarded["time_s"] == pytest.approx(turn_rad / np.radians(0.5) + 400 * np.radians(0.5), rel=0.005)


def test_a_plan_honours_a_limit_on_the_swing(tmp_path):
    body = "inertia: [400, 400, 400]\nmax_torque: 1\nmodes: [{frequency: 0.3, damping: 0, coupling: [14, 0, 0]}]\n"
    start, ends = {"quaternion": [np.sin(0.1), 0, 0, np.cos(0.1)]}, []
    for requirement in ("{}", "{swing_deg: 0.05}"):
        (tmp_path / "craft.yaml").write_text(
            f"{body}control_period: 0.01\nepisode_duration: 99\nrequirement: {requirement}"
        )
        task, plan = solved(example(tmp_path / "craft.yaml"), start)
        for step in range(int(plan["time_s"] / 0.01)):
            task.step(np.array([plan["torques_nm"][int(30 * (step + 0.5) * 0.01 / plan["time_s"])]]))
        ends.append(task.signals()["swing_deg"][0])
    assert ends[1] < 0.07 < 0.2 < ends[0]


def test_a_plan_respects_the_cones():
    task = make_task(example("earth_imager", start={}), seed=0)
    task.reset(options={"quaternion": [0.9, 0, 0, 0.436]})
    case, stated = cases_of(task)[0], task.settings.spacecraft.model_dump_json()
    halfway = solutions.Shooting(task.craft, case).guess(case, 0)[1:311].reshape(31, 10)[15, :4]
    case.sky[2] = Rotation.from_quat(halfway).apply([0.1, 0, 0.995])  # the Sun stands in the camera's straight way
    nodes = np.array(solutions.solve(stated, case, None)["variables"][1:311]).reshape(31, 10)
    apart_deg = np.degrees(np.arccos(Rotation.from_quat(nodes[:, :4]).apply([0, 0, 1]) @ case.sky[2]))
    assert 44.9 < apart_deg.min() < 45.5
