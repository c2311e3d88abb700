"""What `estimator=modal` does about a thruster's shortest pulse."""

import numpy as np
import pytest
from conftest import example

from adr.control.actuation.allocation import fire_thrusters, thruster_sharing
from adr.control.actuation.pairing import NO_PAIRING, pairing_of
from adr.control.sensing.adaptive_model import motion_of
from adr.control.sensing.pulse_timing import hasten
from adr.envs.task import make_task

AT_REST, SLEWING = (0.0, 0.0, 0.0), (0.0, 0.02, 0.0)


def pulses(craft, pairing, rate):
    """The on-times and the mean torque of twelve periods that each ask for a sixth of a shortest pulse."""
    sharing, owed, on_times = (
        thruster_sharing(craft.thrusters, craft.period_s, pairing),
        np.zeros(3),
        np.zeros((12, 12)),
    )
    torques = [fire_thrusters(sharing, (0.0, 0.0, 1.25), rate, owed, np.zeros(15), own) for own in on_times]
    return on_times, np.array(torques)


def test_paired_pulses_give_the_same_impulse_in_finer_steps_and_only_near_rest():
    craft = make_task(example("tug")).craft
    (plain_s, plain_nm), (paired_s, paired_nm) = (
        pulses(craft, own, AT_REST) for own in (NO_PAIRING, pairing_of(craft))
    )
    assert np.abs(paired_nm).max() < 0.6 * np.abs(plain_nm).max()
    assert paired_nm.mean(axis=0) == pytest.approx([0, 0, 1.25], abs=0.3)
    assert paired_s[paired_s > 0].min() >= 0.025
    assert paired_nm == pytest.approx(paired_s @ craft.thrusters.torques_nm / craft.period_s)
    assert (pulses(craft, pairing_of(craft), SLEWING)[0] == plain_s).all()


def test_pulses_that_jolt_nothing_are_not_paired():
    assert not len(pairing_of(make_task(example("tug", requirement={"rate_deg_s": 1})).craft).pairs)
    assert not len(pairing_of(make_task(example("envisat_stack")).craft).pairs)


def test_only_modal_pairs_and_a_policy_without_the_key_does_not():
    def pairs(problem):
        return len(make_task(problem).software.hardware_side(False)[1].parameters.thrusters.pairing.pairs)

    modal = example("tug", estimator="modal")
    without = modal.replace(estimator={key: own for key, own in modal.estimator.items() if key != "paired_pulses"})
    assert [pairs(own) for own in (modal, without, example("tug", estimator="adaptive"))] == [8, 0, 0]


@pytest.mark.parametrize("delay_s", [0.0, 0.1, 0.35])
def test_the_filter_expects_a_short_pulse_at_the_start_of_its_period(delay_s):
    from scipy.linalg import expm

    modes = [{"frequency": 6.0, "damping": 0.01, "coupling": [0, 0, 15]}]
    craft = make_task(
        example("tug", tanks=[], grapple=None, debris=[], modes=modes, delay=delay_s, uncertainty={})
    ).craft
    motion, (a, b), torque = motion_of(craft, timed_pulses=True), craft.linear_model, np.array([0, 0, 1e-3])
    whole, late = divmod(delay_s / craft.period_s, 1)
    torques = np.zeros((int(whole) + 2, 3))
    torques[int(whole)] = torque
    spread = (1 - late) * torque @ motion.response
    hasten(motion.pulses, torques, timed := spread.copy())
    exact = expm(a * (1 - late) * craft.period_s) @ b @ torque * craft.period_s
    assert timed == pytest.approx(exact, rel=1e-3, abs=1e-12) and spread != pytest.approx(exact, rel=0.1, abs=1e-12)
