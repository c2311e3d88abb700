"""Panels, tanks and the grapple: what a file may state, and their motion against MuJoCo's."""

import numpy as np
import pytest
import yaml
from conftest import example

from adr.envs.task import make_task
from adr.errors import UserError
from adr.experiment.problems import build_problem
from adr.spacecraft.settings import SpacecraftSettings
from benchmarks.mujoco_stack import Stack

PANEL = {"mass": 40, "length": 5, "width": 1.5, "root": [0, 1, 0], "direction": [0, 1, 0], "normal": [0, 0, 1]}
PANEL |= {"frequency": 0.4 * np.pi, "damping": 0}
TANK = {"mass": 150, "position": [-0.5, 0, 0], "frequency": 0.6, "damping": 0}
DEBRIS = {"mass": 3000, "inertia": [9000, 34500, 34500], "position": [6.5, 0.4, 0]}
RIGID, JOINTED = {"position": [2, 0, 0]}, {"position": [2, 0, 0], "stiffness": [1e4, 2e4, 2e4]}
STACK = {"mass": 1600, "inertia": [1200, 1500, 1600], "max_torque": 20, "control_period": 0.25}
STACK |= {"panels": [PANEL], "tanks": [TANK], "debris": [DEBRIS], "grapple": JOINTED}
PULSE = {"force": 125**0.5, "min_on_time": 0, "isp": 220}
THRUSTERS = [PULSE | {"position": [-1, 1, 0], "direction": [0, 5, 10]}] + [
    PULSE | {"position": np.roll([1, 0, 0], axis).tolist(), "direction": np.roll([0, sign, 0], axis).tolist()}
    for axis in range(3)
    for sign in (1, -1)
]
TUMBLE = np.radians([2, 3, 1])


def task_of(stated, count=1, **choices):
    return make_task(build_problem("rigid", **choices).with_env(spacecraft=stated), count, 0)


def read(tmp_path, **changes):
    (path := tmp_path / "stack.yaml").write_text(yaml.safe_dump(STACK | changes))
    return make_task(build_problem("rigid", spacecraft=path))


def beside_mujoco(stated, rate_rad_s, on_times_s):
    """Our peak load and MuJoCo's, the largest difference in rate over the peak rate, and MuJoCo's last rate."""
    task, theirs = task_of(stated), Stack(SpacecraftSettings.parse(stated), [0, 0, 0, 1], rate_rad_s)
    task.reset(options={"quaternion": [0, 0, 0, 1], "rate": rate_rad_s})
    rates = []
    for own in on_times_s:
        task.fly(own[None])
        theirs.fly(own, task.period_s)
        rates.append([task.state[0, 4:7].copy(), theirs.rate_rad_s])
    ours, reference = np.transpose(rates, (1, 0, 2))
    difference = np.abs(ours - reference).max() / np.linalg.norm(reference, axis=1).max()
    return task.measure()["grapple_torque_nm"][0], theirs.peak_load_nm, difference, np.degrees(reference[-1])


@pytest.mark.parametrize(
    ("grapple", "free_rad_s"),
    [(JOINTED, [0.6096, 0.6209, 0.6209, 1.2452, 2.4612, 2.6592, 3.1867]), (RIGID, [0.6096, 0.6216, 0.6217, 1.2969])],
)
def test_the_parts_give_the_mass_centre_the_inertia_and_the_modes(grapple, free_rad_s):
    craft = SpacecraftSettings.parse(STACK | {"grapple": grapple}).build()
    assert craft.centre_m == pytest.approx([4.0553, 0.2797, 0], abs=1e-4)
    assert np.allclose(craft.inertia, [[10878.47, -2365.87, 0], [-2365.87, 84020.34, 0], [0, 0, 84798.81]], atol=0.01)
    assert craft.free_modes.frequency_rad_s == pytest.approx(free_rad_s, abs=1e-4)


@pytest.mark.parametrize(
    ("grapple", "rate_rad_s", "last_deg_s"),
    [
        (RIGID, 0 * TUMBLE, [0.4635, 0.2693, -0.2843]),
        (RIGID, TUMBLE, [2.7283, -1.6255, -2.9307]),
        (JOINTED, 0 * TUMBLE, [0.4629, 0.3219, -0.3053]),
        (JOINTED, TUMBLE, [2.7269, -1.6232, -2.9532]),
    ],
)
def test_a_push_moves_and_loads_the_stack_as_in_mujoco(grapple, rate_rad_s, last_deg_s):
    on_times_s = 0.25 * np.outer(np.arange(239) < 40, np.arange(7) == 0)
    stated = STACK | {"grapple": grapple, "thrusters": THRUSTERS}
    ours_nm, theirs_nm, difference, reference_deg_s = beside_mujoco(stated, rate_rad_s, on_times_s)
    assert reference_deg_s == pytest.approx(last_deg_s, abs=2e-3)
    assert ours_nm == pytest.approx(theirs_nm, rel=0.02) and difference < 0.01


@pytest.mark.parametrize("rigid", [False, True])
def test_so_do_the_tugs_pulses_in_a_tumble_with_damping_and_a_turned_debris_with_a_panel(rigid):
    stated = example("tug", delay=0, uncertainty={}).env["spacecraft"]
    stated["grapple"] = {"position": [1.8, 0, 0]} if rigid else stated["grapple"] | {"max_torque": None}
    rng = np.random.default_rng(0)
    on_times_s = rng.uniform(0.03, 0.25, (120, 12)) * (rng.random((120, 12)) < 0.15)
    ours_nm, theirs_nm, difference, _ = beside_mujoco(stated, np.radians([1.5, -2, 1.5]), on_times_s)
    assert ours_nm == pytest.approx(theirs_nm, rel=0.02) and difference < 0.01


def test_listed_modes_and_wheels_move_behind_a_rigid_grapple_as_without_one():
    wheels = [
        {"axis": axis, "max_torque": 5, "max_momentum": 300, "max_speed_rpm": 3000, "friction": 0.1}
        for axis in np.eye(3).tolist()
    ]
    stated = example("servicer", wheels=wheels, uncertainty={}).env["spacecraft"]
    tasks = [task_of(stated | own, 8) for own in ({}, {"grapple": RIGID})]
    commands = np.random.default_rng(0).uniform(0, 1, (40, 8, 15)) ** 4 * np.r_[5, -5, 5, np.ones(12)]
    for task in tasks:
        task.reset()
        for own in commands:
            task.fly(own)
    assert len(set(tasks[1].plant.truth.debris)) > 2
    assert np.allclose(tasks[1].state[:, :7], tasks[0].state[:, :7], atol=2e-3)
    assert np.allclose(tasks[1].state[:, 7:], tasks[0].state[:, 7:], rtol=0.01, atol=0.2)


def test_a_heavier_debris_and_wrong_frequencies_are_drawn_for_each_part():
    task = task_of(STACK | {"uncertainty": {"debris_mass": 1.5, "frequency": 0.2}}, 200)
    task.reset()
    factors = np.sqrt(task.plant.truth.bodies[:, 21::5]) / task.craft.frequency_rad_s
    assert np.ptp(factors[:, :2], axis=1).max() < 0.02  # the tank's springs stay equal
    assert factors[:, 0].min() < 0.83 and np.ptp(task.plant.truth.centre_m[:, 0]) > 1


def test_the_printout_names_each_mode_and_the_picture_has_the_load_and_the_tip():
    task = make_task(example("tug"))
    lines = [text for label, text in task.description().items() if label.startswith("Mode")]
    assert len(lines) == 7 and sum(text.startswith("propellant") for text in lines) == 3
    assert any(text.startswith("array: 0.204") and "Hz free" in text and "% of the inertia" in text for text in lines)
    task.reset()
    limits = {panel.signals[0]: panel.limit for panel in task.panels()}
    assert limits["grapple_torque_nm"] == 40 and {"tip_deflection_m"} < limits.keys() <= task.signals().keys()


def test_slow_steering_shows_the_slosh_and_not_the_ringing_of_the_arm_and_the_array():
    features = []
    for name in ("steering", "slow_steering"):
        task = make_task(build_problem("rigid", spacecraft="tug", estimator="modal", observation=name), 1, 0)
        (pipeline := task.pipeline()).allocate(1)
        task.reset()
        for _ in range(20):
            task.step(push := np.ones((1, 3)))
            latest = pipeline(task.observation, push)
        features.append(latest[0])
    every, slow = features
    shared, modal = every[:-14], every[-14:].reshape(2, 7)
    assert len(set(modal.ravel())) == 14
    assert np.array_equal(slow, np.r_[shared, modal[:, :3].ravel()])


def test_a_soft_joint_gives_a_warning():
    task = task_of(STACK | {"grapple": JOINTED | {"stiffness": 300}})
    task.reset(options={"rate": [0, 0, 0]})
    for _ in range(60):
        task.step(np.ones((1, 3)))
    with pytest.warns(UserWarning, match="small deflections"):
        task.measure()


def test_parts_take_units_and_names(tmp_path):
    panel = PANEL | {"mass": "0.04 t", "frequency": "0.2 Hz", "normal": "+z", "length": "5000 mm"}
    task = read(tmp_path, panels={"wing": panel}, tanks=TANK, grapple=JOINTED | {"stiffness": "[10, 20, 20] kNm/rad"})
    assert np.allclose(task.craft.frequency_rad_s, task_of(STACK).craft.frequency_rad_s)
    assert "wing" in task.craft.catalogue.mode_names


MODE = {"frequency": 1, "damping": 0.01, "coupling": [1, 2, 3]}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tanks": [TANK] * 7}, "25 deflections, and the limit is 24"),
        ({"tanks": [TANK | {"mass": 0}]}, "a part with no mass"),
        ({"panels": [PANEL | {"mass": "0 kg"}]}, "a part with no mass"),
        ({"panels": [PANEL | {"normal": [0, -2, 0]}]}, "lies along its normal"),
        ({"grapple": JOINTED | {"max_torque": 10}, "start": {"rate_deg_s": 4}}, "the starting tumble alone"),
        ({"grapple": RIGID | {"max_torque": 3}, "thrusters": THRUSTERS}, "any pulse of thruster"),
        ({"grapple": RIGID | {"damping": 0.02}}, "needs grapple.stiffness"),
        ({"debris": []}, "grapple needs debris"),
        ({"debris": [], "grapple": None, "mass": None}, "the chaser's own mass"),
        ({"debris": [DEBRIS | {"modes": [MODE]}]}, "do not say how they act on a jointed grapple"),
        ({"uncertainty": {"coupling": 0.1}}, "is for listed modes"),
    ],
)
def test_what_cannot_be_simulated_or_kept_is_refused_with_its_cause(tmp_path, changes, cause):
    with pytest.raises(UserError, match=cause):
        read(tmp_path, **changes)
