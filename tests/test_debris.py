import numpy as np
import pytest
from conftest import example

from adr.envs.task import make_task
from adr.errors import UserError
from adr.experiment.problems import build_problem
from adr.options import locate

EXACT = {"uncertainty": {}, "start": {}, "delay": 0}


def inertia_of(masses, places):
    return sum(
        mass * (place @ place * np.eye(3) - np.outer(place, place)) for mass, place in zip(masses, places, strict=True)
    )


def cloud(rng, mass_kg):
    masses, places = mass_kg * rng.dirichlet(np.ones(20)), rng.normal(size=(20, 3))
    return masses, places - masses @ places / mass_kg


def test_the_stack_is_its_point_masses_and_a_thruster_turns_it_about_their_centre():
    rng, position = np.random.default_rng(0), np.array([4.0, 0.5, -0.3])
    (own, near), (other, far) = cloud(rng, 1600), cloud(rng, 900)
    debris = {"mass": 900, "inertia": inertia_of(other, far).tolist(), "position": position.tolist()}
    task = make_task(example("servicer", inertia=inertia_of(own, near).tolist(), debris=debris, **EXACT))
    masses, places = np.r_[own, other], np.vstack([near, far + position])
    centre = masses @ places / 2500
    assert np.allclose(task.craft.centre_m, centre) and np.allclose(
        task.craft.inertia, inertia_of(masses, places - centre)
    )
    task.reset()
    task.plant.fly(0.5 * np.eye(12)[:1], task.steps + 1, task.streams)
    assert np.allclose(
        task.craft.inertia @ task.state[0, 4:7], 0.5 * np.cross([0, 1, 0] - centre, [0, 0, 22]), atol=0.1
    )


def test_each_episode_draws_a_debris_its_mass_and_the_mass_centre():
    task = make_task(example("servicer", uncertainty={"debris_mass": 1.3}), 4000, seed=0)
    task.reset()
    truth = task.plant.truth
    assert np.bincount(truth.debris) / 4000 == pytest.approx([0.25] * 4, abs=0.03)
    stage = truth.debris == 1
    centre = (truth.centre_m + task.craft.centre_m)[stage, 0]
    factor = 1600 * centre / (6.5 - centre) / 3000
    assert np.log(factor).std() == pytest.approx(np.log(1.3) / 3**0.5, rel=0.05) and factor.max() <= 1.3
    assert np.allclose(truth.bodies[stage, 0], 1200 + 9000 * factor ** (5 / 3))
    assert not truth.bodies[stage, 18:21].any() and truth.bodies[truth.debris == 0, 18:21].all()
    task = make_task(example("envisat_stack", uncertainty={"mass_centre": 0.5}), 4000, seed=0)
    task.reset()
    radius = np.linalg.norm(task.plant.truth.centre_m, axis=1)
    assert radius.max() <= 0.5 and np.median(radius) == pytest.approx(0.5 / 2 ** (1 / 3), rel=0.02)


def test_the_printout_gives_the_ranges():
    facts = make_task(example("servicer")).description()
    assert (
        facts["Inertia"].count(" to ") == 3 and "PROBA-1 (94 kg)" in facts["Debris"] and " to " in facts["Full torque"]
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("mass: 1600\n", "", "needs the chaser's own mass"),
        ("[500, 700, 800]", "[500, 700, 1800]", "Mid-size satellite.*triangle"),
        ("[6, 8, 8]", "[6, -8, 8]", "PROBA-1.*not positive definite"),
        ("mass: 94", "mass: -94", "entry 4 of 'debris' on line .*PROBA-1"),
        ("[96.84555,", "[196.84555,", "Envisat.*indefinite"),
        ("debris_mass: 1.3", "debris_mass: 0.3", "write 1.3"),
        ("debris:\n", "debris:\n" + "  - {mass: 9, inertia: [1, 1, 1], position: [2, 0, 0]}\n" * 13, "17 entries"),
    ],
)
def test_a_bad_entry_is_named(old, new, cause, tmp_path):
    (tmp_path / "craft.yaml").write_text(locate("servicer").read_text().replace(old, new, 1))
    with pytest.raises(UserError, match=cause):
        build_problem("rigid", spacecraft=tmp_path / "craft.yaml")


def test_one_debris_needs_no_list_and_takes_units(tmp_path):
    debris = "debris: {name: Stage, mass: 3 t, inertia: [9000, 34500, 34500], position: [650 cm, 0, 0]}"
    (tmp_path / "craft.yaml").write_text(f"mass: 1.6 t\ninertia: [1200, 1500, 1600]\nmax_torque: 50\n{debris}\n")
    assert make_task(build_problem("rigid", spacecraft=tmp_path / "craft.yaml")).craft.centre_m[0] == pytest.approx(
        6.5 * 3 / 4.6
    )
