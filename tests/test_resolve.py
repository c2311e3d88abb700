"""From what the user said to the experiment, with no training."""

import inspect
import json
import shutil
import sys
from pathlib import Path

import pytest
import yaml
from conftest import adr, python, refusal, resolved, small
from pydantic import ValidationError

from adr.cli.multirun.folders import job_name, job_subdir
from adr.errors import UserError
from adr.experiment.model import stored_experiment
from adr.experiment.problems import build_problem
from adr.experiment.stored import continued
from adr.store.run_folder import RunFolder

pytestmark = pytest.mark.slow
FIXTURES = Path(__file__).parent / "fixtures"


def printed(capsys, command, *words):
    adr(command, *words, "--cfg", "job", "--resolve")
    return yaml.safe_load(capsys.readouterr().out)


def test_keys_act_on_top_of_a_spacecraft_file_and_are_printed(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = "spacecraft=cubesat", "env.spacecraft.max_torque=0.002", "env.spacecraft.delay=0.1", "env.pd.k_i=-1e-5"
    for command, more in (("train", []), ("evaluate", ["policy=pd"]), ("export", ["policy=pd"])):
        env = printed(capsys, command, *words, *more)["env"]
        assert [env["spacecraft"][key] for key in ("inertia", "max_torque", "delay")] == [
            [0.042, 0.042, 0.0067],
            0.002,
            0.1,
        ]
        assert env["pd"]["k_i"] == -1e-5 and max(map(abs, env["pd"]["k_q"])) < 1  # the rest is derived, not Envisat's
    assert not list(tmp_path.iterdir())


def test_a_config_file_says_the_same_as_the_command_line(tmp_path):
    (tmp_path / "setup").mkdir()
    text = "# @package _global_\nspacecraft: cubesat\nenv: {spacecraft: {control_period: 1}}\n"
    (tmp_path / "setup/small.yaml").write_text(text)
    in_a_file = resolved("+setup=small", f"hydra.searchpath=[file://{tmp_path}]")
    assert in_a_file.identity() == resolved("spacecraft=cubesat", "env.spacecraft.control_period=1").identity()
    assert in_a_file.env["spacecraft"]["control_period"] == 1


def test_one_entry_of_a_list_can_change_and_a_value_can_follow_the_recipe():
    experiment = resolved("env=flexible", "env.spacecraft.modes.1.damping=0.03", "evaluation.every=${steps}")
    published = build_problem("flexible").env["spacecraft"]["modes"]
    assert experiment.env["spacecraft"]["modes"] == [published[0], published[1] | {"damping": 0.03}, *published[2:]]
    assert experiment.evaluation.every == experiment.steps == resolved("env=flexible").steps
    with pytest.raises(ValidationError, match="frozen"):
        experiment.agent.gamma = 0.5
    with pytest.raises(UserError, match="no entry 4"):
        resolved("env=flexible", "env.spacecraft.modes.4.damping=0.03")
    with pytest.raises(UserError, match="caps nothing"):
        resolved("spacecraft=imager", "env.spacecraft.max_torque=50")


def test_bad_input_is_refused_before_torch_is_imported_or_a_kernel_compiled(tmp_path):
    code = """
import sys
from adr.train import main
try:
    main(["spacecraft=imager", "agent=td7", "agent.learning_rate=-1"])
except SystemExit as stop:
    print(stop.code, {"torch", "pytorch_lightning", "matplotlib", "pandas", "adr.prepare"} & sys.modules.keys())
"""
    message = python("-c", code, cwd=tmp_path)
    assert "agent.learning_rate=-1 is not valid" in message and message.strip().endswith("set()")


def test_a_folder_keeps_its_recipe_but_not_a_value_that_the_user_has_changed(tmp_path):
    (tmp_path / "agent").mkdir()
    (file := tmp_path / "agent/mine.yaml").write_text("defaults: [td3, _self_]\ngamma: 0.5")
    words, folder = ["agent=mine", f"hydra.searchpath=[file://{tmp_path}]"], RunFolder(tmp_path / "run")
    config = (asked := resolved(*words)).model_dump()
    folder.write_config(config | {"agent": config["agent"] | {"tau": 0.123}})  # as another release's recipe gave it
    assert continued(folder, asked).agent.tau == 0.123
    file.write_text("defaults: [td3, _self_]\ngamma: 0.6")
    with pytest.raises(UserError, match="holds a different run"):
        continued(folder, resolved(*words))


def test_a_multiruns_folders_are_named_by_what_varies(tmp_path):
    jobs = "hydra.launcher.n_jobs=1", f"hydra.sweep.dir={tmp_path}"
    adr("train", "-m", *small("ppo", "steps=64"), "agent.clip=0.1,0.3", "seed=range(7,8)", *jobs)
    folders = sorted(path.parent for path in tmp_path.glob("*/config.yaml"))
    assert [path.name[:-11] for path in folders] == ["clip_0.1-seed_7", "clip_0.3-seed_7"]
    overrides = RunFolder(folders[0]).read_config()["overrides"]
    assert job_subdir(overrides, tmp_path, varied=["seed"]) == folders[0].name  # a narrower command finds it too


def test_the_names_of_stored_jobs_never_change():
    assert job_name(["seed=0", "agent=ppo", "wandb.mode=disabled", "steps=64"]) == "agent_ppo-seed_0-23eb69"
    assert job_name(["env=gym", "env.kwargs.g=3.7"]) == "env_gym-kwargs.g_3.7-7bf8ef"


def test_an_export_refuses_keys_that_a_trained_policy_would_ignore(tmp_path):
    assert "Drop env.pd.k_d=" in refusal("export", "policy=pretrained", "env.pd.k_d=0", into=tmp_path)


@pytest.fixture
def unseen_lab(tmp_path, monkeypatch):
    """A module of own parts that can be imported, and has not been."""
    shutil.copy(FIXTURES / "format1_own_parts/mylab.py", tmp_path / "unseen_lab.py")
    monkeypatch.syspath_prepend(tmp_path)
    yield "unseen_lab"
    sys.modules.pop("unseen_lab", None)


def test_init_imports_a_stored_part_only_if_its_package_is_allowed(unseen_lab, tmp_path, capsys):
    config = resolved().model_dump()
    config["reward"] |= {"name": "smooth", "terms": {"jerk": {"_target_": "unseen_lab.Jerk", "weight": 0.1}}}
    RunFolder(tmp_path / "run").write_config(config)
    assert "add plugins=[unseen_lab]" in refusal(
        "train", f"init={tmp_path}/run", "--cfg", "job", "--resolve", into=None
    )
    assert unseen_lab not in sys.modules
    assert printed(capsys, "train", f"init={tmp_path}/run", "plugins=[unseen_lab]")["reward"] == config["reward"]


def test_a_trained_policy_meets_a_perturbation_from_the_users_file(unseen_lab, tmp_path, capsys):
    (tmp_path / "perturb").mkdir()
    (tmp_path / "perturb/ripple.yaml").write_text("ripple: {_target_: unseen_lab.Ripple, torque_nm: 5}")
    words = f"policy={FIXTURES}/format1_td7", "perturb=ripple", f"--config-dir={tmp_path}"
    assert list(printed(capsys, "evaluate", *words)["perturb"]) == ["ripple"] and unseen_lab in sys.modules


def test_a_dict_of_keys_changes_a_stored_run_as_the_dotted_keys_do(capsys):
    run = FIXTURES / "format1_steering"
    started = printed(capsys, "train", f"init={run}", "agent={gamma:0.5}")["agent"]
    assert (started["name"], started["gamma"]) == ("td7", 0.5)
    flown = printed(capsys, "evaluate", f"policy={run}", "env={substeps:4}")
    assert (flown["env"]["name"], flown["env"]["substeps"], list(flown["perturb"])) == ("flexible", 4, ["gyro_noise"])


def test_a_folder_goes_on_to_the_defaults_of_the_steps_and_evaluations_that_are_no_longer_given(tmp_path):
    config, asked = resolved("steps=64", "evaluation.every=32").model_dump(), resolved("evaluation.final_episodes=7")
    (folder := RunFolder(tmp_path)).write_config(config | {"agent": config["agent"] | {"tau": 0.123}})
    run = continued(folder, asked)
    assert (run.steps, run.evaluation, run.overrides) == (asked.steps, asked.evaluation, asked.overrides)
    assert run.agent.tau == 0.123
    with pytest.raises(UserError, match="holds a different run"):
        continued(folder, resolved("evaluation.episodes=3"))


def test_a_folder_is_not_continued_once_the_users_file_has_gained_a_part(unseen_lab, tmp_path):
    (tmp_path / "reward").mkdir()
    (file := tmp_path / "reward/mine.yaml").write_text(text := "defaults: [pointing, _self_]\nname: mine\n")
    words, folder = ["reward=mine", f"hydra.searchpath=[file://{tmp_path}]"], RunFolder(tmp_path / "run")
    folder.write_config(resolved(*words).model_dump())
    assert continued(folder, resolved(*words)) == stored_experiment(folder)
    file.write_text(text + "terms: {jerk: {_target_: unseen_lab.Jerk, weight: 0.1}}")
    with pytest.raises(UserError, match="holds a different run"):
        continued(folder, resolved(*words))


def test_a_replay_may_repeat_its_problem_but_not_change_it(tmp_path, capsys):
    from adr.envs.task import make_task

    problem = build_problem("flexible", perturb=["gyro_noise", "delay"], spacecraft="cubesat")
    cases = {"problem": problem.model_dump(), "stream": [1], "draws": [0.5] * make_task(problem).draw_size}
    (tmp_path / "cases.json").write_text(json.dumps(cases | {"format_version": 2}))
    words = "policy=pd", f"replay={tmp_path}/cases.json"
    repeated = "env=flexible", "perturb=[gyro_noise,delay]", "spacecraft=cubesat", "env.substeps=null"
    assert printed(capsys, "evaluate", *words, *repeated)["env"]["spacecraft"]["inertia"] == [0.042, 0.042, 0.0067]
    for word in ("estimator=kalman", "env.substps=4", "spacecraft=imager"):
        assert f"Drop {word.split('=')[0]}=" in refusal("evaluate", *words, word, into=tmp_path / "out")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train env.magnitudes.gyro_nose=1", "Did you mean 'gyro_noise'"),
        ("evaluate policy=RUN env.magnitudes.gyro_nose=1", "Did you mean 'gyro_noise'"),
        ("train env=gym +reward.effort=1", "would do nothing"),
        ("train ~seed", "cannot be deleted"),
        ("train resume=RUN agent.actor_widths.x=3", "is not valid"),
        ("evaluate policy=RUN case=2", "Add replay="),
        ("evaluate policy=RUN recipe=steering", "is for training"),
        ("export policy=RUN env=flexible", "Drop env="),
    ],
)
def test_what_cannot_act_is_refused_briefly(command, message, tmp_path):
    words = [word.replace("RUN", str(FIXTURES / "format1_td7")) for word in command.split()]
    assert message in refusal(*words, into=tmp_path)


def test_a_term_on_an_own_tasks_reward_keeps_the_published_name(unseen_lab, tmp_path):
    (tmp_path / "env").mkdir()
    (tmp_path / "env/cart.yaml").write_text("_target_: unseen_lab.Cart")
    words = "env=cart", "+reward.terms.jerk={_target_:unseen_lab.Jerk,weight:1}"
    assert resolved(*words, f"hydra.searchpath=[file://{tmp_path}]").reward["name"] == "published+jerk"


def test_the_private_parts_of_hydras_plugins_are_as_we_use_them():
    from hydra.core.utils import JobReturn
    from hydra_plugins.hydra_joblib_launcher._core import execute_job
    from hydra_plugins.hydra_optuna_sweeper._impl import OptunaSweeperImpl, create_params_from_overrides

    assert list(inspect.signature(execute_job).parameters) == [
        *("idx", "overrides", "hydra_context", "config", "task_function", "task_function_unwrap_depth"),
        *("singleton_state", "wrap_result"),
    ]
    space, fixed, deleted = create_params_from_overrides(["a=interval(0,1)", "b=2", "~c"])
    assert (list(space), list(fixed), list(deleted)) == (["a"], ["b"], ["~c"])
    assert {"_configure_trials", "_get_directions", "_to_grid_sampler_choices"} <= vars(OptunaSweeperImpl).keys()
    assert JobReturn(_return_value=3)._return_value == 3
