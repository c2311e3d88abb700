import gymnasium
import numpy as np
import pytest

import adr
from adr.envs.choices import build_problem
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import fly
from adr.evaluation.starts_file import read_starts
from adr.spacecraft.file import read_spacecraft

CRAFT = "inertia: [100000, 120000, 150000]\nmax_torque: 2.5\nrequirement:\n  angle_deg: 0.5\n"
STARTS = "qx,qy,qz,qw\n0.6,0,0,0.8\n0,-0.28,0,0.96\n"
MODE = "modes: [{frequency: 1, damping: 0.01, coupling: [%s, 0, 0]}]\n"


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "file").write_bytes(text.encode(encoding))
    return tmp_path / "file"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(encoding, tmp_path):
    for read, text in ((read_spacecraft, CRAFT), (lambda path: read_starts(path).tolist(), STARTS)):
        clean = read(saved(tmp_path, text))
        assert read(saved(tmp_path, f"# kg·m²\n{text}".replace("\n", "\r\n"), encoding)) == clean


@pytest.mark.parametrize(
    "text",
    [
        CRAFT.replace("100000", "1e5").replace("120000", "1.2E+05"),
        CRAFT.replace("max_torque", "Max Torque ").replace("angle_deg", "ANGLE-DEG").replace("inertia", "Inertia"),
        CRAFT.replace("2.5", "2,5").replace("100000, 120000, 150000", "1,0e5; 120000,0; 150000"),
        "My satellite\n\n" + CRAFT.replace("\n", "\n\n").replace("  ", "\t"),
        CRAFT.replace("2.5", "'2.5'").replace("100000", "0100000"),
    ],
)
def test_spacecraft_as_people_type_it(text, tmp_path):
    craft = read_spacecraft(saved(tmp_path, text))
    assert (craft["inertia"], craft["max_torque"], craft["requirement"]["angle_deg"]) == ([1e5, 1.2e5, 1.5e5], 2.5, 0.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CRAFT.replace("inertia", "inertai"), "Did you mean 'inertia'"),
        (CRAFT.replace("angle_deg", "angel_deg"), "Did you mean 'angle_deg'"),
        (CRAFT.replace("100000", "-1"), "positive definite"),
        ("max_torque: 1\ninertia: [[2, 0.5, 0], [0, 2, 0], [0, 0, 2]]", "not symmetric"),
        (CRAFT + MODE % 400, "indefinite"),
        (CRAFT + "modes:\n" + "- {frequency: 1, damping: 0, coupling: [1, 0, 0]}\n" * 13, "13 modes"),
        (CRAFT.replace("2.5", "2,500"), "decimals or thousands"),
        (CRAFT.replace("2.5", "2.5 Nm"), "not a number"),
        (CRAFT.replace("2.5", ".nan"), "not a number"),
        (CRAFT.replace("2.5", "0"), "max_torque"),
        (CRAFT + "Max torque: 3", "twice"),
        (CRAFT + "control_period: -1", "control_period"),
        ("max_torque: 1", "inertia is missing"),
        ("inertia: &loop [*loop]", "repeats itself"),
        ("inertia: [1, 2", "not valid YAML"),
        ("", "must hold keys"),
        (CRAFT + "#" * 100_000, "limit of 100,000 bytes"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_spacecraft_are_refused(text, cause, tmp_path):
    with pytest.raises(UserError, match=cause):
        read_spacecraft(saved(tmp_path, text))


def test_rounding_is_accepted_and_unphysical_moments_warn(tmp_path):
    text = "max_torque: 200\ninertia: [[17023.3, 397.17, 0], [397.1, 124825.7, 0], [0, 0, 129112.2]]"
    inertia = gymnasium.make("adr/Rigid-v0", spacecraft=saved(tmp_path, text)).unwrapped.task.craft.inertia
    assert inertia[0, 1] == inertia[1, 0] == pytest.approx(397.135)
    with pytest.warns(UserWarning, match="triangle"):
        read_spacecraft(saved(tmp_path, "max_torque: 1\ninertia: [1, 1, 3]"))


@pytest.mark.parametrize("name", ["cubesat", "observatory", "rocket_stage"])
def test_derived_gains_filter_and_magnitudes_suit_each_example(name):
    task = make_task(build_problem("rigid", "gyro_noise", estimator="kalman", spacecraft=name), 50, seed=0)
    assert fly(task, task.controller("pd"))["converged"].mean() >= 0.98
    assert task.magnitudes["gyro_noise"] * task.craft.slew_time_s == pytest.approx(0.057 * 25.41, rel=1e-3)


def test_a_file_with_modes_allows_what_needs_them():
    env = gymnasium.make("adr/Rigid-v0", spacecraft="observatory", observation="full", perturb="modal")
    assert env.reset(seed=0)[0].shape == (12,)


def test_load_policy_takes_the_spacecraft_of_an_env():
    env = gymnasium.make("adr/Rigid-v0", spacecraft="cubesat")
    policy, (observation, _), info = adr.load_policy("pd", env), env.reset(seed=0), {}
    while not info:
        observation, *_, info = env.step(policy(observation))
    assert info["converged"] == 1


@pytest.mark.parametrize(
    "text",
    [
        STARTS.replace(",", ";").replace(".", ","),
        "Starts, March\n\n" + STARTS.replace("\n", "\n,,,\n"),
        STARTS.replace("qx,qy", " QX , Q y").replace("0.6", "6.0E-01"),
        STARTS.replace(",", "\t"),
        "note,qw,qx,qy,qz\nfirst,0.8,0.6,0,0\nsecond,0.96,0,-0.28,0\n",
    ],
)
def test_starts_as_spreadsheets_save_them(text, tmp_path):
    assert np.array_equal(read_starts(saved(tmp_path, text)), [[0.6, 0, 0, 0.8], [0, -0.28, 0, 0.96]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STARTS.replace("0.96", "2"), "line 3.*far from 1"),
        (STARTS.replace(".", ","), "separate by semicolons"),
        (STARTS.replace("0.8", ""), "qw is ''"),
        (STARTS.replace("0.6", "#N/A"), "qx is '#N/A'"),
        (STARTS.replace("qw", "w"), "no header"),
        ("qx,qy,qz,qw\n", "no rows"),
    ],
)
def test_bad_starts_are_refused(text, cause, tmp_path):
    with pytest.raises(UserError, match=cause):
        read_starts(saved(tmp_path, text))
