"""From a composed config to an evaluation."""

from functools import partial
from pathlib import Path

import numpy as np
from omegaconf import DictConfig

from adr import policies
from adr.commands.launch import is_multirun, key_of, output_folder, plain, print_description, task_overrides, value_of
from adr.compat import with_newer_magnitudes
from adr.envs.choices import same_spacecraft, with_spacecraft
from adr.envs.problem import Problem
from adr.envs.task import Task, make_task
from adr.errors import UserError
from adr.evaluation import plots
from adr.evaluation.episodes import EVALUATION, VERIFICATION, to_rows
from adr.evaluation.optimal.suite import EPISODES as OPTIMAL_EPISODES
from adr.evaluation.optimal.suite import optimal
from adr.evaluation.starts_file import read_starts
from adr.evaluation.suites import Subject, find_suite
from adr.evaluation.trials import Trial
from adr.evaluation.verification.suite import VerifySettings, verify
from adr.evaluation.worst_case import read_cases
from adr.files import write_csv
from adr.nested import get_nested, set_nested
from adr.run_folder import RunFolder
from adr.schema import Count, Episodes, Positive, Seed, Settings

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


def prepare(arguments: list[str]) -> list[str]:
    """Compose a trained policy's own env, so that the command line may change its keys."""
    source = value_of(arguments, "policy")
    if source is None or source == "pretrained" or value_of(arguments, "env") or is_multirun(arguments):
        return arguments
    saved = policies.find(source, "")
    return [f"env={saved.problem.env['name']}", "own_env=true", *arguments] if saved else arguments


def _problem_for(saved: policies.SavedPolicy, composed: Problem, own_env: bool) -> Problem:
    """The policy's own problem, with whatever the command line changes."""
    typed = [key_of(override) for override in task_overrides() if not (own_env and key_of(override) == "env")]
    if fixed := [key for key in typed if key.split(".")[0] in ("observation", "estimator")]:
        raise UserError(f"A trained policy carries its own observation and estimator. Drop {fixed[0]}=.")
    if "env" in typed:
        return saved.problem.replace(env=composed.env, reward=composed.reward, perturb=composed.perturb)
    values, changes = saved.problem.model_dump(), composed.model_dump()
    for key in typed:
        if key.split(".")[0] in Problem.model_fields:
            set_nested(values, key, None if (value := get_nested(changes, key)) is ... else value)
    return Problem.parse(values | {"env": with_newer_magnitudes(values["env"], composed.env)})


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


def _flown(settings: EvaluationSettings, problem: Problem) -> str:
    if settings.spacecraft:
        return f"spacecraft={settings.spacecraft}"
    return "its own spacecraft" if problem.env.get("retune") else f"env={problem.env['name']}"


def job(config: DictConfig) -> None:
    values = plain(config, "tuning", "recipe")
    problem = Problem.parse({key: values.pop(key) for key in Problem.model_fields})
    if values["policy"] is None:
        raise UserError("Give policy=: a run folder, a policy file, pretrained, or a controller such as pd.")
    settings, folder = EvaluationSettings.parse(values), output_folder()
    if RunFolder(folder).config.exists() or RunFolder(folder).status.exists():
        raise UserError(f"{folder} holds a training run, whose results this would replace. Give another hydra.run.dir.")
    cases = read_cases(Path(settings.replay).expanduser(), settings.case) if settings.replay else None
    asked = cases.problem if cases else with_spacecraft(problem, settings.spacecraft)
    saved = policies.find(settings.policy, policies.pretrained_name(asked))
    if saved and not cases:
        problem = _problem_for(saved, problem, settings.own_env)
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
    run_suite = find_suite(settings.suite, as_asked, {"verify": partial(verify, settings.verify), "optimal": optimal})
    task = make_task(problem := policies.ready_for(problem, settings.policy))
    trial = cases or _trial(settings, problem, task)
    policy = saved.build() if saved else policies.classical(task, settings.policy)
    name = saved.label if saved else settings.policy
    digest = saved.digest if saved else policies.classical_digest(problem, name)
    subject = Subject(name, policy, trial, folder, digest, settings.policy)
    text = run_suite(subject)

    signals = trial.first_episode(policy)
    plots.save(plots.episode(signals, task.panels(), f"{name}: {problem.perturbation}"), folder / "episode.png")
    if settings.timeseries:
        write_csv(folder / "timeseries.csv", to_rows(signals))
    if settings.gif:
        from adr.evaluation.animation import write_gif

        write_gif(folder / "episode.gif", task, signals, settings.gif_duration_s or np.inf)
    print(f"{name} on {_flown(settings, problem)}:")
    print(f"{text}\n\nResults: {folder}", flush=True)
    if subject.failed and settings.verify.strict:
        raise UserError(f"The verification failed {', '.join(subject.failed)}. See {folder / 'verification.html'}.")
