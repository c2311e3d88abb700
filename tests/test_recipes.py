import shutil

import pytest
import yaml
from conftest import adr, refusal, resolved, small

from adr import options
from adr.nested import flattened
from adr.store.run_folder import RunFolder

pytestmark = pytest.mark.slow

AGENTS = ["ppo", "sac", "td3", "td7"]


def values(command, folder=None):
    search = [f"hydra.searchpath=[file://{folder}]"] if folder else []
    return flattened(resolved(*command.split(), *search).model_dump(exclude={"name", "overrides"}))


def differing(one, other):
    return {key for key in one.keys() | other.keys() if one.get(key, ...) != other.get(key, ...)}


def own_option(folder, name, text):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / f"{name}.yaml").write_text(text)


@pytest.mark.parametrize(
    ("command", "recipe"),
    [
        ("", "steering"),
        ("observation=mrp", "direct"),
        ("observation.name=scaled", "direct"),
        ("env=landing", "direct"),
        ("observation=slow_steering", "steering"),
        ("env=quiet", "residual"),
        ("env=quiet observation=scaled", "direct"),
        ("observation=residual agent=td7", "residual"),
        ("reward=shaped", "steering_dense"),
        ("teacher=pd", "taught"),
    ],
)
def test_fast_is_the_recipe_that_it_picks(command, recipe):
    assert differing(values(command), values(f"{command} recipe={recipe}")) == {"recipe"}


@pytest.mark.parametrize(
    ("command", "override"),
    [
        ("recipe=steering agent=td3", "reward=quadratic"),
        ("recipe=steering agent=td3", "reward.time=0"),
        ("recipe=steering agent=ppo", "collection.decisions=5"),
        ("recipe=steering spacecraft=platform", "perturb=wheel_off"),
        ("recipe=steering spacecraft=imager", "estimator=kalman"),
        ("recipe=direct agent=td7 env=flexible", "observation=euler"),
        ("recipe=direct agent=td3", "reward=arrival"),
        ("recipe=direct", "teacher=pd"),
        ("recipe=published agent=ppo", "observation=scaled"),
    ],
)
def test_an_override_changes_what_it_names_and_nothing_else(command, override):
    changed = differing(values(command), values(f"{command} {override}"))
    assert changed and all(key.startswith(override.split("=")[0]) for key in changed)


@pytest.mark.parametrize(
    ("command", "default"),
    [
        ("agent=td3", "reward=arrival observation=steering estimator=calibrating"),
        ("agent=td3 env=flexible observation=scaled", "reward=pointing"),
        ("spacecraft=cubesat", "estimator=calibrating"),
        ("spacecraft=imager", "estimator=adaptive"),
        ("recipe=direct spacecraft=cubesat", "estimator=kalman"),
        ("spacecraft=servicer", "estimator=identifying observation=steering"),
        ("spacecraft=tug", "estimator=calibrating observation=slow_steering"),
        ("recipe=published", "reward=shaped observation=quaternion estimator=none"),
        ("env=lm50", "observation=scaled estimator=none"),
    ],
)
def test_typing_a_default_changes_nothing(command, default):
    assert values(command) == values(f"{command} {default}")


@pytest.mark.parametrize("env", ["flexible", "rendezvous", "landing_thrusters"])
def test_direct_gives_all_agents_one_problem(env):
    runs = [values(f"recipe=direct env={env} agent={agent}") for agent in AGENTS]
    groups = {key.split(".")[0] for run in runs for key in differing(runs[0], run)}
    assert groups <= {"agent", "steps", "collection", "evaluation"}


def test_a_copy_is_the_same_run_and_an_own_value_overrules_the_recipe(tmp_path):
    for group, name in (("reward", "arrival"), ("agent", "td3"), ("observation", "steering")):
        text = (options.config_folder() / group / f"{name}.yaml").read_text()
        own_option(tmp_path, f"{group}/copy", text.replace(f"name: {name}", "name: copy"))
    copies = values("agent=copy reward=copy observation=copy", tmp_path)
    assert differing(values("agent=td3"), copies) == {"agent.name", "reward.name"}
    own_option(tmp_path, "agent/mine", "defaults: [td3, _self_]\ngamma: 0.5")
    own_option(tmp_path, "recipe/mine", "# @package _global_\ndefaults: [steering, _self_]\nagent: {tau: 0.5}")
    own = values("agent=mine recipe=mine", tmp_path)
    assert differing(values("agent=td3 recipe=steering"), own) == {"agent.gamma", "agent.tau"}


def test_an_edit_to_the_default_reward_acts(tmp_path, monkeypatch):
    folder = shutil.copytree(options.config_folder(), tmp_path / "configs")
    path = folder / "reward/arrival.yaml"
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | {"chatter": 0.3, "bonus": 2.0, "rate": 0.7}))
    monkeypatch.setattr(options, "config_folder", lambda: folder)
    options._read.cache_clear()
    edited = values("agent=td3")
    options._read.cache_clear()
    assert [edited[f"reward.{key}"] for key in ("chatter", "bonus", "rate")] == [0.3, 2.0, 0.7]


def test_the_learning_rate_rises_only_when_asked():
    assert values("agent.learning_rate=1e-5")["agent.final_learning_rate"] == 1e-5
    assert values("agent.learning_rate=1e-5 agent.final_learning_rate=1e-4")["agent.final_learning_rate"] == 1e-4


@pytest.mark.parametrize(("preset", "recipe"), [("study=baseline", "direct"), ("sweep=td7", "steering")])
def test_a_multiruns_config_can_be_printed(preset, recipe, capsys):
    adr("train", preset, "--cfg", "job", "--resolve")
    assert yaml.safe_load(capsys.readouterr().out)["chosen_recipe"] == recipe


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("recipe=steering observation=scaled", "has none. Use recipe=direct"),
        ("recipe=direct observation=steering", "Use recipe=steering"),
        ("recipe=direct observation=slow_steering", "Use recipe=steering"),
        ("recipe=steering env=landing", "post-capture"),
        ("recipe=taught", "Add teacher="),
        ("+tuning.fast.all.agent.gamma=0.9", "Set the run's own key"),
        ("recipes.steering.agent.gamma=0.9", "Set the run's own key"),
        ("observation.name=guided", "only flies stored policies"),
        ("+env.magnitudes.wobble=1 +perturb.wobble=null", "wobble"),
    ],
)
def test_what_cannot_work_is_refused(command, cause, tmp_path):
    assert cause in refusal("train", *command.split(), into=tmp_path / "run")


def test_a_run_says_what_was_chosen_and_derived(tmp_path, capsys):
    run = RunFolder(adr("train", *small("ppo", "reward=shaped", "steps=64"), into=tmp_path))
    assert "chose recipe=steering_dense, because" in capsys.readouterr().out
    assert (run.read_config()["recipe"], run.read_config()["chosen_recipe"]) == ("fast", "steering_dense")
    adr("train", f"resume={tmp_path}", "recipe=steering_dense", "steps=128")
