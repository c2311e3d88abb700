"""`debris.uncertainty`: the errors of one debris alone."""

from pathlib import Path

import numpy as np
import pytest
from conftest import example

from adr.control.sensing.calibration_model import calibration_of
from adr.control.sensing.estimator_settings import CalibratingSettings
from adr.control.sensing.identification.model import identifier_of
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.verification.models import Models
from adr.experiment.spacecraft import craft_of
from adr.options import locate
from adr.spacecraft.file import read_spacecraft
from adr.spacecraft.structure.equations import equations_of
from adr.spacecraft.uncertainty import HeldDebris

ERRORS = {"inertia": 0.2, "axes_deg": 10, "mass": 1.3, "position": 0.2}


def with_first_debris(name, changes, estimator="none", **keys):
    first, *others = example(name).env["spacecraft"]["debris"]
    return example(name, estimator=estimator, debris=[first | changes, *others], **{"uncertainty": {}} | keys)


def drawn(problem, count=400):
    task = make_task(problem, count, seed=0)
    task.plant.draw(task.all_rows, task.draw(count)["draws"], np.ones(count), task.streams)
    return task.craft, task.plant.truth


@pytest.mark.parametrize("name", ["servicer", "tug"])
def test_the_mass_centre_moves_by_the_debris_share_of_its_position(name):
    craft, truth = drawn(with_first_debris(name, {"uncertainty": {"position": 0.2}}))
    stated_m = craft.catalogue.stacks().centre_m[truth.debris] - craft.centre_m
    moved_m, share = np.linalg.norm(truth.centre_m - stated_m, axis=1), {"servicer": 7828 / 9428, "tug": 2100 / 3045}
    assert moved_m[truth.debris == 0].max() == pytest.approx(0.2 * share[name], rel=0.02)
    assert moved_m[truth.debris > 0].max(initial=0.0) < 1e-12


@pytest.mark.parametrize("name", ["servicer", "tug"])
def test_an_error_of_inertia_is_a_share_of_the_debris_and_not_of_the_stack(name):
    craft, truth = drawn(with_first_debris(name, {"uncertainty": {"inertia": 0.2}}))
    errors = truth.bodies[:, :9].reshape(-1, 3, 3) - craft.catalogue.stacks().inertia[truth.debris]
    shares = np.abs(np.trace(errors, axis1=1, axis2=2)) / craft.catalogue.inertia[0].trace()
    assert 0.16 < shares[truth.debris == 0].max() <= 0.2 and shares[truth.debris > 0].max(initial=0.0) < 1e-9


def test_its_mass_is_drawn_as_debris_mass_is():
    alone, whole = ({"uncertainty": {"mass": 1.3}}, {}), ({}, {"uncertainty": {"debris_mass": 1.3}})
    bodies = [drawn(with_first_debris("tug", changes, **keys), 20)[1].bodies for changes, keys in (alone, whole)]
    assert np.allclose(*bodies) and np.ptp(bodies[0][:, 4]) > 0.1 * bodies[0][0, 4]


@pytest.mark.parametrize("grapple", [{"position": [1.8, 0, 0], "stiffness": 4e4}, {"position": [1.8, 0, 0]}])
def test_a_shifted_debris_has_the_equations_of_a_file_that_places_it_there(grapple):
    shift_m, grapple = np.array([0.3, -0.2, 0.1]), grapple | ({"damping": 0.02} if "stiffness" in grapple else {})
    stated = craft_of(example("tug", grapple=grapple).env).catalogue
    place = {"position": (stated.position_m[0] + shift_m).tolist()}
    moved = craft_of(with_first_debris("tug", place, grapple=grapple).env).catalogue.equations(0, np.ones(1))
    held = HeldDebris.as_listed(np.zeros(1, dtype=int))._replace(shift_m=shift_m[None])
    shifted = equations_of(stated.structure, 0, stated.variants(held))
    for name in set(moved._fields) - {"bends"}:  # Those are in radii of gyration of the stated stack.
        assert np.allclose(getattr(shifted, name), getattr(moved, name), atol=1e-7), name


def test_verification_varies_each_error_and_its_nominal_model_has_none():
    models = Models(with_first_debris("tug", {"uncertainty": ERRORS}))
    assert models.varied.sum() == 3 + 4 + 1 + 4
    task = models.task
    inertia = task.plant.drawing.real_models(models._draws(models.nominal()), np.ones(1))[0].inertia
    assert np.allclose(inertia, task.craft.inertia, atol=0.1)
    corners = models.corners()
    inertia = task.plant.drawing.real_models(models._draws(corners), np.ones(len(corners)))[0].inertia
    ratios = np.trace(inertia, axis1=1, axis2=2) / task.craft.inertia.trace()
    assert ratios.min() < 0.9 and ratios.max() > 1.3


@pytest.mark.parametrize("key", ERRORS)
def test_each_error_widens_the_filters_priors(key):
    def priors(errors):
        problem = with_first_debris("tug", {"uncertainty": errors}, "calibrating")
        craft, settings = craft_of(problem.env), CalibratingSettings.parse(problem.estimator)
        return calibration_of(craft, settings).deviation, identifier_of(craft).prior_covariance.diagonal()

    (narrow, sure), (wide, unsure) = priors({}), priors({key: ERRORS[key]})
    assert (wide >= narrow).all() and (wide[:6] > narrow[:6]).all() and not np.allclose(sure, unsure)


def test_a_curriculum_scales_it_and_the_exact_model_drops_it():
    problem = with_first_debris("tug", {"uncertainty": ERRORS})
    halved = craft_of(problem.env).uncertainty.scaled(0.5).debris[0]
    assert dict(halved) == pytest.approx({"inertia": 0.1, "axes_deg": 5, "mass": 1.3**0.5, "position": 0.1})
    assert np.ptp(drawn(problem.with_env(exact=True), 5)[1].bodies, axis=0).max() < 1e-9


def test_a_file_states_it_in_any_unit_and_a_slip_is_refused(tmp_path: Path):
    def read(errors):
        text = locate("tug").read_text().replace("  mass: 2100 kg\n", f"  mass: 2100 kg\n  uncertainty: {errors}\n")
        (tmp_path / "tug.yaml").write_text(text)
        return read_spacecraft(tmp_path / "tug.yaml")["debris"][0]["uncertainty"]

    stated = read("{inertia: ±10 %, axes: 0.1 rad, mass: 1.1, position: 5 cm}")
    assert stated == pytest.approx({"inertia": 0.1, "axes_deg": np.degrees(0.1), "mass": 1.1, "position": 0.05})
    for errors, advice in (("{mass: 20 %}", "write 1.2"), ("{position: 50}", "50 mm")):
        with pytest.raises(UserError, match=advice):
            read(errors)
