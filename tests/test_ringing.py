"""Oscillations that last after a slew."""

from pathlib import Path

import numpy as np
import pytest
from conftest import example

from adr.control.laws.braking import FIRST_GUESS
from adr.envs.task import make_task
from adr.evaluation.episodes import trace
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.ringing import RINGING_LIMIT, ringing_of
from adr.experiment.problems import build_problem

HERON = Path(__file__).parents[1] / "benchmarks/heron.yaml"
HERON_WEIGHTS = {
    "bandwidth": [0.216, 0.167],
    "rate": [0.424, 1.64],
    "swing": [0.0025, 0.0147],
    "cutoff": [0.848, 0.649],
    "braking": [0.459, 0.542],
    "top_rate": [0.977, 1.9],
    "decoupling": [0.78, 0.51],
    "disturbance": [0.198, 0.309],
    "turning": [0.627, 0.531],
}


def ringing(problem, law):
    return ringing_of(Models(problem), make_task(problem).controller(law))


def test_a_loop_rings_only_if_a_corner_makes_it_unstable():
    def with_uncertain_delay(seconds):
        problem = build_problem("rigid")
        return problem.with_env(spacecraft=problem.env["spacecraft"] | {"uncertainty": {"delay": seconds}})

    # The published law has a delay margin of 1.34 s.
    assert ringing(with_uncertain_delay(0.5), "pd").amplitude < 0.01
    lasting = ringing(with_uncertain_delay(2.0), "pd")
    assert lasting.amplitude > RINGING_LIMIT and "delay 2 s" in lasting.model


@pytest.mark.long
def test_a_soft_wing_rings_behind_modal_and_not_behind_calibrating():
    def behind(estimator):
        problem = example(HERON, estimator=estimator, slew_on="wheels")
        return ringing(problem.with_env(lqr={estimator: HERON_WEIGHTS}), "lqr").amplitude

    assert behind("calibrating") < RINGING_LIMIT < behind("modal")


def test_jolts_of_the_grapple_do_not_spoil_the_estimates():
    gains = FIRST_GUESS | {"slope": (0.1, 0.1), "rate_gain": (0.75, 1.5)}
    gains |= dict.fromkeys(("mode_stiffness", "mode_damping", "disturbance"), (0, 0))

    def errors(**estimator):
        problem = build_problem("rigid", spacecraft=HERON, estimator={"name": "calibrating"} | estimator)
        task = make_task(problem.with_env(pd_tuned={"calibrating": gains}), 12, 1)
        task.max_steps = 500
        signals = trace(task, task.controller("pd_tuned"))[1]
        return [np.abs(signals[name] - signals[f"true_{name}"])[-1].mean() for name in ("frequency_4_rad_s", "delay_s")]

    wing_rad_s, delay_s = errors()
    assert wing_rad_s < 0.03 and delay_s < 0.06 < errors(jolt_error=0)[1]
