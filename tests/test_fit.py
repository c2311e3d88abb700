"""`adr fit`: what it finds, what it refuses, and what a run does with its file."""

import numpy as np
import pandas as pd
import pytest
import yaml
from conftest import adr, example, refusal, small
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from adr.control.laws.braking import FIRST_GUESS
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.verification.failures import Failure
from adr.experiment.problems import build_problem
from adr.experiment.spacecraft import read_file
from adr.fitting import telemetry_file
from adr.fitting.fitted_file import write_fitted
from adr.fitting.recording import record, write_telemetry
from adr.fitting.shapes import varied_inertia
from adr.fitting.stretches import MOST_SAMPLES, choose_stretches
from adr.fitting.telemetry import Telemetry
from adr.fitting.telemetry_file import read_telemetry
from adr.options import locate
from adr.spacecraft.body import checked_inertia
from adr.spacecraft.settings import SpacecraftSettings
from adr.tuning.handed_down import handed_down
from benchmarks import fit as benchmark
from benchmarks import mujoco_telemetry

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RPM = np.pi / 30


def craft_in(file):
    return SpacecraftSettings.parse(read_file(file)).build()


def simulated(folder, name, **true_values):
    """The telemetry of `pd` on an example whose real values are these."""
    problem = build_problem("rigid", spacecraft=name)
    period_s = craft_in(name).period_s
    timing = {"control_period": period_s, "episode_duration": 250 * period_s, "uncertainty": {}}
    task = make_task(problem.with_env(spacecraft=problem.env["spacecraft"] | timing | true_values), 1, 0)
    write_telemetry(folder / "telemetry.csv", record(task, task.controller("pd")), task.craft)
    return pd.read_csv(folder / "telemetry.csv"), task.craft


def fitted(table, name, folder, command=adr):
    table.to_csv(folder / "changed.csv", index=False)
    return command("fit", f"spacecraft={name}", f"telemetry={folder / 'changed.csv'}", into=folder / "fit")


@pytest.fixture(scope="module")
def flexible(tmp_path_factory):
    stated = read_file("observatory")
    modes = [mode | {"frequency": 0.88 * mode["frequency"]} for mode in stated["modes"]]
    inertia = (1.25 * np.array(stated["inertia"])).tolist()
    return simulated(tmp_path_factory.mktemp("flexible"), "observatory", inertia=inertia, modes=modes, delay=0.3)


@pytest.fixture(scope="module")
def wheeled(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("wheeled"), "imager", inertia=[90, 92, 130])


def test_an_ideal_torque_with_modes_despite_gaps_and_bad_samples(flexible, tmp_path):
    table, true = flexible[0].drop(index=[*range(60, 70), 130]), flexible[1]
    table.loc[[20, 45, 90], "wx"] = [5.0, np.nan, -1.0]
    table.loc[100:120, ["qx", "qy", "qz", "qw"]] = np.nan
    table.loc[30, ["qx", "qy", "qz", "qw"]] = [0.5, 0.5, 0.5, 0.5]
    craft = craft_in(fitted(table, "observatory", tmp_path) / "spacecraft.yaml")
    assert np.allclose(craft.inertia, true.inertia, atol=0.02 * true.inertia.max())
    assert np.allclose(craft.frequency_rad_s, true.frequency_rad_s, rtol=craft.uncertainty.frequency)
    assert abs(craft.frequency_rad_s[0] / true.frequency_rad_s[0] - 1) < 0.01 and craft.period_s == true.period_s
    assert craft.delay_s <= true.delay_s <= craft.delay_s + craft.uncertainty.delay < 2 * true.delay_s


def test_wheels_and_a_users_text_on_the_page(wheeled, tmp_path):
    (file := tmp_path / "named.yaml").write_text(locate("imager").read_text() + "name: '<script>${oc.env:HOME}'\n")
    folder = fitted(wheeled[0], file, tmp_path)
    craft, page = craft_in(folder / "spacecraft.yaml"), (folder / "fit.html").read_text()
    assert np.allclose(craft.inertia, wheeled[1].inertia, atol=0.3) and craft.uncertainty.inertia < 0.06
    assert (craft.delay_s, craft.uncertainty.delay, craft.uncertainty.actuator) == (0, 0, 0)
    assert "&lt;script&gt;${oc.env:HOME}" in page and "<script>" not in page
    assert "would replace it" in fitted(wheeled[0], file, tmp_path, refusal)


def test_a_debris_that_alone_is_uncertain(tmp_path):
    debris = {"mass": 60, "inertia": [8, 9, 10], "position": [1.2, 0.1, 0]}
    stated = read_file("imager") | {"mass": 300, "uncertainty": {}, "start": {}}
    own = {"uncertainty": {"mass": 1.6, "position": 0.2}}
    write_fitted(file := tmp_path / "holding.yaml", stated | {"debris": [debris | own]})
    table, true = simulated(tmp_path, file, debris=[debris | {"mass": 85, "position": [1.3, 0, 0.1]}])
    craft = craft_in(fitted(table, file, tmp_path) / "spacecraft.yaml")
    assert np.allclose(craft.inertia, true.inertia, atol=0.01 * true.inertia.max())
    assert not craft.uncertainty.debris
    assert craft.uncertainty.inertia < 0.5 * craft_in(file).lumped_uncertainty.inertia


def changed(names, factor):
    return lambda table: table.assign(**{name: factor * table[name] for name in names})


def at_rest(table):
    rates = dict(zip(("wx", "wy", "wz"), 1e-5 * np.random.default_rng(0).standard_normal((3, len(table))), strict=True))
    return (0 * table).assign(time_s=table["time_s"], qw=1.0, **rates)


def pushed(table):
    """From halfway on, something that no command explains shakes the body."""
    shaking = 0.002 * np.sin(0.7 * table["time_s"]) * (table.index > 125)
    return table.assign(wy=table["wy"] + shaking, qx=0, qy=0, qz=0, qw=0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (changed(["wx", "wy", "wz"], 180 / np.pi), "The gyro shows 57.3 times"),
        (changed(["qx", "qy", "qz"], -1), "The quaternions turn about other axes"),
        (changed(["wheel_2_speed"], 1 / RPM), "'wheel_2_speed (rpm)'"),
        (changed(["wheel_1_torque"], -1), "of which the body feels the opposite"),
        (changed(["wheel_3_torque"], 1000), "'wheel_3_torque (mNm)'"),
        (changed(["time_s"], 1000), "Its rows are 1e+03 s apart"),
        (changed(["time_s"], -1), "line 3 has the time -1 s"),
        (lambda table: table.drop(columns="wheel_3_speed"), "no column wheel_3_speed"),
        (lambda table: table.assign(thruster_2=0), "has the column thruster_2"),
        (lambda table: table[:10], "Give a longer flight"),
        (at_rest, "excites nothing"),
        (pushed, "times the gyro's noise"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_telemetry_that_does_not_suit_gets_its_cause_and_no_file(change, cause, wheeled, tmp_path):
    assert cause in fitted(change(wheeled[0]), "imager", tmp_path, refusal)
    assert not (tmp_path / "fit").exists()


def test_a_file_must_say_which_debris_is_held(wheeled, tmp_path):
    assert "Keep the one that is held" in fitted(wheeled[0], "servicer", tmp_path, refusal)


HEADER = "time_s,qx,qy,qz,qw,wx,wy,wz," + ",".join(f"wheel_{n}_{what}" for what in ("torque", "speed") for n in "123")
ROWS = f"{HEADER}\n10,0,0,0,0,0.1,0.2,0.3,0.01,0,0,100.5,0,0\n11.5,0.6,0,0,0.8,0.1,0.2,0.3,0.02,0,0,101,0,0\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "file").write_bytes(text.encode(encoding))
    return read_telemetry(tmp_path / "file", craft_in("imager"))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (ROWS.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-16"),
        ("Pass 7, 20 °C\n\n" + ROWS.replace("10,0,0,0,0", "10,,,,").replace(",", "\t"), "cp1252"),
        (ROWS.replace("10,0,0,0,0", "10,NaN,nan,NaN,NaN").replace("wheel_1_", "Wheel 1 "), "utf-8-sig"),
        (ROWS.replace("time_s", "t (ms)").replace("\n10,", "\n0,").replace("11.5", "1500"), "utf-8"),
        (ROWS.replace("1_torque", "1_torque_mNm").replace("0.01", "10").replace("0.02", "20"), "utf-8"),
        (ROWS.replace("\n", "\ns,,,,,,,,mNm\n", 1).replace("0.01", "10").replace("0.02", "20"), "utf-8"),
    ],
)
def test_telemetry_as_people_save_it(text, encoding, tmp_path):
    found = read(tmp_path, text, encoding)
    assert found.time_s.tolist() == [0, 1.5] and np.isnan(found.attitude[0]).all() and found.attitude[1, 0] == 0.6
    assert np.allclose(np.c_[found.torque_nm[:, 0], found.wheel_rad_s[:, 0]], [[0.01, 100.5], [0.02, 101]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ROWS.replace("101", '"1,010"'), "line 3 has '1,010' beside numbers with a decimal point"),
        (ROWS.replace("101", "inf"), "line 3: wheel_1_speed is 'inf'"),
        (ROWS.replace("11.5", "12:00:01"), "time_s is '12:00:01'"),
        (ROWS.replace("1_speed", "1_speed (m)"), "Give wheel_1_speed in rad/s"),
        (ROWS + ROWS[-53:].replace("11.5", "12.5"), "more than 2 rows"),
    ],
    ids=lambda value: value[-20:],
)
def test_unreadable_telemetry_is_refused(text, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(telemetry_file, "MAX_ROWS", 2)
    with pytest.raises(UserError, match=cause):
        read(tmp_path, text)


def test_of_a_long_flight_the_slew_is_fitted():
    count, none = 50_000, np.zeros((50_000, 0))
    torque_nm = np.zeros((count, 3))
    torque_nm[30_000:30_300] = 1e-3
    craft = craft_in("cubesat")
    time_s, attitude = craft.period_s * np.arange(count), np.full((count, 4), np.nan)
    stretches = choose_stretches(Telemetry(time_s, attitude, 0 * torque_nm, torque_nm, none, none, none), craft)
    chosen_s = np.concatenate([stretch.time_s for stretch in stretches])
    assert len(chosen_s) <= MOST_SAMPLES and np.isin(time_s[30_001:30_301], chosen_s).all()


@given(st.lists(st.floats(-1, 1), min_size=9, max_size=9))
def test_a_varied_inertia_is_a_real_body(numbers):
    turn = Rotation.from_rotvec(numbers[6:]).as_matrix()
    inertia = turn @ np.diag([820.0, 420.0, 1050.0]) @ turn.T
    checked_inertia(varied_inertia(inertia, np.array(numbers[:6])), strict=True)
    assert np.allclose(varied_inertia(inertia, np.zeros(6)), inertia)


@pytest.mark.parametrize("name", ["tug", "deorbit", "earth_imager", benchmark.HERON])
def test_a_written_file_reads_back(name, tmp_path):
    write_fitted(tmp_path / "once.yaml", stated := read_file(name))
    write_fitted(tmp_path / "twice.yaml", again := read_file(tmp_path / "once.yaml"))
    assert read_file(tmp_path / "twice.yaml") == again
    assert pd.json_normalize(again).columns.equals(pd.json_normalize(stated).columns)
    written, original = craft_in(tmp_path / "once.yaml"), craft_in(name)
    assert np.allclose(written.hub_inertia, original.hub_inertia, rtol=1e-4, atol=1e-3)
    assert np.allclose(written.free_modes.frequency_rad_s, original.free_modes.frequency_rad_s, rtol=1e-5)


@pytest.mark.slow
def test_a_heavier_debris_in_mujoco_and_the_layout_of_the_old_build(tmp_path):
    from test_parameter_blocks import source_of

    stated = benchmark.stated_in(benchmark.HERON)
    true, wheel_strength = benchmark.draw_truth(stated, np.random.default_rng(0))
    telemetry = mujoco_telemetry.fly(stated, true, wheel_strength, 0, 120.0)
    assert not telemetry.attitude[0].any() and np.ptp(np.diff(telemetry.time_s)) > 1
    write_telemetry(tmp_path / "telemetry.csv", telemetry, stated.build())
    file = fitted(pd.read_csv(tmp_path / "telemetry.csv"), benchmark.HERON, tmp_path) / "spacecraft.yaml"
    inertia, frequency = benchmark.errors_of(benchmark.stated_in(file), true)
    assert (
        inertia < 0.03 and frequency < 0.02 and not benchmark.outside(benchmark.stated_in(file), true, wheel_strength)
    )
    left = benchmark.stated_in(file).uncertainty
    assert all(getattr(left, key) <= getattr(stated.uncertainty, key) for key in ("inertia", "axes_deg", "actuator"))
    old, new = source_of(benchmark.HERON, "calibrating"), source_of(file, "calibrating")
    assert old.layout == new.layout and old.block() != new.block()


@pytest.mark.slow
def test_from_a_runs_telemetry_to_a_run_on_the_refit(tmp_path, capsys, monkeypatch):
    (file := tmp_path / "old.yaml").write_text(locate("cubesat").read_text() + "uncertainty: {inertia: 0.3}\n")
    old = adr("train", *small("ppo", f"spacecraft={file}", "estimator=kalman"), into=tmp_path / "old")
    flight = adr("evaluate", f"policy={old}", "episodes=1", "timeseries=true", into=tmp_path / "flight")
    fit = adr("fit", f"spacecraft={file}", f"telemetry={flight / 'telemetry.csv'}", into=tmp_path / "fit")
    ratios = pd.read_csv(flight / "episodes.csv").filter(regex="drawn_inertia_._ratio").iloc[0]
    drawn = ratios * craft_in(file).inertia.diagonal()
    assert np.allclose(craft_in(fit / "spacecraft.yaml").inertia.diagonal(), drawn, rtol=0.01)

    capsys.readouterr()
    refit = [f"init={old}", f"spacecraft={fit / 'spacecraft.yaml'}"]
    new = adr("train", *small("ppo", *refit), into=tmp_path / "new", closing=True)
    printed, gains = (
        capsys.readouterr(),
        [yaml.safe_load((run / "config.yaml").read_text())["env"] for run in (old, new)],
    )
    assert printed.err.count("for this spacecraft") == printed.err.count("from the gains of a similar run") == 3
    assert "the previous policy" in printed.out and "previous" in set(pd.read_csv(new / "comparison.csv")["policy"])

    answers = iter([[Failure("ringing", "It rings.", "Mend it.")], []])
    monkeypatch.setattr("adr.prepare.failed_checks", lambda *_: next(answers))
    monkeypatch.setattr("adr.training.outcome.failed_checks", lambda *_, **__: [])
    again = adr("train", *small("ppo", *refit, "evaluation.checked_episodes=4"), into=tmp_path / "again", closing=True)
    config = yaml.safe_load((again / "config.yaml").read_text())
    assert "falls short" in capsys.readouterr().out and not config["law_failures"]
    assert config["env"]["pd_tuned"] not in [each["pd_tuned"] for each in gains]


def test_handed_down_gains_are_no_stiffer_where_a_refit_has_more_torque():
    old = example("cubesat").with_env(pd_tuned={"kalman": FIRST_GUESS}, lqr=None)
    stated = old.env["spacecraft"] | {"control_period": 0.01}
    old, stronger, weaker = (
        old.with_env(spacecraft=stated | {"max_torque": (factor * np.array(stated["max_torque"])).tolist()})
        for factor in (1.0, 4.0, 0.25)
    )
    halved = handed_down(old, stronger)["pd_tuned", "kalman"]
    assert halved["rate_gain"] == pytest.approx(np.divide(FIRST_GUESS["rate_gain"], 2))
    assert halved["braking"] == FIRST_GUESS["braking"]
    assert handed_down(old, weaker)["pd_tuned", "kalman"]["rate_gain"] == [*FIRST_GUESS["rate_gain"]]
