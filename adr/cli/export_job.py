"""From a composed config to an export."""

from dataclasses import replace
from pathlib import Path

from omegaconf import DictConfig

from adr import policies
from adr.cli.launch import output_folder
from adr.cli.overrides import key_of
from adr.control.policy import Law
from adr.deploy.design import Design, no_export
from adr.deploy.export import FORMATS, export
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.errors import UserError, unknown
from adr.evaluation.episodes import EVALUATION, summarise
from adr.evaluation.limits import broken_limits
from adr.evaluation.text_tables import number
from adr.evaluation.trials import Trial
from adr.evaluation.verification.verdicts import Verdicts
from adr.experiment.problems import build_problem
from adr.own.plugins import CONTROLLER_NAME
from adr.training.verdict import RELIABLE

SCORED_EPISODES = 50
# These two name config groups, and here only choose among what ships.
RENAMED = {"env": "pretrained_env", "estimator": "classical_estimator"}


def prepare(arguments: list[str]) -> list[str]:
    return [word.replace(key_of(word), RENAMED.get(key_of(word), key_of(word)), 1) for word in arguments]


def _design(config: DictConfig) -> Design:
    if config.policy is None:
        raise UserError("Give policy=: a run folder, a policy file, pretrained, or a controller such as pd_tuned.")
    source, spacecraft = str(config.policy), config.spacecraft and str(config.spacecraft)
    if CONTROLLER_NAME.fullmatch(source) and not Path(source).exists():
        raise no_export(f"The controller {source} is Python")
    problem = build_problem(str(config.pretrained_env), estimator=config.classical_estimator, spacecraft=spacecraft)
    if saved := policies.find(source, policies.pretrained_name(problem)):
        if config.classical_estimator or (spacecraft and not saved.flies(problem)):
            raise UserError(
                "A trained policy carries its own spacecraft and estimator. Drop spacecraft= and estimator=."
            )
        return Design(saved.label, saved.digest, saved.build(), make_task(saved.problem, seed=0))
    problem = policies.ready_for(problem, source)
    policy = policies.classical(task := make_task(problem, seed=0), source)
    if not isinstance(policy, Law):
        raise UserError(f"policy={source} of env={problem.env['name']} has no export. Export a trained policy instead.")
    return Design(source, policies.classical_digest(problem, source), policy, task)


def _standing(design: Design, source: str) -> dict[str, str]:
    task = design.task
    table = Trial(task.problem, SCORED_EPISODES, (0, EVALUATION)).fly(design.policy)
    shown = [metric for metric in task.metrics if metric.name in (*task.ranking, "swing_deg")]
    scores = ", ".join(f"{metric.name} {number(table[metric.name].mean())}" for metric in shown)
    fails = any(metric.is_rate and metric.sign > 0 and table[metric.name].mean() < RELIABLE for metric in shown)
    standing = {"Scored": f"{'It FAILS: ' * fails}{scores}; means of {SCORED_EPISODES} fresh episodes"}
    if broken := broken_limits(task, summarise(table, [])):
        standing["Limits"] = " ".join(broken).removesuffix(".")
    if isinstance(task, PostCapture):
        standing["Verified"] = Verdicts.of(source, design.digest, is_trained=bool(design.layers)).quote()
    return standing


def job(config: DictConfig) -> None:
    if config.format not in FORMATS:
        raise unknown("format", config.format, FORMATS)
    design = _design(config)
    design = replace(design, standing=_standing(design, str(config.policy)))
    print(export(design, config.format, output_folder(), str(config.prefix)))
