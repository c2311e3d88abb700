"""`adr export`: from Hydra's config to flight code."""

import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from adr import policies
from adr.cli.job import output_folder, statement_of
from adr.control.policy import Law
from adr.deploy.design import Design, no_export
from adr.deploy.export import FORMATS, export
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.errors import UserError, unknown
from adr.evaluation.episodes import EVALUATION, summarise
from adr.evaluation.limits import broken_limits
from adr.evaluation.text_tables import number
from adr.evaluation.trials import Trial
from adr.evaluation.verification.verdicts import Verdicts
from adr.experiment.resolve import resolve_problem
from adr.own.plugins import CONTROLLER_NAME
from adr.training.verdict import RELIABLE

SCORED_EPISODES = 50
LONGEST_QUOTE = 350  # A refusal has this many characters of the verdict.


def _problem_and_policy(config: DictConfig) -> tuple[Problem, policies.SavedPolicy | None]:
    if config.policy is None:
        raise UserError("Give policy=: a run folder, a policy file, pretrained, or a controller such as pd_tuned.")
    source, statement = str(config.policy), statement_of(config)
    if CONTROLLER_NAME.fullmatch(source) and not Path(source).exists():
        raise no_export(f"The controller {source} is Python")
    problem = resolve_problem(statement)
    if not (saved := policies.find(source, policies.pretrained_name(problem))):
        return problem, None
    changed = [key for key in statement.changes if key.split(".")[0] in Problem.model_fields and key != "env"]
    if config.spacecraft and not saved.flies(problem):
        changed.append("spacecraft")
    if "env" in statement.changes and source != "pretrained" and problem.env["name"] != saved.problem.env["name"]:
        changed.append("env")
    if changed:
        raise UserError(f"A trained policy carries its own spacecraft and estimator. Drop {changed[0]}=.")
    return saved.problem, saved


def resolved(config: DictConfig) -> dict[str, Any]:
    keys = {key: config[key] for key in ("policy", "format", "prefix", "spacecraft", "export_anyway")}
    return keys | _problem_and_policy(config)[0].model_dump(mode="json")


def _design(config: DictConfig) -> Design:
    (problem, saved), source = _problem_and_policy(config), str(config.policy)
    if saved:
        return Design(saved.label, saved.digest, saved.build(), make_task(problem, seed=0))
    problem = policies.ready_for(problem, source)
    policy = policies.classical(task := make_task(problem, seed=0), source)
    if not isinstance(policy, Law):
        raise UserError(f"policy={source} of env={problem.env['name']} has no export. Export a trained policy instead.")
    return Design(source, policies.classical_digest(problem, source), policy, task)


def _refuse_if_failed(verdicts: Verdicts) -> None:
    if failures := verdicts.failures():
        failed = textwrap.shorten(failures[0].removeprefix("FAIL: "), LONGEST_QUOTE, placeholder=" ...")
        raise UserError(
            f"This controller has failed verification, so nothing was written: {failed}. "
            "Its verification.html says why, and what to change. To export it all the same, add export_anyway=true."
        )


def _standing(design: Design, verdicts: Verdicts) -> dict[str, str]:
    task = design.task
    table = Trial(task.problem, SCORED_EPISODES, (0, EVALUATION)).fly(design.policy)
    shown = [metric for metric in task.metrics if metric.name in (*task.ranking, "swing_deg")]
    scores = ", ".join(f"{metric.name} {number(table[metric.name].mean())}" for metric in shown)
    fails = any(metric.is_rate and metric.sign > 0 and table[metric.name].mean() < RELIABLE for metric in shown)
    standing = {"Scored": f"{'It FAILS: ' if fails else ''}{scores}; means of {SCORED_EPISODES} fresh episodes"}
    if broken := broken_limits(task, summarise(table, [])):
        standing["Limits"] = " ".join(broken).removesuffix(".")
    if isinstance(task, PostCapture):
        standing["Verified"] = verdicts.quote()
    return standing


def job(config: DictConfig) -> None:
    if config.format not in FORMATS:
        raise unknown("format", config.format, FORMATS)
    if not isinstance(config.export_anyway, bool):
        raise UserError(f"export_anyway={config.export_anyway!s:.40} is neither true nor false. Give one of those.")
    design = _design(config)
    verdicts = Verdicts.of(str(config.policy), design.digest, is_trained=bool(design.layers))
    if not config.export_anyway:
        _refuse_if_failed(verdicts)
    design = replace(design, standing=_standing(design, verdicts))
    print(export(design, config.format, output_folder(), str(config.prefix)))
