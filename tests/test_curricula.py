"""The curricula, on their own. test_curriculum_runs.py trains with them."""

import numpy as np
import pytest

from adr.curricula.adversary import Adversary, scores_of
from adr.curricula.flights import Ending, Flights, fly_cases
from adr.curricula.own import OwnCurriculum
from adr.curricula.ramp import Ramp
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import fly
from adr.evaluation.trials import Trial
from adr.evaluation.worst_case import save_cases
from adr.experiment.curriculum_settings import AdversarySettings, RampSettings, parse_curriculum
from adr.experiment.problems import build_problem
from adr.own.objects import describe
from adr.own.plugins import trust
from adr.parts import Curriculum

ROUNDS = {"steps": 1000, "rounds": 10}
RAMP = RampSettings(name="ramp", start=0.5, end=1.25, increment=0.25, success=0.9, **ROUNDS)
ADVERSARY = AdversarySettings(
    name="adversary", candidates=40, kept=4, share=0.5, noise=0.3, gain_db=6, delay=0.5, cases=None, **ROUNDS
)
ENDING = Ending(periods=250, on_arrival=True)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (RAMP.model_dump() | {"strat": 0.5}, "Did you mean 'start'"),
        (RAMP.model_dump() | {"end": 0.5}, "curriculum.end=0.5"),
        (RAMP.model_dump() | {"start": 2}, "Lower curriculum.start"),
        (ADVERSARY.model_dump() | {"candidates": 3}, "Lower curriculum.kept"),
        ({"name": "none", "cases": "worst_cases.json"}, "Unknown curriculum key 'cases'"),
    ],
)
def test_bad_keys_are_refused(values, cause):
    with pytest.raises(UserError, match=cause):
        parse_curriculum(values)


def training_task(count=4):
    return make_task(build_problem("rigid", reserve={"wrong_model": 1.0}, estimator="calibrating"), count, seed=0)


def sizes_of_a_ramp(at_target):
    task = training_task()
    ramp, sizes = Ramp(RAMP, task), []
    for env_steps in range(50, 650, 50):
        task.reset(options={"quaternion": [0, 0, 0, 1] if at_target else [1, 0, 0, 0]})
        ramp.note_ended(task.all_rows)
        ramp.before_batch(env_steps, None)
        sizes.append(ramp.numbers()["error_size"])
        assert task.acting_magnitudes["torque_scaling"] == sizes[-1] * task.default_magnitudes["torque_scaling"]
    return sizes[1::2]


def test_a_ramp_widens_once_a_round_to_its_end_and_a_failing_one_only_to_full_size():
    assert sizes_of_a_ramp(at_target=True) == [0.75, 1.0, 1.25, 1.25, 1.25, 1.25]
    assert sizes_of_a_ramp(at_target=False) == [0.625, 0.75, 0.875, 1.0, 1.0, 1.0]


def test_a_ramp_scales_a_stated_uncertainty_and_leaves_a_perturbation_that_is_named():
    problem = build_problem("rigid", perturb="gyro_noise", reserve={"actuator": 0.2})
    task = make_task(problem, 200, seed=0)
    Ramp(RAMP, task)
    task.reset()
    assert 0.09 < np.abs(task.initial_conditions()["drawn_torque_x_ratio"] - 1).max() <= 0.1
    assert task.acting_magnitudes == {"gyro_noise": task.default_magnitudes["gyro_noise"]}


def test_cases_fly_through_a_few_rows_as_they_do_side_by_side():
    wide = training_task(11)
    cases = wide.draw(11)
    table = fly(wide, wide.controller("pd"), cases)
    narrow = training_task(4)
    flights = fly_cases(narrow, narrow.controller("pd"), cases, Ending(500, on_arrival=False), "held")
    assert np.array_equal(flights.returns, table["training_reward"])
    assert np.array_equal(flights.succeeded, table["held"])


def test_a_flight_ends_on_arrival():
    task = training_task(3)
    assert fly_cases(task, task.controller("pd_tuned"), task.draw(3), ENDING, "held").succeeded.all()
    assert task.steps.max() < 150


def test_a_case_scores_the_regret_unless_neither_controller_holds_it():
    agent = Flights(np.array([-9.0, -9.0, -1.0]), np.array([False, False, True]))
    law = Flights(np.array([-2.0, -2.0, -3.0]), np.array([True, False, True]))
    assert scores_of(agent, law).tolist() == [7, 0, -2]
    assert scores_of(agent, None).tolist() == [1, 1, 0]


def replayed(adversary, count=400):
    """Return the distinct cases among new episodes, and the share of the episodes that are cases."""
    options = adversary.reset_options(count)
    _, first, counts = np.unique(options["stream"], return_index=True, return_counts=True)
    return {name: values[first[counts > 1]] for name, values in options.items()}, counts[counts > 1].sum() / count


def test_the_adversary_replays_the_cases_in_which_the_agent_is_furthest_behind_its_law():
    def controllers(task):
        return task.controller("pd"), task.controller("pd_tuned")

    def regret(cases):
        task = training_task(len(cases["stream"]))
        return scores_of(*(fly_cases(task, policy, cases, ENDING, "held") for policy in controllers(task)))

    task = training_task()
    adversary = Adversary(ADVERSARY, task, ENDING, (0,))
    adversary.before_batch(99, controllers)
    assert adversary.reset_options(400) is None
    adversary.before_batch(100, controllers)
    cases, share = replayed(adversary)
    assert len(cases["stream"]) == 4 and 0.4 < share < 0.6
    assert np.ptp(cases["torque_factor"]) > 0 and cases["added_delay_s"].min() > 0
    assert regret(cases).min() > np.median(regret(task.draw(20)))


def given(tmp_path, problem, training):
    episodes = make_task(problem, seed=5).draw(2)
    save_cases(path := tmp_path / "worst_cases.json", Trial(problem, 2, (0, 0), episodes))
    adversary = Adversary(ADVERSARY.model_copy(update={"cases": str(path)}), training, ENDING, (0,))
    adversary.begin()
    return episodes, adversary


def test_given_cases_are_the_same_spacecraft_in_training(tmp_path):
    problem, training = build_problem("rigid", perturb="wrong_model"), training_task(2)
    episodes, adversary = given(tmp_path, problem, training)
    cases, share = replayed(adversary)
    assert 0.15 < share < 0.35  # two cases, where four would get the whole share
    found = make_task(problem, 2)
    found.reset(options={name: values[np.argsort(episodes["stream"])] for name, values in episodes.items()})
    training.reset(options=cases)
    for name in ("state", "bodies", "actuation", "delay_s"):
        assert np.array_equal(getattr(found, name), getattr(training, name))


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        ({"env": "flexible"}, "another env or spacecraft"),
        ({"env": "rigid", "perturb": {"tumble": 2.0}}, r"perturb\.tumble=2\.0"),
        ({"env": "rigid", "perturb": {"wrong_model": 1.5}}, r"perturb\.wrong_model=1\.5\.$"),
    ],
)
def test_given_cases_that_would_mean_something_else_are_refused(problem, cause, tmp_path):
    with pytest.raises(UserError, match=cause):
        given(tmp_path, build_problem(**problem), training_task())


class Counting(Curriculum):
    seen, label = 0, "text"

    def draw(self, episode, random):
        episode.rate = 0.001 * self.seen

    def update(self, ended):
        self.seen += len(ended["rows"])
        self.last_rows, self.steps = ended["rows"], ended["length"].mean()


def running(kind, task):
    trust(values := describe(kind))
    return OwnCurriculum(values, task)


def test_an_own_curriculum_learns_once_a_batch_and_its_numbers_are_logged():
    task = training_task()
    curriculum = running(Counting, task)
    assert curriculum.numbers() == {"seen": 0}
    task.reset()
    for rows in ([1], [0, 3]):
        task.step(np.zeros((4, 3)))
        curriculum.note_ended(np.array(rows))
    curriculum.before_batch(8, None)
    assert curriculum.numbers() == {"seen": 3, "steps": 5 / 3}
    task.reset()
    assert (task.state[:, 4:7] == 0.003).all()


def test_a_faulty_own_curriculum_is_named():
    class Misspelt(Counting):
        def update(self, ended):
            ended["convergd"]

    class Idle(Curriculum):
        pass

    curriculum = running(Misspelt, task := training_task())
    curriculum.note_ended(task.all_rows)
    with pytest.raises(UserError, match="Misspelt: Unknown column of ended 'convergd'. Did you mean 'converged'"):
        curriculum.update()
    with pytest.raises(UserError, match="Idle would do nothing"):
        running(Idle, task)
