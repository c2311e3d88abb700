"""The report's numbers. Intervals over runs are seeded bootstraps; those on rates are also exact over episodes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from adr.envs.task import Metric, Task
from adr.evaluation.episodes import Row, rank, trial_value
from adr.evaluation.gain import GAIN, GAIN_METRIC
from adr.evaluation.statistics import binomial_interval, bootstrap_interval
from adr.evaluation.trials import headline_metrics, success_of
from adr.reporting.run_records import HEAD_STARTS, Evaluation, Run, Variant, all_numbers, task_of, wants_log_scale

AGENT_POLICIES, EVALUATED = ("best", "final"), "evaluated"


def _summary(results: Sequence[Row], task: Task) -> Row:
    """Over the rows of comparison.csv that differ only in their seed."""
    metrics = [GAIN_METRIC] * all(GAIN in row for row in results) + headline_metrics(task)
    values = np.array([[row[metric.name] for metric in metrics] for row in results])
    bounds = bootstrap_interval(values) if len(results) > 1 else np.full((2, len(metrics)), np.nan)
    summary: Row = {"runs": len(results)}
    for metric, mean, low, high in zip(metrics, values.mean(axis=0), *bounds, strict=True):
        summary |= {metric.name: mean, f"{metric.name}_low": low, f"{metric.name}_high": high}
        if metric.is_rate and not np.isnan(mean):
            successes = round(sum(row[metric.name] * row["episodes"] for row in results))
            low, high = binomial_interval(successes, round(sum(row["episodes"] for row in results)))
            summary |= {f"{metric.name}_exact_low": low, f"{metric.name}_exact_high": high}
    return summary


def robustness(variants: Sequence[Variant], task: Task, filtered: bool) -> list[Row]:
    """Filtered results keep the runs whose every episode succeeded at some evaluation."""
    success, cells = success_of(task), defaultdict(list)
    classical: dict[tuple[str, str, str], dict[Any, Row]] = defaultdict(dict)
    for variant in variants:
        for run in variant.runs:
            for row in run.comparison:
                if row["policy"] not in AGENT_POLICIES:  # runs of one seed fly the same episodes: count those once
                    classical[row["policy"], "classical", row["perturbation"]][run.settings.seed, row["reward"]] = row
                elif not (filtered and success and run.curve[success.name].max() < 1):
                    cells[variant.label, row["policy"], row["perturbation"]].append(row)
    everything = cells | {key: list(rows.values()) for key, rows in classical.items()}
    return [
        {"controller": label, "policy": policy, "perturbation": perturbation, **_summary(rows, task)}
        for (label, policy, perturbation), rows in everything.items()
    ]


def evaluated(evaluations: Sequence[Evaluation], task: Task) -> list[Row]:
    """In the form of `robustness`. Equal names get their folders."""
    names, rows = [own.record.controller for own in evaluations], []
    for own in evaluations:
        label = own.record.controller + f" ({own.place[-40:]})" * (names.count(own.record.controller) > 1)
        for row in own.results:
            condition = row["perturbation"] + (f" × {float(row['factor']):.3g}" if "factor" in row else "")
            named = {"controller": label, "policy": EVALUATED, "perturbation": condition}
            values = dict.fromkeys((metric.name for metric in task.all_metrics), np.nan) | row
            rows.append(named | _summary([values], task) | {"suite": own.record.suite, "folder": own.place})
    return rows


def headline(matrix: Sequence[Row], variants: Sequence[Variant]) -> list[Row]:
    """Each variant under what it trained on, and the classical controllers under the same."""
    trained = {variant.label: variant.keys["perturb"] for variant in variants}
    wanted = set(trained.values())
    return [
        row
        for row in matrix
        if (
            row["perturbation"] in wanted
            if row["policy"] not in AGENT_POLICIES
            else row["perturbation"] == trained[row["controller"]]
        )
    ]


def first_pass(run: Run, task: Task) -> int | None:
    """The first evaluation that outranks the classical baseline on the same episodes."""
    if not run.baseline:
        return None
    bar = rank(next(iter(run.baseline.values())), task.ranking, task.all_metrics)
    keys = zip(*rank(run.curve, task.ranking, task.all_metrics), strict=True)  # type: ignore[call-overload]
    return next((index for index, key in enumerate(keys) if key > bar), None)


def compute(variants: Sequence[Variant], task: Task) -> list[Row]:
    rows = []
    for variant in variants:
        passed = [(run, index) for run in variant.runs if (index := first_pass(run, task)) is not None]
        samples = {
            "steps": [run.curve["step"][-1] for run in variant.runs],
            "wall_time_s": [run.curve["wall_time_s"][-1] for run in variant.runs],
            "steps_per_s": [run.curve["step"][-1] / run.curve["wall_time_s"][-1] for run in variant.runs],
            "steps_to_pass": [run.curve["step"][index] for run, index in passed],
            "time_to_pass_s": [run.curve["wall_time_s"][index] for run, index in passed],
        }
        row: Row = {"controller": variant.label, "runs": len(variant.runs), "runs_that_passed": len(passed)}
        for name, values in samples.items():
            low, high = bootstrap_interval(np.array(values)) if len(values) > 1 else (np.nan, np.nan)
            row |= {name: np.mean(values) if values else np.nan, f"{name}_low": low, f"{name}_high": high}
        rows.append(row)
    return rows


def _baselines(variants: Sequence[Variant], named: str | None) -> dict[str, Variant]:
    """For each variant, the plainest one with the same agent; or the first agent, where only the agent varied."""

    def plainness(variant: Variant) -> tuple[Any, ...]:
        keys = variant.keys
        unusual = (keys["perturb"] != "none", keys["observation"] != keys["env.default_observation"])
        return variant.label != named, variant.departures, *unusual, any(keys[key] for key in HEAD_STARTS)

    by_agent = defaultdict(list)
    for variant in variants:
        by_agent[variant.keys["agent"]].append(variant)
    if named or len(by_agent) == len(variants):
        by_agent = defaultdict(list, {"": list(variants)})
    plainest = [(min(family, key=plainness), family) for family in by_agent.values()]
    return {variant.label: base for base, family in plainest for variant in family if variant is not base}


def _best_values(variant: Variant, metrics: Sequence[Metric]) -> dict[str, np.ndarray]:
    values = defaultdict(list)
    for row in (row for run in variant.runs for row in run.comparison if row["policy"] == "best"):
        values[row["perturbation"]].append([row[metric.name] for metric in metrics])
    return {perturbation: np.array(rows) for perturbation, rows in values.items()}


def sensitivity(variants: Sequence[Variant], task: Task, baseline: str | None) -> list[Row]:
    """(variant − baseline)/|baseline| in percent, with the variant's deviation over runs scaled the same way."""
    metrics, bases, rows = headline_metrics(task), _baselines(variants, baseline), []
    for variant in (variant for variant in variants if variant.label in bases):
        reference = _best_values(bases[variant.label], metrics)
        for perturbation, values in _best_values(variant, metrics).items():
            if perturbation in reference:
                base = reference[perturbation].mean(axis=0)
                percent = 100 / np.where(base == 0, np.nan, np.abs(base))
                spread = values.std(axis=0, ddof=1) if len(values) > 1 else np.full(len(metrics), np.nan)
                row = {
                    "controller": variant.label,
                    "baseline": bases[variant.label].label,
                    "perturbation": perturbation,
                }
                for metric, change, deviation in zip(
                    metrics, (values.mean(axis=0) - base) * percent, spread * percent, strict=True
                ):
                    row |= {f"{metric.name}_percent": change, f"{metric.name}_percent_std": deviation}
                rows.append(row)
    return rows


def importance(runs: Sequence[Run], keys: Sequence[str], objective: Metric) -> list[Row]:
    """Optuna's PED-ANOVA: how much each key matters for being among the best third of the runs."""
    import optuna
    from optuna.distributions import CategoricalDistribution, FloatDistribution

    space: dict[str, Any] = {}
    for key in keys:
        values: list[Any] = [run.keys.get(key) for run in runs]
        if all_numbers(values) and len(set(values)) > 4:
            space[key] = FloatDistribution(min(values), max(values), log=wants_log_scale(values))
        else:
            space[key] = CategoricalDistribution(list(dict.fromkeys(values)))
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, task = optuna.create_study(), task_of(runs[0].settings.problem)
    for run in runs:
        chosen = {key: run.keys.get(key) for key in keys}
        value = trial_value(run.own, objective.name, objective.sign, task)
        study.add_trial(optuna.trial.create_trial(params=chosen, distributions=space, value=value))
    evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=1 / 3)
    shares = optuna.importance.get_param_importances(study, evaluator=evaluator)
    return [{"key": key, "importance": share} for key, share in shares.items()]


def correlations(variants: Sequence[Variant], task: Task) -> list[Row]:
    """Of the metrics with the episodes' initial conditions, where the task records those."""
    names, rows = [metric.name for metric in task.metrics], []
    for variant in variants:
        conditions = [name for name in variant.runs[0].episodes if name.startswith("initial_")]
        if conditions:
            matrix = pd.concat([run.episodes for run in variant.runs])[conditions + names].corr()
            rows += [
                {"controller": variant.label, "condition": c, **matrix.loc[c, names].to_dict()} for c in conditions
            ]
    return rows
