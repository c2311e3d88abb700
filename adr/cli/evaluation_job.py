"""From a composed config to an evaluation."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig

from adr import policies
from adr.cli.compiling import compile_ahead
from adr.cli.launch import (
    chosen_options,
    is_multirun,
    output_folder,
    plain,
    plugins_typed,
    print_description,
    task_overrides,
    unchecked,
)
from adr.cli.overrides import key_of, value_of
from adr.compat import with_newer_magnitudes
from adr.envs.problem import Problem, load_option, stand_in_env
from adr.envs.task import Task, make_task
from adr.envs.trial_run import try_own_parts
from adr.errors import UserError
from adr.evaluation import plots
from adr.evaluation.baselines import aided
from adr.evaluation.episodes import EVALUATION, VERIFICATION, Row, to_rows
from adr.evaluation.folder import EvaluationFolder
from adr.evaluation.optimal.suite import EPISODES as OPTIMAL_EPISODES
from adr.evaluation.optimal.suite import optimal
from adr.evaluation.record import write_record
from adr.evaluation.starts_file import read_starts
from adr.evaluation.suites import Subject, find_suite
from adr.evaluation.trials import Trial
from adr.evaluation.verification.suite import VerifySettings, verify
from adr.evaluation.verification.verdicts import Verdicts
from adr.evaluation.worst_case import read_cases
from adr.experiment.model import WandbSettings
from adr.experiment.problems import same_spacecraft, with_own_names, with_spacecraft
from adr.files import write_csv
from adr.nested import get_nested, set_nested
from adr.options import is_untouched
from adr.own.plugins import TARGET, trust
from adr.recipes.spacecraft import suited_estimator
from adr.schema import Count, Episodes, Positive, Seed, Settings
from adr.store.run_folder import RunFolder
from adr.training.verdict import RELIABLE
from adr.training.wandb_runs import log_evaluation
from adr.tuning.rivals import tuned_controller

DEFAULT_EPISODES = 200


class EvaluationSettings(Settings):
    policy: str
    episodes: Episodes | None
    seed: Seed
    suite: str
    starts: str | None
    spacecraft: str | None
    replay: str | None
    case: Count | None
    timeseries: bool
    gif: bool
    gif_duration_s: Positive | None
    own_env: bool
    verify: VerifySettings
    wandb: WandbSettings


def prepare(arguments: list[str]) -> list[str]:
    """Compose a trained policy's own env, so that the command line may change its keys."""
    source = value_of(arguments, "policy")
    if source is None or source == "pretrained" or value_of(arguments, "env") or is_multirun(arguments):
        return arguments
    if source.startswith("{") or policies.own_values(source) or not (saved := policies.find(source, "")):
        return arguments
    env, has_parts = stand_in_env(saved.problem.env), saved.problem != saved.problem.without_own_parts()
    if has_parts or env != saved.problem.env["name"]:
        arguments = unchecked(arguments, ("env", "reward", "perturb"))
    return [f"env={env}", "own_env=true", *arguments]


def _own_controller(values: dict[str, Any]) -> dict[str, Any] | None:
    """From `controller=`, or from `policy=` with any keys under `controller`. It leaves its name as the policy."""
    source, keys = values["policy"], values.pop("controller", None)
    if source is None and keys:
        source, keys = keys, None
    if source is None:
        raise UserError("Give policy=: a run folder, a policy file, pretrained, or a controller such as pd.")
    if keys and TARGET in keys:
        raise UserError("policy= and controller= both name what to fly. Keep one.")
    own = policies.own_values(source if isinstance(source, dict) else str(source), keys)
    if keys and not own:
        raise UserError(f"The keys under controller are for a class of your own, and policy={source} is none.")
    if own:
        values["policy"] = str(source[TARGET] if isinstance(source, dict) else source).split("@")[0]
    return own


def _problem_for(saved: policies.SavedPolicy, composed: dict[str, Any], own_env: bool) -> Problem:
    """The policy's own problem, with whatever the command line changes."""
    typed = [key_of(override) for override in task_overrides() if not (own_env and key_of(override) == "env")]
    if fixed := [key for key in typed if key.split(".")[0] in ("observation", "estimator")]:
        raise UserError(f"A trained policy carries its own observation and estimator. Drop {fixed[0]}=.")
    if "env" in typed:
        return saved.problem.replace(**{group: composed[group] for group in ("env", "reward", "perturb")})
    values = saved.problem.model_dump()
    for key in typed:
        if key.split(".")[0] in Problem.model_fields:
            set_nested(values, key, None if (value := get_nested(composed, key)) is ... else value)
    return Problem.parse(values | {"env": with_newer_magnitudes(values["env"], composed["env"])})


def _typed_changes(saved: policies.SavedPolicy | None, problem: Problem) -> list[str]:
    """Return the overrides that make a verdict say less than it seems to. A classical law's env is in its digest."""
    groups = ("perturb.", "env.") if saved else ("perturb.",)
    changes = [override for override in task_overrides() if key_of(override).startswith(groups)]
    if saved and problem.env["name"] != saved.problem.env["name"]:
        changes.append(f"env={problem.env['name']}")
    return changes


def _is_fragment(values: Any) -> bool:
    return isinstance(values, dict) and TARGET not in values


def _check_fit(saved: policies.SavedPolicy, problem: Problem) -> None:
    own = make_task(saved.problem)
    refusal = f"This policy was trained on env={saved.problem.env['name']} and does not fit env={problem.env['name']}"
    if problem.env["task"] != saved.problem.env["task"]:
        raise UserError(f"{refusal}, which is another task. Drop env=, or train a policy for it.")
    task = make_task(problem)
    for quantity, name in (
        ("observation_size", "measurements"),
        ("period_s", "control period"),
        ("command_high", "limits"),
    ):
        theirs, ours = getattr(own, quantity), getattr(task, quantity)
        if np.shape(theirs) != np.shape(ours) or not np.allclose(theirs, ours):
            raise UserError(f"{refusal} as given: it expects the {name} {theirs}, not {ours}. Train a policy for it.")


def _trial(settings: EvaluationSettings, problem: Problem, task: Task) -> Trial:
    seed = (settings.seed, EVALUATION)
    if settings.suite == "verify":
        seed = (settings.seed, VERIFICATION)
    if settings.starts is None:
        usual = {"verify": settings.verify.least_episodes, "optimal": OPTIMAL_EPISODES}.get(
            settings.suite, DEFAULT_EPISODES
        )
        return Trial(problem, settings.episodes or usual, seed)
    if "quaternion" not in task.reset_options or settings.suite in ("worst_case", "verify"):
        raise UserError(f"starts= does not apply to env={problem.env['name']} with suite={settings.suite}. Drop it.")
    starts = read_starts(Path(settings.starts).expanduser())
    count = len(starts["quaternion"])
    if settings.episodes and settings.episodes != count:
        print(f"Flying the {count} starts in {settings.starts}; episodes={settings.episodes} does not apply.")
    return Trial(problem, count, seed, starts)


def _own_name(source: str, values: dict[str, Any]) -> str:
    keys = ", ".join(f"{key}={value}" for key, value in values.items() if key != TARGET)
    return re.split("[.:]", source)[-1] + f"({keys})" * bool(keys)


def _flown(settings: EvaluationSettings, problem: Problem) -> str:
    if settings.spacecraft:
        return f"spacecraft={settings.spacecraft}"
    return "its own spacecraft" if problem.env.get("retune") else f"env={problem.env['name']}"


def _estimator_hint(task: Task, results: list[Row]) -> str:
    """For a classical controller that fails on raw measurements."""
    from_file = task.problem.env.get("retune")
    unaided = (from_file or "lqr" in task.laws) and task.problem.estimator["name"] == "none"
    advice = "estimator=adaptive, or estimator=identifying for debris and failures" if from_file else "estimator=kalman"
    hint = f"\n\nIt flew with no estimator. Add {advice}."
    return hint * bool(unaided and results and results[0].get("held", 1) < RELIABLE)


def _estimator_of_lqr(config: DictConfig) -> dict[str, Any]:
    """It is designed for an estimator's state, so it gets the one that a training run would."""
    if config.policy != "lqr" or config.replay or not is_untouched(config, "estimator"):
        return {}
    print(f"lqr flies behind estimator={(name := suited_estimator(config))}.", flush=True)
    return {"estimator": load_option("estimator", name)}


def job(config: DictConfig) -> None:
    values = with_own_names(plain(config, "tuning", "recipe", "plugins", "trainer"), chosen_options())
    trust(values)
    composed = {key: values.pop(key) for key in Problem.model_fields}
    # A key of a stored policy's own perturbation is not yet one by itself.
    whole = {name: own for name, own in composed["perturb"].items() if not (values["own_env"] and _is_fragment(own))}
    problem = Problem.parse(composed | {"perturb": whole} | _estimator_of_lqr(config))
    own = _own_controller(values)
    settings, folder = EvaluationSettings.parse(values), output_folder()
    if RunFolder(folder).config.exists() or RunFolder(folder).status.exists():
        raise UserError(f"{folder} holds a training run, whose results this would replace. Give another hydra.run.dir.")
    if settings.replay and settings.suite == "verify":
        raise UserError("suite=verify needs episodes that are drawn at random, and replay= has chosen ones. Drop one.")
    cases = read_cases(Path(settings.replay).expanduser(), settings.case) if settings.replay else None
    asked = cases.problem if cases else with_spacecraft(problem, settings.spacecraft)
    saved = None if own else policies.find(settings.policy, policies.pretrained_name(asked))
    if saved and not cases:
        problem = _problem_for(saved, composed, settings.own_env)
        if not (problem.env.get("retune") and same_spacecraft(problem, asked)):  # or else it keeps its rival's gains
            problem = with_spacecraft(problem, settings.spacecraft)
    else:
        problem = asked
    if saved:
        _check_fit(saved, problem)
    as_asked = make_task(problem)
    if settings.spacecraft:
        print_description(as_asked)
    as_asked.warn()
    compile_ahead(problem, [settings.policy, *as_asked.laws[-1:] * (settings.suite == "verify")])
    try_own_parts(problem)
    configured = {"verify": partial(verify, settings.verify, tuned_controller), "optimal": optimal}
    run_suite = find_suite(settings.suite, as_asked, configured)
    task = make_task(problem := policies.ready_for(problem, settings.policy))
    trial = cases or _trial(settings, problem, task)
    policy = saved.build() if saved else task.own_controller(own) if own else policies.classical(task, settings.policy)
    name = saved.label if saved else _own_name(settings.policy, own) if own else settings.policy
    digest = saved.digest if saved else policies.classical_digest(problem.replace(perturb={}), name)
    changed = saved and "spacecraft" in problem.env and not saved.flies(problem)
    again, believed = [f"policy={settings.policy}", *plugins_typed()], saved.problem if saved and changed else None
    inputs = [Path(file).expanduser() for file in (settings.replay, settings.starts) if file]
    output, verdicts = EvaluationFolder(folder, task, inputs), Verdicts.of(settings.policy, digest, bool(saved))
    changes = _typed_changes(saved, problem)
    subject = Subject(name, policy, trial, output, verdicts, settings.policy, again, changes, believed=believed)
    text = run_suite(subject)
    if not (saved or own):
        text += _estimator_hint(task, subject.results)
    write_record(folder, name if saved else aided(name, problem), settings.suite, trial.problem)

    signals, title = subject.trial.first_episode(policy), f"{name}: {subject.trial.problem.perturbation}"
    if settings.suite == "worst_case":
        title += ", the worst case"
    plots.save(plots.episode(signals, task.panels(), title), folder / "episode.png")
    if settings.timeseries:
        write_csv(folder / "timeseries.csv", to_rows(signals))
    if settings.gif:
        from adr.evaluation.animation import write_gif

        write_gif(folder / "episode.gif", task, signals, settings.gif_duration_s or np.inf)
    described = {"policy": name, "source": settings.policy, "suite": settings.suite, "seed": settings.seed}
    described |= {"env": problem.env["name"], "perturb": problem.perturbation, "estimator": problem.estimator["name"]}
    log_evaluation(settings.wandb, folder, described, subject.results, [metric.name for metric in task.all_metrics])
    print(f"{name} on {_flown(settings, problem)}:")
    print(f"{text}\n\nResults: {folder}", flush=True)
    if subject.failed and settings.verify.strict:
        raise UserError(f"The verification failed {', '.join(subject.failed)}. See {folder / 'verification.html'}.")
