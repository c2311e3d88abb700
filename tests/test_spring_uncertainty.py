"""`frequency_uncertainty`: the bound of one spring alone."""

import numpy as np
import pytest
from conftest import example

from adr.envs.task import make_task
from adr.errors import UserError
from adr.experiment.spacecraft import craft_of
from adr.options import locate
from adr.spacecraft.file import read_spacecraft
from adr.spacecraft.uncertainty import UncertaintySettings


def with_own_bound(name, key, bound, whole):
    first, *others = example(name).env["spacecraft"][key]
    changes = {key: [first | {"frequency_uncertainty": bound}, *others], "uncertainty": {"frequency": whole}}
    return example(name, estimator="none", **changes)


def drawn_shares(problem, count=400):
    """How far each mode's frequency is drawn from the stated one, at most."""
    task = make_task(problem, count, seed=0)
    models = task.plant.drawing.real_models(task.draw(count)["draws"], np.ones(count))[0]
    shares = (
        models.equations.frequency_rad_s / task.craft.frequency_rad_s
        if models.equations
        else models.deviation.frequency
    )
    return np.abs(shares - 1).max(axis=0), task.craft


@pytest.mark.parametrize(("bound", "whole"), [(0.02, 0.2), (0.2, 0.02), (0.0, 0.1), (0.1, 0.0)])
def test_a_listed_mode_is_drawn_within_its_own_bound(bound, whole):
    shares, _ = drawn_shares(with_own_bound("envisat_stack", "modes", bound, whole))
    assert shares == pytest.approx([bound, whole, whole, whole], abs=0.005)


def test_a_tanks_bound_acts_on_its_three_modes_alone():
    shares, craft = drawn_shares(with_own_bound("tug", "tanks", 0.05, 0.0))
    sloshes = np.array([name.startswith("propellant") for name in craft.catalogue.mode_names])
    assert sloshes.sum() == 3 and shares[sloshes].min() > 0.03 and shares[~sloshes].max() < 0.02


def test_a_reserve_and_a_curriculum_reach_each_spring():
    stated = craft_of(with_own_bound("envisat_stack", "modes", 0.02, 0.2).env).uncertainty
    assert stated.at_least(UncertaintySettings(frequency=0.1)).springs == (0.1, 0.2, 0.2, 0.2)
    assert stated.scaled(0.5).springs == (0.01, 0.1, 0.1, 0.1)


def test_a_file_may_give_it_in_percent_but_not_for_a_rigid_grapple(tmp_path):
    text = locate("tug").read_text("utf-8").replace("grapple: {", "grapple: {frequency_uncertainty: 4 %, ")
    (file := tmp_path / "tug.yaml").write_text(text, "utf-8")
    assert craft_of({"spacecraft": read_spacecraft(file)}).uncertainty.springs[:3] == (0.04,) * 3
    file.write_text(text.replace("stiffness: 40 kNm/rad, damping: 2 %, ", ""), "utf-8")
    with pytest.raises(UserError, match="frequency_uncertainty needs grapple.stiffness"):
        read_spacecraft(file)
