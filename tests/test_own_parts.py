"""Own reward terms, perturbations, observations and controllers. test_own_networks.py has the agents."""

import re
import shutil

import gymnasium
import numpy as np
import own_lab
import pandas as pd
import pytest
from conftest import adr, refusal, same, skip_closing, small, state_of
from matplotlib.figure import Figure

import adr as library
from adr.envs.task import make_task
from adr.envs.trial_run import try_own_parts
from adr.errors import UserError
from adr.evaluation.episodes import fly
from adr.experiment.problems import build_problem
from adr.parts import RewardTerm, from_predictor
from adr.store.run_folder import RunFolder

pytestmark = pytest.mark.slow

STATEFUL = [
    "+reward.terms.fading._target_=own_lab.Fading",
    "+perturb.wandering._target_=own_lab.Wandering",
    "+observation._target_=own_lab.Stacked",
]
BRIEF = "env.spacecraft.episode_duration=20"


@pytest.fixture
def no_episode_picture(monkeypatch):
    """An evaluation's picture takes longer than a few episodes fly."""
    monkeypatch.setattr("adr.evaluation.plots.episode", lambda *_, **__: Figure(figsize=(1, 1)))


def first_steps(count=3, **choices):
    env = gymnasium.make("adr/Rigid-v0", **choices)
    env.reset(seed=0, options={"quaternion": [0, 0, 0, 1]})
    return [env.step(np.array([0, 0.5, 0])) for _ in range(count)]


def test_a_term_is_weighted_and_added_to_the_training_reward_only():
    pay = term("own_lab.Constant", value=3, weight=-0.5)["reward"]
    plain, paid = (
        fly(task := make_task(build_problem("rigid", reward=r), 2, 0), task.controller("pd")) for r in (None, pay)
    )
    assert np.array_equal(paid["reward"], plain["reward"])
    assert np.allclose(paid["training_reward"], plain["training_reward"] - 1.5 * 500)


def test_a_torque_turns_the_body_and_an_actuator_fault_stops_it():
    inertia = np.array(build_problem("rigid").env["spacecraft"]["inertia"])
    pushed = first_steps(1, perturb=[own_lab.Push(), own_lab.Dead()])[0][0]
    assert np.allclose(pushed[4:7], np.linalg.solve(inertia, [50, 0, 0]), atol=1e-6)


@pytest.mark.parametrize("spacecraft", [None, "imager"])
def test_an_episode_is_the_same_alone_or_in_a_batch_whose_other_rows_restart(spacecraft):
    problem = build_problem("rigid", own_lab.Wandering(), observation=own_lab.Stacked(), spacecraft=spacecraft)
    seen, draws = [], make_task(problem, seed=0).draw(4)
    for count in (1, 4):
        task = make_task(problem, count, seed=count)
        (pipeline := task.pipeline()).allocate(count)
        pipeline.forget(np.ones(count, dtype=bool))
        pipeline(task.reset(options={name: own[:count] for name, own in draws.items()}), task.action)
        for step in range(6):
            features = pipeline(task.step(np.full((count, 3), 0.3))[0], task.action)
            if count > 1 and step % 2:
                pipeline.forget(others := np.arange(count) == 2)
                pipeline(task.reset(others), task.action, np.flatnonzero(others))
        seen.append(np.r_[features[0], task.measurement[0]])
    assert np.allclose(*seen, rtol=1e-12, atol=0) and not np.allclose(task.measurement, task.observation, atol=1e-6)


def test_an_object_acts_as_it_is_now_and_may_be_local():
    class Local(RewardTerm):
        def __call__(self, step):
            return 0 * step.angle + 2

    changed = own_lab.Constant(1.0)
    changed.value = 7.0
    plain, paid = (first_steps(reward=reward)[-1][1] for reward in (None, [changed, Local(), own_lab.Constant(0.5)]))
    assert paid == pytest.approx(plain + 9.5)


def test_other_tasks_take_the_parts_that_they_can():
    env = gymnasium.make("adr/Landing-v0", perturb=own_lab.Dead())
    env.reset(seed=0)
    assert np.isfinite(env.step(env.action_space.high)[0]).all()
    with pytest.raises(UserError, match="Push gives a torque, which env=landing cannot apply"):
        gymnasium.make("adr/Landing-v0", perturb=own_lab.Push())
    with pytest.raises(UserError, match="Fading: step has no 'angle' here. It has: time_s"):
        gymnasium.make("adr/Landing-v0", reward=own_lab.Fading())


def test_parts_with_state_resume_exactly_and_hand_down_through_init(tmp_path):
    command = small("td3", "env=flexible", BRIEF, *STATEFUL)
    whole = adr("train", *command, "steps=256", into=tmp_path / "whole")
    halves = adr("train", *command, "steps=128", into=tmp_path / "halves")
    adr("train", f"resume={halves}", "steps=256")
    ours, theirs = state_of(halves), state_of(whole)
    assert [key for key in theirs if not same(ours[key], theirs[key])] == []
    brief = "steps=64", "collection.envs=4", "evaluation.final_episodes=1", "wandb.mode=disabled"
    heir = RunFolder(adr("train", f"init={whole}", *brief, into=tmp_path / "heir")).read_config()
    stored = RunFolder(whole).read_config()
    assert [heir[key] for key in ("reward", "observation", "chosen_recipe")] == [
        stored["reward"],
        stored["observation"],
        "direct",
    ]
    assert "observation own_lab.Stacked is Python" in (message := refusal("export", f"policy={whole}", into=tmp_path))
    assert "Writing a stage" in message


def term(name, **keys):
    return {"reward": {"terms": {"a": {"_target_": name, **keys}}}}


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        (term("own_lab.Missing"), "own_lab has no 'Missing'"),
        (term("own_lab.Push"), "own_lab.Push is not a subclass of adr.parts.RewardTerm"),
        (term("os.getcwd"), "os.getcwd is not a subclass"),
        (term("own_lab.Constant", valeu=2), "'valeu'"),
        (term("own_lab.Constant", weight="much"), "weight=much"),
        (term("own_lab.NotANumber"), "own_lab.NotANumber returned NaN"),
        (term("own_lab.Silent"), "own_lab.Silent has no __call__"),
        ({"perturb": own_lab.Idle}, "own_lab.Idle would do nothing"),
        ({"observation": own_lab.Flat}, "own_lab.Flat returned the shape (5,)"),
    ],
)
def test_a_trial_of_the_parts_names_the_faulty_one(choices, cause):
    with pytest.raises(UserError, match=re.escape(cause)):
        try_own_parts(build_problem("rigid", **choices))


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("+reward.terms.a._target_=nowhere.Jerk", "nowhere.Jerk cannot be imported"),
        ("+reward.terms.a.weight=2", "needs a _target_"),
        ("+reward.terms.a._target_=own_lab.Column", "own_lab.Column returned the shape (5, 1)"),
        ("+perturb.a._target_=own_lab.OneTorque", "own_lab.OneTorque returned the shape (3,) from torque"),
        ("+perturb.a.size=3", "perturb.a={'size': 3} is not valid"),
        ("+observation._target_=own_lab.Peeking", "own_lab.Peeking: estimate has no 'angle'"),
        ("+observation.histroy=2", "Did you mean 'history'"),
        ("+agent._target_=own_lab.Push", "not a subclass of adr.agents.base.Agent"),
        ("+agent.actor._target_=own_lab.Narrow", "own_lab.Narrow returned the shape (7, 7)"),
        ("+agent.critic._target_=own_lab.Constant", "not a subclass of torch.nn.Module"),
        ("+env._target_=own_lab.Push", "not a subclass of adr.envs.task.Task"),
        ("trainer.callbacks=[{_target_:own_lab.Push}]", "not a subclass of pytorch_lightning.Callback"),
        ("trainer.loggers=[tensorboard]", "needs a _target_"),
        ("plugins=[nowhere]", "plugins=[nowhere] cannot be imported"),
    ],
)
def test_a_faulty_part_is_named_before_any_training(override, cause, tmp_path):
    assert cause in refusal("train", override, into=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_an_exception_in_own_code_keeps_its_traceback(tmp_path):
    with pytest.raises(FileNotFoundError) as raised:
        adr("train", "+reward.terms.a._target_=own_lab.Buggy", into=tmp_path)
    assert "own_lab.py" in [entry.path.name for entry in raised.traceback]


@pytest.mark.parametrize("suite", ["robustness", "margins", "worst_case", "frequency", "verify"])
def test_a_controller_with_memory_flies_every_suite(suite, tmp_path, no_episode_picture):
    brief = ["episodes=3", "verify.models=0", *["perturb=torque_noise"] * (suite == "margins"), BRIEF]
    adr("evaluate", "policy=own_lab:Integrating", f"suite={suite}", *brief, into=tmp_path)
    assert len(pd.read_csv(tmp_path / "results.csv")) and (tmp_path / "evaluation.json").exists()


def test_a_function_is_the_law_that_it_spells_out_and_stands_beside_the_runs(run, tmp_path, no_episode_picture):
    where = {"hydra.run.dir": tmp_path / "runs/own"}
    library.run("evaluate", policy=lambda seen: own_lab.pd(seen), episodes=4, estimator="kalman", **where)
    adr("evaluate", "policy=pd", "env.pd.k_d=0", "episodes=4", "estimator=kalman", into=tmp_path / "runs/law")
    own, law = (pd.read_csv(tmp_path / "runs" / name / "episodes.csv") for name in ("own", "law"))
    assert np.allclose(own["reward"], law["reward"], rtol=1e-5) and own["held"].all()
    shutil.copytree(run, tmp_path / "runs/trained")
    report = adr("report", f"runs={tmp_path}/runs", into=tmp_path / "report")
    results = pd.read_csv(report / "tables/results.csv").set_index("controller")
    assert results["reward"]["<lambda>+kalman"] == pytest.approx(own["reward"].mean()) and "sac" in results.index


@pytest.mark.parametrize(
    ("controller", "cause"),
    [
        (lambda seen: seen[0, :3], r"returned the shape \(3,\), for 2 episodes"),
        (lambda seen: np.nan * seen[:, :3], "returned NaN"),
        (own_lab.Push, "not a subclass of adr.parts.Controller"),
        (own_lab.Push(), "is not a Controller"),
    ],
)
def test_a_faulty_controller_is_named(controller, cause, tmp_path):
    with pytest.raises(UserError, match=cause):
        library.run("evaluate", policy=controller, episodes=2, hydra__run__dir=tmp_path)


@pytest.mark.parametrize("env_id", ["adr/Rigid-v0", "Pendulum-v1"])
def test_a_stable_baselines3_model_flies_as_it_does_in_gymnasium(env_id, tmp_path, no_episode_picture):
    from stable_baselines3 import SAC

    env = gymnasium.make(env_id)
    model = SAC("MlpPolicy", env, buffer_size=10, policy_kwargs={"net_arch": [8]}, seed=0)
    name, seen = "rigid" if "adr" in env_id else "gym", env.reset(seed=0)[0]
    wanted = model.predict(seen, deterministic=True)[0]
    assert np.allclose(library.load_policy(from_predictor(model), name)(seen), wanted, atol=1e-6)
    folder = library.run("evaluate", policy=model, env=name, episodes=2, hydra__run__dir=tmp_path)
    assert '"controller": "SAC"' in (folder / "evaluation.json").read_text()


def test_keywords_take_objects_and_the_run_records_them_by_name(tmp_path, monkeypatch):
    skip_closing(monkeypatch)
    monkeypatch.setattr("adr.evaluation.plots.save", lambda *_: None)
    parts = {"reward": ["pointing", own_lab.Constant(2.0)], "perturb": ["gyro_noise", own_lab.Push()]}
    own = {"observation": own_lab.Stacked, "demonstrations": own_lab.pd, "demonstration_steps": 16}
    folder = library.run("train", *small("td3", BRIEF, "steps=64"), **parts, **own, hydra__run__dir=tmp_path)
    config = RunFolder(folder).read_config()
    assert config["reward"]["terms"] == {"constant": {"_target_": "own_lab.Constant", "value": 2.0}}
    assert list(config["perturb"]) == ["gyro_noise", "push"] and config["observation"]["name"] == "stacked"
