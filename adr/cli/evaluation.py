"""`adr evaluate`: from Hydra's config to an evaluation's folder."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf

from adr import policies
from adr.cli.job import output_folder, statement_of
from adr.compiling import compile_ahead
from adr.envs.problem import Problem
from adr.envs.task import Task, make_task
from adr.envs.tasks.capture import PostCapture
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
from adr.evaluation.verification.checks import VerifySettings
from adr.evaluation.verification.suite import verify
from adr.evaluation.verification.verdicts import Verdicts
from adr.evaluation.worst_case import read_cases
from adr.experiment.checks import refuse_idle_keys
from adr.experiment.model import WandbSettings
from adr.experiment.naming import key_of, with_custom_names
from adr.experiment.recipes import suited_estimator
from adr.experiment.resolve import resolve_problem
from adr.experiment.spacecraft import craft_of, is_refit
from adr.experiment.statement import Statement
from adr.experiment.stored import check_replay, with_changes
from adr.files import write_csv
from adr.fitting.recording import record, write_telemetry
from adr.own.plugins import TARGET, trust
from adr.prepare import introduce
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
    verify: VerifySettings
    wandb: WandbSettings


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


def _what_flies(
    settings: EvaluationSettings, statement: Statement, is_own: bool
) -> tuple[Problem, policies.SavedPolicy | None, Trial | None]:
    """Return the problem, the policy if it is a trained one, and the saved cases if the command replays any."""
    if statement["recipe"] != "published":
        raise UserError("recipe= is for training. Drop it, and name any estimator= or reward= yourself.")
    source, cases = settings.policy, _cases(settings, statement)
    shipped = ""
    if source == "pretrained":
        shipped = policies.pretrained_name(cases.problem if cases else resolve_problem(statement))
    saved = None if is_own else policies.find(source, shipped)
    if cases:
        problem = cases.problem
    elif saved:
        problem = _problem_of(saved, statement)
    else:
        problem = _with_estimator_of_lqr(statement) if source == "lqr" else resolve_problem(statement)
    if saved:
        _check_fit(saved, problem)
    return problem, saved, cases


def _cases(settings: EvaluationSettings, statement: Statement) -> Trial | None:
    if not settings.replay:
        if settings.case:
            raise UserError("case= picks one of the cases in a file. Add replay=FOLDER/worst_cases.json, or drop it.")
        return None
    if settings.suite == "verify":
        raise UserError("suite=verify needs episodes that are drawn at random, and replay= has chosen ones. Drop one.")
    if settings.starts:
        raise UserError("replay= and starts= both choose the episodes. Keep one.")
    cases = read_cases(Path(settings.replay).expanduser(), settings.case)
    check_replay(cases.problem, statement)
    return cases


def _problem_of(saved: policies.SavedPolicy, statement: Statement) -> Problem:
    """A trained policy flies its own problem, with whatever the command changes."""
    if fixed := [key for key in statement.changes if key.split(".")[0] in ("observation", "estimator")]:
        raise UserError(f"A trained policy carries its own observation and estimator. Drop {fixed[0]}=.")
    if "env" in statement.changes:
        return saved.problem.replace(**resolve_problem(statement).model_dump(include={"env", "reward", "perturb"}))
    chosen = {group: statement.published(group) for group in ("reward", "perturb") if group in statement.changes}
    trust(chosen)
    problem = saved.problem.replace(**with_custom_names(saved.problem.model_dump() | chosen, statement.files))
    if (problem := with_changes(problem, statement)) != saved.problem:
        refuse_idle_keys(problem)
    return problem


def _with_estimator_of_lqr(statement: Statement) -> Problem:
    """It is designed for an estimator's state, so it gets the one that a training run would."""
    problem = resolve_problem(statement)
    if statement["estimator.name"] is not ... or problem.env["task"] != "capture":
        return problem
    name = suited_estimator(craft_of(problem.env), statement)
    return resolve_problem(statement.with_key("estimator.name", name))


def _typed_changes(statement: Statement, saved: policies.SavedPolicy | None, problem: Problem) -> list[str]:
    """Return the overrides that make a verdict say less than it seems to. A classical law's env is in its digest."""
    groups = ("perturb.", "env.") if saved else ("perturb.",)
    changes = [override for override in statement.overrides if key_of(override).startswith(groups)]
    if saved and problem.env["name"] != saved.problem.env["name"]:
        changes.append(f"env={problem.env['name']}")
    return changes


def _check_fit(saved: policies.SavedPolicy, problem: Problem) -> None:
    trained_on = make_task(saved.problem)
    refusal = f"This policy was trained on env={saved.problem.env['name']} and does not fit env={problem.env['name']}"
    if problem.env["task"] != saved.problem.env["task"]:
        raise UserError(f"{refusal}, which is another task. Drop env=, or train a policy for it.")
    task = make_task(problem)
    needed = {"observation_size": "measurements", "period_s": "control period", "command_high": "limits"}
    if is_refit(problem, saved.problem) and craft_of(problem.env).hardware_count:
        del needed["command_high"]  # The full torque moves with the mass centre, and the commands stay the hardware's.
    for quantity, name in needed.items():
        theirs, ours = getattr(trained_on, quantity), getattr(task, quantity)
        if np.shape(theirs) != np.shape(ours) or not np.allclose(theirs, ours):
            raise UserError(f"{refusal} as given: it expects the {name} {theirs}, not {ours}. Train a policy for it.")


def _trial(settings: EvaluationSettings, problem: Problem, task: Task) -> Trial:
    seed = (settings.seed, VERIFICATION if settings.suite == "verify" else EVALUATION)
    if settings.starts is None:
        usual = {"verify": settings.verify.least_episodes, "optimal": OPTIMAL_EPISODES}
        return Trial(problem, settings.episodes or usual.get(settings.suite, DEFAULT_EPISODES), seed)
    if "quaternion" not in task.reset_options or settings.suite in ("worst_case", "verify"):
        raise UserError(f"starts= does not apply to env={problem.env['name']} with suite={settings.suite}. Drop it.")
    starts = read_starts(Path(settings.starts).expanduser())
    count = len(starts["quaternion"])
    if settings.episodes and settings.episodes != count:
        print(f"Flying the {count} starts in {settings.starts}; episodes={settings.episodes} does not apply.")
    return Trial(problem, count, seed, starts)


def _own_name(source: str, values: dict[str, Any]) -> str:
    keys = ", ".join(f"{key}={value}" for key, value in values.items() if key != TARGET)
    return re.split("[.:]", source)[-1] + (f"({keys})" if keys else "")


def _flown(settings: EvaluationSettings, problem: Problem) -> str:
    if settings.spacecraft:
        return f"spacecraft={settings.spacecraft}"
    return "its own spacecraft" if problem.env.get("from_file") else f"env={problem.env['name']}"


def _estimator_hint(task: Task, results: list[Row]) -> str:
    """For a classical controller that fails on raw measurements."""
    from_file = task.problem.env.get("from_file")
    unaided = (from_file or "lqr" in task.laws) and task.problem.estimator["name"] == "none"
    advice = "estimator=adaptive, or estimator=identifying for debris and failures" if from_file else "estimator=kalman"
    hint = f"\n\nIt flew with no estimator. Add {advice}."
    return hint if unaided and results and results[0].get("held", 1) < RELIABLE else ""


def _settings(config: DictConfig) -> tuple[EvaluationSettings, dict[str, Any] | None]:
    """Return the command's own keys, and the config of the user's controller if it names one."""
    keys = [key for key in config if key not in (*Problem.model_fields, "tuning", "recipe", "plugins", "trainer")]
    values: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, keys), resolve=True)  # type: ignore[arg-type]
    trust(values)
    own = _own_controller(values)
    return EvaluationSettings.parse(values), own


def resolved(config: DictConfig) -> dict[str, Any]:
    settings, own = _settings(config)
    problem, *_ = _what_flies(settings, statement_of(config), bool(own))
    return settings.model_dump(mode="json") | problem.model_dump(mode="json")


def job(config: DictConfig) -> None:
    (settings, own), statement, folder = _settings(config), statement_of(config), output_folder()
    if RunFolder(folder).config.exists() or RunFolder(folder).status.exists():
        raise UserError(f"{folder} holds a training run, whose results this would replace. Give another hydra.run.dir.")
    problem, saved, cases = _what_flies(settings, statement, bool(own))
    if settings.policy == "lqr" and not cases and statement["estimator.name"] is ...:
        print(f"lqr flies behind estimator={problem.estimator['name']}.", flush=True)
    introduce(as_asked := make_task(problem), described=bool(settings.spacecraft))
    has_rival = settings.suite == "verify" and settings.verify.rival
    compile_ahead(problem, [settings.policy, *(as_asked.laws[-1:] if has_rival else ())])
    try_own_parts(problem)
    verification = partial(verify, settings.verify, tuned_controller)
    run_suite = find_suite(settings.suite, as_asked, {"verify": verification, "optimal": optimal})
    task = make_task(problem := policies.ready_for(problem, settings.policy))
    trial = cases or _trial(settings, problem, task)
    policy = saved.build() if saved else task.own_controller(own) if own else policies.classical(task, settings.policy)
    name = saved.label if saved else _own_name(settings.policy, own) if own else settings.policy
    digest = saved.digest if saved else policies.classical_digest(problem.replace(perturb={}), name)
    believed = saved.problem if saved and "spacecraft" in problem.env and not saved.flies(problem) else None
    again = [f"policy={settings.policy}", *(word for word in statement.overrides if key_of(word) == "plugins")]
    inputs = [Path(file).expanduser() for file in (settings.replay, settings.starts) if file]
    output, verdicts = EvaluationFolder(folder, task, inputs), Verdicts.of(settings.policy, digest, bool(saved))
    changes = _typed_changes(statement, saved, problem)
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
        alone, options = subject.trial.first()
        if isinstance(alone, PostCapture):
            write_telemetry(folder / "telemetry.csv", record(alone, policy, options), alone.craft)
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
