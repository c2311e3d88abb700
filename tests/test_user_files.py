import contextlib
import json

import gymnasium
import numpy as np
import pytest
from conftest import adr as command
from conftest import python, small
from hypothesis import given, settings
from hypothesis import strategies as st

import adr
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import fly
from adr.evaluation.starts_file import read_starts
from adr.experiment.problems import build_problem
from adr.nested import get_nested
from adr.options import locate
from adr.spacecraft.file import read_spacecraft

CRAFT = "inertia: [100000, 120000, 150000]\nmax_torque: 2.5\nrequirement:\n  angle_deg: 0.5\n"
STARTS = "qx,qy,qz,qw\n0.6,0,0,0.8\n0,-0.28,0,0.96\n"
MODE = "modes: [{frequency: 1, damping: 0.01, coupling: [%s, 0, 0]}]\n"
WHEEL = "- {axis: [%s], max_torque: 0.1, max_momentum: 1, max_speed_rpm: 6000}\n"
WHEELS = "inertia: [3, 4, 5]\nwheels:\n" + "".join(WHEEL % axis for axis in ("1, 0, 0", "0, 1, 0", "0, 0, 1"))
STACK = locate("envisat_stack").read_text()
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "file").write_bytes(text.encode(encoding))
    return tmp_path / "file"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(encoding, tmp_path):
    for read, text in ((read_spacecraft, CRAFT), (lambda path: read_starts(path)["quaternion"].tolist(), STARTS)):
        clean = read(saved(tmp_path, text))
        assert read(saved(tmp_path, f"# kg·m²\n{text}".replace("\n", "\r\n"), encoding)) == clean


@pytest.mark.parametrize(
    "text",
    [
        CRAFT.replace("100000", "1e5").replace("120000", "1.2E+05"),
        CRAFT.replace("max_torque", "Max Torque ").replace("angle_deg", "ANGLE-DEG").replace("inertia", "Inertia"),
        CRAFT.replace("2.5", "2,5").replace("100000, 120000, 150000", "1,0e5; 120000,0; 150000"),
        "My satellite\n\n" + CRAFT.replace("\n", "\n\n").replace("  ", "\t"),
        f"```yaml\n{CRAFT}```\n",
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
        (
            CRAFT + "modes:\n" + "- {frequency: 1, damping: 0, coupling: [1, 0, 0]}\n" * 13,
            "13 entries, and the limit is 12",
        ),
        (CRAFT.replace("2.5", "2,500"), "decimals or thousands"),
        (CRAFT.replace("2.5", "2.5 kg"), "unit 'kg', which does not fit. Give it in N·m"),
        (CRAFT + "delay: 10 Hz", "Give it in s"),
        (CRAFT.replace("0]", "0] % kg m^2"), "does not fit.*A comment starts with #"),
        (CRAFT.replace("2.5", "[20, 20, 30 mNm]"), "only some"),
        (CRAFT.replace("2.5", "[20 mNm, 20 mNm, 30]"), "only some"),
        ("max_torque: 1\ninertia:\n- [3, 0, 0]\n- [0, 2, 0]\n- [0, 0, 3] slug ft^2", "only some"),
        (CRAFT + "delay: ±1", "fits only a bound"),
        (CRAFT + "delay: 1 s (3σ)", "does not fit"),
        (CRAFT + "contrl_period_ms: 250", "Did you mean 'control_period_ms'"),
        (CRAFT + "delay_jiffies: 2", "ends in 'jiffies'"),
        (CRAFT + "uncertainty: {inertia: 10}", "Write 10 % or 0.1"),
        (WHEELS.replace("0.1", "0,1"), "comma before '1' on line 3"),
        (CRAFT + "modes:\n  frequency: 1\n  damping: 0\n  frequency: 2", "Start each entry with -"),
        (CRAFT + MODE % "1e200", "coupling.*1000000000000000"),
        (CRAFT + "delay:\n" + "- 1 ms\n" * 1200, "1,200 values"),
        (WHEELS.replace("axis: [0, 1, 0]", "name: RW2, axis: [0, 0, 0]"), "axis of wheel RW2"),
        (CRAFT + "control_rate: 10", "in seconds: 1 / rate"),
        (CRAFT + "delay: 1 s^9^9^9^9", "does not fit"),
        (CRAFT + "sensors: {gyro_noise: 10}", "has no unit"),
        (CRAFT.replace("2.5", "1 200 500"), "one number or several"),
        ("control_period = 0.1\n" + CRAFT, "line 1"),
        ("Control period 0.1\n" + CRAFT, "line 1"),
        ("Mission: Demo rev B\n" + CRAFT, "Put # before a title"),
        ("name: [a, b]\n" + CRAFT, "a name is text"),
        ("max_torque: 1\ninertia: {Ixx: 4, Iyy: 2, Izz: 5, Ixy: 1}", "sign of a product"),
        ("inertia: [1e300, 1e300, 1e300]\nmax_torque: 1e-300", "inertia must be"),
        (CRAFT + "modes: [{frequency: 1e200, damping: 0, coupling: [1, 0, 0]}]", "entry 1 of 'modes' on line 5"),
        (CRAFT + "delay: " + "1" * 90_000 + "x", "longer than"),
        (CRAFT + "delay: " + "[" * 50_000, "nested too deeply"),
        (
            CRAFT + "name:\n" + "".join(f"- &a{i} [{f'*a{i - 1}, ' * 9 if i else 1}]\n" for i in range(9)),
            "repeats itself",
        ),
        (WHEELS.replace("[0, 1, 0]", "[0, 0, 0]"), "axis of wheel 2"),
        (WHEELS.rsplit("- ", 1)[0], "2 wheels cannot turn the body both ways about z"),
        (WHEELS + WHEEL % "1, 1, 1" * 6, "'wheels' on line 2 has 9 entries"),
        (WHEELS.replace("max_momentum: 1, ", "", 1), "entry 1 of 'wheels' on line 3, max_momentum is missing"),
        (STACK.replace("min_on_time: 0.02", "min_on_time: 2", 1), "min_on_time of thruster 1"),
        (STACK.replace("direction: [0, 1, 0]", "direction: [0, -1, 0]"), "both ways about z"),
        (CRAFT + "start: {wheel_momentum: 0.5}", "needs wheels"),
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
    assert np.array_equal(read_starts(saved(tmp_path, text))["quaternion"], [[0.6, 0, 0, 0.8], [0, -0.28, 0, 0.96]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STARTS.replace("0.96", "2"), "line 3.*far from 1"),
        (STARTS.replace(".", ","), "separate by semicolons"),
        (STARTS.replace("0.8", ""), "qw is ''"),
        (STARTS.replace("0.6", "#N/A"), "qx is '#N/A'"),
        (STARTS.replace("qw", "w"), "no header"),
        ("q1,q2,q3,q4\n0.6,0,0,0.8", "'q1,q2,q3,q4', which does not say which column is the scalar"),
        ("qx,qy,qz,qw,wx\n0.6,0,0,0.8,1", "wx, wy and wz"),
        ('qx,qy,qz,qw,note\n0,0,0,1,"open\n0,0,0,1,\n', "line 2 opens a quote"),
        (STARTS + "1" * 100_000 + "x,0,0,0", "longer than"),
        ("qx,qy,qz,qw\n", "no rows"),
        ("# rad/s or deg/s\nqx,qy,qz,qw,wx,wy,wz\n0,0,0,1,1,2,3", "unit in doubt"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_starts_are_refused(text, cause, tmp_path):
    with pytest.raises(UserError, match=cause):
        read_starts(saved(tmp_path, text))


@pytest.mark.parametrize(
    "matrix",
    [
        "[420 6 -11; 6 260 4; -11 4 510]",
        "[420, 6, -11; 6, 260, 4; -11, 4, 510];",
        "[420,6,-11;6,260,4;-11,4,510] kg*m^2",
        "[[420.   6. -11.]\n [  6. 260.   4.]\n [-11.   4. 510.]]",
        "array([[420.,   6., -11.],\n       [  6., 260.,   4.],\n       [-11.,   4., 510.]])",
        "[[420, 6, –11],[6,260,4],[−11,4,510]]",
        "\n   1.0e+02 *\n\n    4.20    0.06   -0.11\n    0.06    2.60    0.04\n   -0.11    0.04    5.10",
        "[[4.2e9, 6e7, -1.1e8], [6e7, 2.6e9, 4e7], [-1.1e8, 4e7, 5.1e9]] g cm²  # from CAD",
    ],
)
def test_matrices_as_programs_print_them(matrix, tmp_path):
    craft = read_spacecraft(saved(tmp_path, f"Demo sat\n--------\ninertia: {matrix}\nmax_torque: 0.8\n"))
    assert np.allclose(craft["inertia"], [[420, 6, -11], [6, 260, 4], [-11, 4, 510]])


def test_units(tmp_path):
    text = """
inertia: [3 slug ft^2, 4 kg m2, 5]
delay: 20 ms
control_period_ms: 500
modes:
- {frequency: 1.5 Hz, damping: 0.5 %, coupling: [1 sqrt(kg) cm, 0, 0]}
- {frequency_hz: 1, damping: 0, coupling: [0, 0, 0]}
requirement: {angle_deg: 10 arcsec, rate: 1 mrad/s}
sensors: {gyro_noise_deg_h: 10, gyro_bias_deg_s: 3 deg/h}
orbit: {altitude_km: 500000 m}
wheels:
""" + "".join(
        f"- {{axis: {axis}, max_torque: 5 mNm, max_momentum: 30mNms, max_speed_rpm: 100 Hz}}\n" for axis in np.eye(3)
    )
    craft = read_spacecraft(saved(tmp_path, text))
    assert craft["inertia"] == pytest.approx([4.06745, 4, 5], rel=1e-5)
    assert (craft["delay"], craft["control_period"], craft["orbit"]["altitude_km"]) == pytest.approx((0.02, 0.5, 500))
    assert [mode["frequency"] for mode in craft["modes"]] == pytest.approx([3 * np.pi, 2 * np.pi])
    assert (craft["modes"][0]["damping"], craft["modes"][0]["coupling"][0]) == pytest.approx((0.005, 0.01))
    assert list(craft["requirement"].values()) == pytest.approx([1 / 360, 0.0572958, None, None])
    assert list(craft["sensors"].values())[1:3] == pytest.approx([10 / 3600, 3 / 3600])
    assert list(craft["wheels"][2].values())[1:4] == pytest.approx([0.005, 0.03, 6000])


@pytest.mark.parametrize(
    ("text", "key", "expected"),
    [
        *(
            (f"max_torque: {torque}", "max_torque", 0.02)
            for torque in ("±20 mNm", "2 Ncm", "2.8322 oz-in", "0.17701 in-lb")
        ),
        ("MAX_TORQUE_MNM: 20", "max_torque", 0.02),
        ("max_torque: [20, 20, 30] [mNm]  # each [axis]", "max_torque", [0.02, 0.02, 0.03]),
        ("max_torque: [&t 20 mNm, *t, *t]", "max_torque", [0.02] * 3),
        ("max_torque: 1\ncontrol_period: 10 Hz", "control_period", 0.1),
        ("max_torque: 1\nCONTROL_PERIOD_MS:\t250", "control_period", 0.25),
        ("max_torque: 1\nuncertainty: {inertia: +/-5%}", "uncertainty.inertia", 0.05),
        *(
            (f"max_torque: 1\nsensors: {{attitude_noise: {noise}}}", "sensors.attitude_noise_deg", 10 / 3600)
            for noise in ('10"', "10 arc-sec", "30 arcsec (3σ)", "30 arcsec 3-sigma", "10 [arcsec]")
        ),
        ("max_torque: 1\nsensors: {attitude_noise: [1, 1, 7] deg}", "sensors.attitude_noise_deg", [1, 1, 7]),
        ("max_torque: 1\nsensors: {gyro_noise_mdps: 3}", "sensors.gyro_noise_deg_s", 0.003),
        ("max_torque: 1\nsensors: {gyro_noise: 0.15 °/√h}\ncontrol_period: 0.25", "sensors.gyro_noise_deg_s", 0.005),
        ("max_torque: 1\nlimits: {rate: 1 rev/min}", "limits.rate_deg_s", 6),
    ],
)
def test_values_as_data_sheets_give_them(text, key, expected, tmp_path):
    craft = read_spacecraft(saved(tmp_path, f"inertia: [2.1, 2.4, 1.6] Kg m^2\n{text}"))
    assert get_nested(craft, key) == pytest.approx(expected, rel=1e-4) and craft["inertia"] == [2.1, 2.4, 1.6]


@pytest.mark.parametrize("name", ["Demo [rev B] [draft]", "Demo–3\xa0\U0001f6f0", "array([1]) 2"])
def test_a_name_is_never_rewritten(name, tmp_path):
    craft = {"name": name + " #3", "inertia": "[3, 4, 5] kg m^2", "max_torque": 1}
    assert read_spacecraft(saved(tmp_path, json.dumps(craft, indent="\t")))["name"] == name + " #3"
    assert read_spacecraft(saved(tmp_path, f"{CRAFT}name: {name}"))["name"] == name


def test_wheels_by_merge_key_and_by_name(tmp_path):
    text = """inertia: [3, 4, 5]
wheels:
  A: &wheel {axis: [1, 0, 0], max_torque: 0.1, max_momentum: 1 Nm-s, max_speed_rpm: ±6000 rpm}
  B: {<<: *wheel, axis: [0, 1, 0]}
  C: {axis: [0, 0, 1], <<: *wheel}
"""
    named, plain = (read_spacecraft(saved(tmp_path, own))["wheels"] for own in (text, WHEELS))
    assert named == [wheel | {"name": name} for wheel, name in zip(plain, "ABC", strict=True)]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (WHEELS.replace("6000", "6"), "rotor would be 53%"),
        (STACK.replace("[-4.6, 1, 0]", "[-4600, 1, 0] m"), "too large"),
    ],
)
def test_a_likely_slip_of_units_warns(text, warning, tmp_path):
    with pytest.warns(UserWarning, match=warning):
        read_spacecraft(saved(tmp_path, text))


@pytest.mark.parametrize(
    "head",
    [
        "qx,qy,qz,qw,wx,wy,wz (deg/s)",
        "qx,qy,qz,qw,wx (DEG/S),wy (DEG/S),wz (DEG/S)",
        "qx,qy,qz,qw,wx,wy,wz,deg/s",
        "# rates in degrees per second\nqx,qy,qz,qw,wx,wy,wz",
        "Quaternion,,,,Rate (°/s),,\nqx,qy,qz,qw,wx,wy,wz",
        "qx,qy,qz,qw,wx,wy,wz\n-,-,-,-,deg/s,deg/s,deg/s",
    ],
)
def test_the_unit_of_the_rates_wherever_it_stands(head, tmp_path, capsys):
    assert np.allclose(np.degrees(read_starts(saved(tmp_path, f"{head}\n0,0,0,1,2,3,6"))["rate"]), [[2, 3, 6]])
    assert "largest is 7 deg/s" in capsys.readouterr().out


@pytest.mark.slow
def test_a_files_own_name_stays_text(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("SECRET", "hidden")
    (path := tmp_path / "${oc.env:SECRET}.yaml").write_text(CRAFT.replace("2.5", "200") + "episode_duration: 60")
    run = command("train", *small("ppo", f"spacecraft={path}"), into=tmp_path / "run")
    assert "hidden" not in (run / "config.yaml").read_text() + capsys.readouterr().out


@pytest.mark.slow
def test_a_file_without_units_does_not_load_pint():
    script = (
        "import sys, adr, gymnasium; gymnasium.make('adr/Rigid-v0', spacecraft='imager'); print('pint' in sys.modules)"
    )
    assert python("-c", script).strip() == "False"


def test_a_name_in_windows_1252(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read_spacecraft(saved(tmp_path, "name: Pléiades\n" + CRAFT, "cp1252"))["name"] == "Pléiades"


@pytest.mark.parametrize(
    "text",
    [
        "# qx qy qz qw\n0.6 0 0 0.8\n",
        "# qx,qy,qz,qw\n0.6,0,0,0.8\n",
        'qx,qy,qz,qw,note\n0.6,0,0,0.8,"first\nsecond"\n',
        "Columns are qx qy qz qw\nqx,qy,qz,qw\n0.6,0,0,0.8\n",
        "qx [-],qy [-],qz [-],qw [-]\n0.6,0,0,0.8\n",
        "w,x,y,z\n0.8,0.6,0,0\n",
        "case,qx,qy,qz,qw\n# a remark\n#1,0.6,0,0,0.8\n",
    ],
)
def test_one_start_in_many_forms(text, tmp_path):
    assert read_starts(saved(tmp_path, text))["quaternion"].tolist() == [[0.6, 0, 0, 0.8]]


def test_rates_are_flown_and_nothing_is_dropped_in_silence(tmp_path):
    np.savetxt(tmp_path / "saved", [[0, 0, 0.6, 0.8, 0.05, 0, 0]], header="qx qy qz qw wx wy wz")
    starts = read_starts(tmp_path / "saved")
    assert (starts["quaternion"].tolist(), starts["rate"].tolist()) == ([[0, 0, 0.6, 0.8]], [[0.05, 0, 0]])
    text = "qx,qy,qz,qw,wz (deg/s),wy_deg_s,wx [rpm],mass\n0,0,0,1,1,2,3,9\n#0,0,0,1,1,2,3,9\n"
    with pytest.warns(UserWarning) as notes:
        assert np.allclose(np.degrees(read_starts(saved(tmp_path, text))["rate"]), [[18, 2, 1]])
    assert "not used: mass" in str(notes[0].message) and "lines: 3" in str(notes[1].message)


@st.composite
def damaged(draw, text):
    """Any bytes, or a good file with some of its bytes replaced."""
    data = bytearray(text.encode())
    pieces = st.binary(max_size=4) | st.sampled_from(
        [bytes(word, "utf-8") for word in [*'[]{}:,;#&*-\n"0 e°', "1e308", "1e-15", "~", "Hz"]]
    )
    for at, length, piece in draw(
        st.lists(st.tuples(st.integers(0, len(data)), st.integers(0, 6), pieces), max_size=4)
    ):
        data[at : at + length] = piece
    return draw(st.just(bytes(data)) | st.just(bytes(data)) | st.binary(max_size=200))


@settings(max_examples=200)
@given(st.one_of(*map(damaged, (CRAFT + MODE % 1, WHEELS, STACK))), damaged(STARTS))
@pytest.mark.slow
def test_any_bytes_give_a_result_or_a_user_error(tmp_path_factory, craft, starts):
    path = tmp_path_factory.getbasetemp() / "fuzzed"
    for read, data in ((read_spacecraft, craft), (read_starts, starts)):
        path.write_bytes(data)
        with contextlib.suppress(UserError):
            result = read(path)
            assert np.isfinite(result["inertia" if read is read_spacecraft else "quaternion"]).all()


def test_a_tab_among_spaces_is_named(tmp_path):
    (tmp_path / "craft.yaml").write_text("inertia: [3, 4, 5]\nmodes:\n  - frequency: 1\n\tdamping: 0.01\n")
    with pytest.raises(UserError, match="line 4.*not tabs"):
        read_spacecraft(tmp_path / "craft.yaml")
