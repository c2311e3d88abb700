"""Each size in a spacecraft file is judged against the rest of the file."""

import json
import shutil
from pathlib import Path

import pytest
import random_spacecraft

from adr.errors import UserError
from adr.options import locate
from adr.spacecraft.description import describe
from adr.spacecraft.file import read_spacecraft
from adr.spacecraft.settings import SpacecraftSettings
from benchmarks import random_stacks

STACK = """mass: 1600
inertia: [1200, 1500, 1600]
max_torque: 20
control_period: 0.5
episode_duration: 1400
delay: 0.1
panels:
  - {mass: 40, length: 5, width: 1.5, root: [0, 1, 0], direction: +y, normal: +z, frequency: 1.25, damping: 0.005}
tanks:
  - {mass: 150, position: [-0.5, 0, 0], frequency: 0.6, damping: 0.01}
debris:
  - {mass: 3000, inertia: [9000, 34500, 34500], position: [6.5, 0.4, 0], attitude: [25, 0, 0]}
grapple:
  position: [2, 0, 0]
  stiffness: 10000
  damping: 0.02
  max_torque: 40
sensors: {attitude_noise_deg: 0.003, gyro_bias_deg_s: 0.001, tracker_delay: 0.25}
uncertainty: {mass_centre: 0.08, delay: 0.05}
"""
WHEELS = """inertia: [2.1, 2.4, 1.6]
wheels:
  - &wheel {axis: x, max_torque: 0.02, max_momentum: 0.4, max_speed_rpm: 6000}
  - {<<: *wheel, axis: y}
  - {<<: *wheel, axis: z}
"""
THRUSTERS = locate("envisat_stack").read_text("utf-8")
ARM = STACK.replace("max_torque: 20\n", WHEELS.split("\n", 1)[1].replace("0.02", "1").replace("0.4", "500"))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def read(tmp_path):
    def read(text, old="", new=""):
        assert old in text
        (tmp_path / "craft.yaml").write_text(text.replace(old, new, 1), "utf-8")
        return read_spacecraft(tmp_path / "craft.yaml")

    return read


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (STACK, "[2, 0, 0]", "[2000, 0, 0]", r"'position' of 'grapple' on line 14 .* \[2000, 0, 0\] mm"),
        (STACK, "[-0.5, 0, 0]", "[-500, 0, 0]", "'position' of entry 1 of 'tanks' on line 10 .* mm"),
        (STACK, "[-0.5, 0, 0]", "[-50, 0, 0]", "mm or cm"),
        (STACK, "width: 1.5", "width: 1500", "'width' .* 1500 mm"),
        (STACK, "length: 5", "length: 5000", "'length' .* 5000 mm"),
        (STACK, "root: [0, 1, 0]", "root: [0, 1000, 0]", "'root' .* mm"),
        (STACK, "[6.5, 0.4, 0]", "[6500, 400, 0]", "'position' of entry 1 of 'debris' .* mm"),
        (STACK, "mass_centre: 0.08", "mass_centre: 8", "'mass_centre' .* mm or cm"),
        (STACK, "mass: 1600", "mass: 0.9", "'mass' on line 1 .* radius of gyration .* mass in t"),
        (STACK, "mass: 1600", "mass: 1600000", "mass in g"),
        (STACK, "mass: 1600", "mass: 1.600 kg", "could mark thousands. Write 1600 or 1.6"),
        (STACK, "[1200, 1500, 1600]", "[12e8, 15e8, 16e8]", r"inertia in kg mm\^2"),
        (STACK, "mass: 3000", "mass: 3", "'mass' of entry 1 of 'debris' .* radius of gyration"),
        (STACK, "mass: 40", "mass: 40000", "'mass' of entry 1 of 'panels' .* 40000 g"),
        (STACK, "mass: 150", "mass: 150000", "'mass' of entry 1 of 'tanks' .* 150000 g"),
        (STACK, "damping: 0.005", "damping: 0.5", "Write 0.5 % or 50 %"),
        (STACK, "damping: 0.02", "damping: 1", "Write 1 % or 100 %"),
        (STACK, "stiffness: 10000", "stiffness: 10", "10 kNm/rad"),
        (STACK, "stiffness: 10000", "stiffness: 10.000", "Write 10000 or 10"),
        (STACK, "stiffness: 10000", "stiffness: 12.345 Nm/rad", "Write 12345 or 12.3450"),
        (STACK, "stiffness: 10000", "stiffness: 0.01 MNM/RAD", "Write mNm/rad or MNm/rad"),
        (ARM, "stiffness: 10000\n  damping: 0.02\n  max_torque: 40", "stiffness: 10", "s to swing once"),
        (STACK, "[25, 0, 0]", "[0.436, 0, 0]", r"Write \[0.436, 0, 0\] rad or"),
        (STACK, "control_period: 0.5", "control_period: 100", "100 ms"),
        (STACK, "episode_duration: 1400", "episode_duration: 1.400", "could mark thousands"),
        (STACK, "delay: 0.1", "delay: 20", "'delay' on line 6 .* 20 ms"),
        (STACK, "delay: 0.05", "delay: 50", "'delay' of 'uncertainty' .* 50 ms"),
        (STACK, "tracker_delay: 0.25", "tracker_delay: 250", "250 ms"),
        ("inertia: [2.1, 2.4, 1.6]\nmax_torque: 0.02", "0.02", "20", "20 mNm"),
        (WHEELS, "max_torque: 0.02", "max_torque: 20", "fill the wheel .* 20 mNm"),
        (WHEELS, "6000", "6.000", "rotor would be 40% .* Write 6000 or 6"),
        (THRUSTERS, "-4.6", "-4600", "'position' of entry 1 of 'thrusters' .* mm"),
        (THRUSTERS, "force: 22", "force: 220000", "220000 mN"),
        (THRUSTERS, "min_on_time: 0.02", "min_on_time: 20", "20 ms"),
        (STACK + "burn: {force: 9, position: [-2000, 0, 0], direction: x, start: 0, duration: 9}", "", "", "'burn'"),
    ],
    ids=lambda value: value[-16:],
)
def test_a_size_out_of_proportion_is_refused_with_its_likely_slip(read, text, old, new, words):
    with pytest.raises(UserError, match=words):
        read(text, old, new)


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (STACK, "mass: 150", "mass: 150 t", "150000 kg, on a bus of 1600 kg"),
        (STACK, "mass: 150", "mass_kg: 150000", "150000 kg, on a bus of 1600 kg"),
        (STACK, "damping: 0.02", "damping: 0.3", "Write 0.3 % or 30 %"),
        (STACK, "[25, 0, 0]", "[3, 0, 0]", "could be radians"),
        (STACK, "[25, 0, 0]", "[0.8, 0, 5.9]", "could be radians"),
        (STACK, "root: [0, 1, 0]", "root: [6.5, 1.5, 0]", "lies on the debris"),
        (STACK, "episode_duration: 1400", "episode_duration: 20", "20 min"),
        (STACK, "frequency: 1.25", "frequency: 220", "220 mHz"),
        (STACK, "attitude_noise_deg: 0.003", "attitude_noise_deg: 10", "10 arcsec"),
        (STACK, "gyro_bias_deg_s: 0.001", "gyro_bias_deg_s: 3.265", "3.265 deg/h"),
        (WHEELS, "0.4", "400", "400 mNms"),
        (THRUSTERS, "isp: 229.5", "isp: 2250", "exhaust velocity"),
    ],
    ids=lambda value: value[-16:],
)
def test_a_size_that_may_be_meant_is_read_with_a_warning(read, text, old, new, words):
    with pytest.warns(UserWarning, match=words):
        read(text, old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("damping: 0.02", "damping: 70 %"),
        ("[25, 0, 0]", "[0.436, 0, 0] rad"),
        ("attitude: [25, 0, 0]", "attitude_deg: [0.5, 0, 0]"),
        ("[2, 0, 0]", "[2000, 0, 0] mm"),
        ("stiffness: 10000", "stiffness: 0.01 MNm/rad"),
        ("width: 1.5", "width: 1.500"),
    ],
)
def test_a_unit_settles_the_doubt(read, old, new):
    assert read(STACK, old, new)["mass"] == 1600


def test_a_merged_value_is_judged_as_its_entry_gives_it(read):
    with pytest.raises(UserError, match="entry 3 of 'wheels' on line 5"):
        read(WHEELS.replace("0.02", "20 mNm"), "axis: z", "axis: z, max_torque: 20")


def test_real_proportions_raise_no_doubt(read):
    for name in ("cubesat", "pan_cubesat", "rocket_stage", "servicer", "deorbit", "tug"):
        assert read_spacecraft(locate(name))["inertia"]
    for number in range(2):
        for stated in (random_spacecraft.draw(number), random_stacks.draw(number)):
            assert read(json.dumps(stated))["inertia"]


def test_the_grapples_limit_at_the_margin_is_refused(read):
    with pytest.raises(UserError, match="'max_torque' on line 20 caps .* indent it under 'grapple'"):
        read(ARM, "  max_torque: 40", "max_torque: 40")
    with pytest.raises(UserError, match="indent it"):
        read(ARM, "  max_torque: 40", "  max_torque:\nmax_torque: 0.5")
    craft = SpacecraftSettings.parse(read(ARM, "  max_torque: 40", "  max_torque: none\nmax_torque: 0.5")).build()
    assert craft.max_torque_nm.tolist() == [0.5] * 3 and "no limit" in describe(craft, 1)["Grapple"]


def test_a_cap_acts_or_is_refused(read):
    with pytest.raises(UserError, match="would do nothing.* wheels give, which is 0.02, 0.02, 0.02"):
        read(WHEELS + "max_torque: 5 Nm")
    with pytest.raises(UserError, match="would do nothing.* thrusters give"):
        read(THRUSTERS + "max_torque: 5 kNm")
    capped = SpacecraftSettings.parse(read(WHEELS + "max_torque: [5, 0.01, 0.02]")).build()
    assert capped.max_torque_nm == pytest.approx([0.02, 0.01, 0.02])


def test_the_copy_in_a_stored_run_still_opens(tmp_path):
    run = shutil.copytree(Path(__file__).parent / "fixtures/format1_wheels", tmp_path / "run")
    (run / "spacecraft.yaml").write_text(WHEELS.replace("6000", "6.000") + "max_torque: 5")
    with pytest.warns(UserWarning) as notes:
        stated = read_spacecraft(run / "spacecraft.yaml")
    assert (stated["max_torque"], stated["wheels"][0]["max_speed_rpm"]) == (5, 6) and len(notes) == 2
    with pytest.raises(UserError, match="thousands"):
        read_spacecraft(Path(shutil.copy(run / "spacecraft.yaml", tmp_path)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("direction: +y", "direction: (0, 1, 0)"),
        ("direction: +y", "direction: Y+"),
        ("root: [0, 1, 0]", "root: (0, 1000, 0) mm"),
        ("position: [2, 0, 0]", "position: (2000 mm, 0, 0)  # from CAD (rev B)"),
        ("position: [2, 0, 0]", "position: (2,0; 0; 0)"),
        ("stiffness: 10000", "stiffness: [[10, 0, 0], [0, 10, 0], [0, 0, 10]] kNm/rad"),
        ("stiffness: 10000", "stiffness: ((1e4, 0, 0), (0, 1e4, 0), (0, 0, 1e4))"),
        ("stiffness: 10000", "stiffness: [(1e4, 0, 0), (0, 1e4, 0), (0, 0, 1e4)]"),
        ("stiffness: 10000", "stiffness: [1e4 0 0; 0 1e4 0; 0 0 1e4]"),
    ],
)
def test_other_forms_of_a_vector_and_a_stiffness(read, old, new):
    plain = read(STACK, "stiffness: 10000", "stiffness: [1e4, 1e4, 1e4]" if "stiffness" in old else "stiffness: 1e4")
    assert read(STACK, old, new) == plain


def test_a_rigid_grapple_a_signed_axis_and_a_coupled_stiffness(read):
    assert read(STACK, "stiffness: 10000\n  damping: 0.02", "stiffness: Rigid")["grapple"]["stiffness"] is None
    assert read(STACK, "direction: +y", "direction: Y–")["panels"][0]["direction"] == [0, -1, 0]
    with pytest.raises(UserError, match="couples the axes"):
        read(STACK, "stiffness: 10000", "stiffness: [1e4 5 0; 5 1e4 0; 0 0 1e4]")


@pytest.mark.parametrize(("key", "limit"), [("thrusters", 32), ("wheels", 8), ("keep_out", 4), ("debris", 16)])
def test_each_list_has_one_limit(read, key, limit):
    for count in (limit + 1, 320):
        with pytest.raises(UserError, match=f"has {count} entries, and the limit is {limit}\\."):
            read(f"inertia: [3, 4, 5]\n{key}:\n" + "  - {}\n" * count)
