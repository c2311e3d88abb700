"""Files whose values are valid and yet not what their author meant."""

import numpy as np
import pytest

from adr.envs.task import make_task
from adr.errors import UserError
from adr.experiment.problems import build_problem
from adr.spacecraft.file import read_spacecraft
from adr.spacecraft.settings import SpacecraftSettings

BUS = "inertia: [1200, 1500, 1600]\nmax_torque: 40\ncontrol_period: 1\nepisode_duration: 600\nmass: 1600\n"
DEBRIS = "debris: {{mass: {}, inertia: [9000, 34500, 34500], position: [{}, 0, 0]}}\n"
TARGET = "target: {{axis: {}, toward: {}, second_axis: [1, 0, 0], second_toward: velocity}}\n"
TARGET += "orbit: {{altitude_km: 500 Km}}\n"
CONE = "{}: {{axis: -y, from: {}, angle_deg: {}}}\n"
MODE = "modes: [{frequency: 1, damping: 0.01, coupling: [20, 0, 0]}]\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "craft.yaml").write_text(BUS + text)
        return read_spacecraft(tmp_path / "craft.yaml")

    return read


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DEBRIS.format("3 kg", 6.5).replace("34500]", "34500] kg m^2"), "radius of gyration"),
        (DEBRIS.format(3000, "6500 m"), "6500, 0, 0. m, far too large"),
        (DEBRIS.format(3000, 6.5) + "uncertainty: {debris_mass: 30}", "write 1.3"),
        (CONE.format("keep_out", "sun", 0.785), "0.785 rad"),
        ("orbit: {altitude_km: 500000}", "metres"),
        ("orbit: {altitude_km: 6878}", "radius, write 507"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*episode_duration")
def test_it_asks(read, text, words):
    with pytest.warns(UserWarning, match=words):
        read(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *((DEBRIS.format(f"3 {unit}", 6.5), "ambiguous") for unit in ("MT", "mt", "tons", "Ton")),
        ("orbit: {altitude_km: 0.5}", "no orbit"),
        (TARGET.format("z", "nadir") + "limits: {rate_deg_s: 0.05}", "cannot be followed"),
        (CONE.format("keep_out", "[sun, earth]", 10), "two entries"),
        (CONE.format("keep_in", "sun", 30), "opposite axis"),
        ("wheels:\n" + "  - {axis: x}\n" * 65, "limit is 8"),
        ("uncertainty: {damping: 0.5}", "needs modes"),
        (MODE + "uncertainty: {coupling: 0.8}", "indefinite"),
    ],
)
def test_it_refuses(read, text, words):
    with pytest.raises(UserError, match=words):
        read(text)


@pytest.mark.filterwarnings("error")
def test_it_reads_more_spellings(read):
    text = (
        DEBRIS.format("6614 lbm", 6.5)
        + TARGET.format("+Z", "orbit-normal")
        + CONE.format("keep_out", "Sun", "30 Degrees")
    )
    found = read(text + "burn: {force: 40 kgf, position: [-2, 0, 0], direction: X, start: 9, duration: 2}")
    assert found["debris"][0]["mass"] == pytest.approx(3000, abs=0.1) and found["burn"]["force"] == pytest.approx(
        392.266
    )
    assert found["target"]["axis"] == [0, 0, 1] and found["target"]["toward"] == "orbit_normal"
    assert found["keep_out"][0]["axis"] == [0, -1, 0] and found["keep_out"][0]["angle_deg"] == pytest.approx(30)
    assert read(DEBRIS.format("3 t", 6.5))["debris"][0]["mass"] == pytest.approx(3000)


@pytest.mark.parametrize("duration_s", [0.02, 1.4, 3.0])
def test_a_burn_gives_its_stated_impulse(read, duration_s):
    stated = read(f"burn: {{force: 400, position: [-2, 0.05, 0], direction: x, start: 9, duration: {duration_s}}}")
    burn = SpacecraftSettings.parse(stated).build().burn
    assert burn.force_n[0] * (burn.until_step - burn.from_step) == pytest.approx(400 * duration_s)


def test_damping_and_coupling_are_drawn_within_their_bounds(read, tmp_path):
    read(MODE + "uncertainty: {damping: 50 %, coupling: 0.2}")
    task = make_task(build_problem("rigid", spacecraft=tmp_path / "craft.yaml"), 300, 0)
    task.reset()
    coupling, *_, damping = task.plant.truth.bodies[:, 18:].T
    assert np.allclose([coupling.min(), coupling.max()], [16, 24], rtol=0.02)
    assert np.allclose([damping.min(), damping.max()], [0.01, 0.03], rtol=0.05)
