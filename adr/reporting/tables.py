"""The report's numbers."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from adr.envs.task import Metric, Task
from adr.evaluation.episodes import Row, rank, trial_value
from adr.evaluation.gain import GAIN, GAIN_METRIC
from adr.evaluation.key_metrics import headline_metrics, success_of
from adr.evaluation.statistics import binomial_interval, rate_interval, runs_interval
from adr.reporting.labels import BESIDE
from adr.reporting.run_records import Evaluation, Run, all_numbers, task_of, wants_log_scale
from adr.reporting.variants import HEAD_STARTS, Variant
from adr.training.closing_table import AGENT_POLICIES

EVALUATED = "evaluated"
THESIS_METRICS = ("converged", "reward", "settling_time_s", "axis_effort_nms", "final_angle_deg")
EARLY_STEPS = 100_000  # The thesis compares rewards at this step.


def named(task: Task, names: Sequence[str]) -> list[Metric]:
    """Return those of the named metrics that the task has."""
    known = {metric.name: metric for metric in task.all_metrics}
    return [known[name] for name in dict.fromkeys(names) if name in known]


def shown_metrics(task: Task) -> list[Metric]:
    return named(task, [*(metric.name for metric in headline_metrics(task)), *THESIS_METRICS, "base_reward"])


def _summary(flown: Sequence[tuple[int, Row]], metrics: Sequence[Metric]) -> Row:
    """Average rows of comparison.csv that differ only in their seed. Each comes with the seed that drew its starts."""
    results = [row for _, row in flown]
    starts = round(sum({seed: row["episodes"] for seed, row in flown}.values()))
    summary: Row = {"runs": len(results)}
    for metric in (metric for metric in metrics if all(metric.name in row for row in results)):
        name, values = metric.name, np.array([row[metric.name] for row in results])
        if metric.is_rate:
            low, high = rate_interval(values, starts)
        else:
            deviation = np.sqrt(np.mean([row.get(f"{name}_std", 0.0) ** 2 for row in results]))
            low, high = runs_interval(values, deviation, starts)
        summary |= {name: values.mean(), f"{name}_low": float(low), f"{name}_high": float(high)}
        if metric.is_rate and not np.isnan(values.mean()):
            low, high = binomial_interval(values.mean() * starts, starts)
            summary |= {f"{name}_exact_low": low, f"{name}_exact_high": high}
    return summary


def _flown(runs: Sequence[Run]) -> dict[tuple[str, str], list[tuple[int, Row]]]:
    """Return the runs' rows by policy and perturbation, with the seeds of their starts."""
    cells = defaultdict(list)
    for run in runs:
        for row in run.comparison:
            cells[row["policy"], row["perturbation"]].append((run.settings.closing_seed, row))
    return cells


def _same_flights(one: tuple[Variant, dict[int, Row]], other: tuple[Variant, dict[int, Row]]) -> bool:
    """Tell whether a classical controller met the same problem beside two variants. Shared starts show it directly."""
    if shared := one[1].keys() & other[1].keys():
        return all(np.isclose(one[1][seed]["reward"], other[1][seed]["reward"]) for seed in shared)
    return one[0].plant == other[0].plant


def _classical(variants: Sequence[Variant], metrics: Sequence[Metric]) -> list[Row]:
    """Count the same episodes once. A controller that met several problems gets a row for each."""
    problems: dict[tuple[str, str], list[tuple[Variant, dict[int, Row]]]] = defaultdict(list)
    for variant in variants:
        for (name, perturbation), flown in _flown(variant.runs).items():
            if name not in AGENT_POLICIES:
                known, flights = problems[name, perturbation], (variant, dict(flown))
                if same := next((other for other in known if _same_flights(flights, other)), None):
                    same[1].update(flown)
                else:
                    known.append(flights)
    return [
        {
            "controller": f"{name}{BESIDE}{variant.label}" if len(known) > 1 else name,
            "policy": "classical",
            "perturbation": perturbation,
            **_summary(list(rows.items()), metrics),
        }
        for (name, perturbation), known in problems.items()
        for variant, rows in known
    ]


def robustness(variants: Sequence[Variant], task: Task, filtered: bool, metrics: Sequence[Metric] = ()) -> list[Row]:
    """Return a row for each controller and perturbation, by default with the task's usual metrics.

    Filtered results keep the runs whose every episode succeeded at some evaluation.
    """
    metrics = metrics or [GAIN_METRIC, *shown_metrics(task)]
    success, rows = success_of(task) if filtered else None, []
    for variant in variants:
        cells = _flown([run for run in variant.runs if run.always_succeeded(success)])
        for (policy, perturbation), flown in cells.items():
            if policy in AGENT_POLICIES:
                row = {"controller": variant.label, "policy": policy, "perturbation": perturbation}
                row |= _summary(flown, metrics)
                rows.append(row | _against_pd(row, cells.get(("pd", perturbation), []), task))
    return rows + _classical(variants, metrics)


def _against_pd(row: Row, flown: Sequence[tuple[int, Row]], task: Task) -> Row:
    """Name the metrics in which an agent matches or beats the published controller, as the thesis's tables do."""
    metrics = named(task, [name for name in THESIS_METRICS if name in row])
    if not (flown and metrics):
        return {}
    theirs = {metric.name: np.mean([pd_row[metric.name] for _, pd_row in flown]) for metric in metrics}
    better = (metric.name for metric in metrics if metric.sign * (row[metric.name] - theirs[metric.name]) >= 0)
    return {"as_good_as_pd_in": ", ".join(better) or "none"}


def labels_of(evaluations: Sequence[Evaluation]) -> list[str]:
    """Name each evaluation by its controller, and by its folder too where two have the same controller."""
    names = [evaluation.record.controller for evaluation in evaluations]
    return [
        f"{name} ({evaluation.place[-40:]})" if names.count(name) > 1 else name
        for name, evaluation in zip(names, evaluations, strict=True)
    ]


def evaluated(evaluations: Sequence[Evaluation], metrics: Sequence[Metric]) -> list[Row]:
    """Return the evaluations' results in the form that `robustness` gives them."""
    rows = []
    for label, evaluation in zip(labels_of(evaluations), evaluations, strict=True):
        for row in evaluation.results:
            condition = row["perturbation"] + (f" × {float(row['factor']):.3g}" if "factor" in row else "")
            leading = {"controller": label, "policy": EVALUATED, "perturbation": condition}
            origin = {"suite": evaluation.record.suite, "folder": evaluation.place}
            values = {metric.name: np.nan for metric in metrics if metric.name != GAIN} | row
            rows.append(leading | _summary([(0, values)], metrics) | origin)
    return rows


def headline(matrix: Sequence[Row], variants: Sequence[Variant]) -> list[Row]:
    """Keep each variant under what it trained on, and the classical controllers under the same."""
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
    """Return the index of the first evaluation that outranks the classical baseline on the same episodes."""
    if not run.baseline:
        return None
    bar = rank(next(iter(run.baseline.values())), task.ranking, task.all_metrics)
    keys = zip(*rank(run.curve, task.ranking, task.all_metrics), strict=True)  # type: ignore[call-overload]
    trained = run.curve["step"] > run.learns_from_step
    return next((index for index, key in enumerate(keys) if key > bar and trained[index]), None)


def _steps_to_pass_pd(run: Run) -> list[float]:
    """Apply the thesis's rule, by which a run passes when it first gets more reward than the published controller."""
    bar = run.classical.get("pd", {}).get("reward", np.inf)
    return list(run.curve["step"][(run.curve["reward"] > bar) & (run.curve["step"] > run.learns_from_step)][:1])


def _early_reward(run: Run) -> list[float]:
    """Return the reward at the evaluation nearest to 100,000 steps, if one is within a twentieth of that."""
    nearest = np.abs(run.curve["step"] - EARLY_STEPS).argmin()
    is_near = abs(run.curve["step"][nearest] - EARLY_STEPS) <= EARLY_STEPS / 20
    return [run.curve["reward"][nearest]] if is_near else []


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
            "periods": [run.curve["periods"][-1] for run in variant.runs],
            "periods_to_pass": [run.curve["periods"][index] for run, index in passed],
            "steps_to_pass_pd": [steps for run in variant.runs for steps in _steps_to_pass_pd(run)],
            "reward_at_100k": [reward for run in variant.runs for reward in _early_reward(run)],
        }
        row: Row = {"controller": variant.label, "runs": len(variant.runs), "runs_that_passed": len(passed)}
        row |= {"runs_with_the_law_only": count} if (count := sum(run.law_only for run in variant.runs)) else {}
        for name, values in samples.items():
            low, high = runs_interval(np.array(values)) if len(values) > 1 else (np.nan, np.nan)
            low = low if name == "reward_at_100k" else np.maximum(low, 0)
            row |= {name: np.mean(values) if values else np.nan, f"{name}_low": low, f"{name}_high": high}
        rows.append(row)
    return rows


def _baselines(variants: Sequence[Variant], chosen: str | None) -> dict[str, Variant]:
    """Give each variant the plainest one with the same agent, or the first agent where only the agent varied."""

    def plainness(variant: Variant) -> tuple[Any, ...]:
        keys = variant.keys
        unusual = (keys["perturb"] != "none", keys["observation"] != keys["env.default_observation"])
        has_head_start = any(keys[key] for key in HEAD_STARTS)
        return variant.label != chosen, variant.departures, *unusual, has_head_start, len(variant.methods)

    by_agent = defaultdict(list)
    for variant in variants:
        by_agent[variant.keys["agent"]].append(variant)
    if chosen or len(by_agent) == len(variants):
        by_agent = defaultdict(list, {"": list(variants)})
    plainest = [(min(family, key=plainness), family) for family in by_agent.values()]
    return {variant.label: base for base, family in plainest for variant in family if variant is not base}


def _values(variant: Variant, metrics: Sequence[Metric], policy: str, success: Metric | None) -> dict[str, np.ndarray]:
    values, runs = defaultdict(list), (run for run in variant.runs if run.always_succeeded(success))
    for row in (row for run in runs for row in run.comparison if row["policy"] == policy):
        values[row["perturbation"]].append([row[metric.name] for metric in metrics])
    return {perturbation: np.array(rows) for perturbation, rows in values.items()}


def sensitivity(
    variants: Sequence[Variant], metrics: Sequence[Metric], baseline: str | None, policy: str, success: Metric | None
) -> list[Row]:
    """Return (variant − baseline)/|baseline| in percent, with the variant's deviation over runs on the same scale.

    With a `success` metric, only the filtered runs count.
    """
    bases, rows = _baselines(variants, baseline), []
    for variant in (variant for variant in variants if variant.label in bases):
        reference = _values(bases[variant.label], metrics, policy, success)
        for perturbation, values in _values(variant, metrics, policy, success).items():
            if perturbation in reference:
                base = reference[perturbation].mean(axis=0)
                percent = 100 / np.where(base == 0, np.nan, np.abs(base))
                spread = values.std(axis=0, ddof=1) if len(values) > 1 else np.full(len(metrics), np.nan)
                row = {
                    "controller": variant.label,
                    "baseline": bases[variant.label].label,
                    "policy": policy,
                    "perturbation": perturbation,
                }
                for metric, change, deviation in zip(
                    metrics, (values.mean(axis=0) - base) * percent, spread * percent, strict=True
                ):
                    row |= {f"{metric.name}_percent": change, f"{metric.name}_percent_std": deviation}
                rows.append(row)
    return rows


def fits(runs: Sequence[Run], keys: Sequence[str], metrics: Sequence[Metric]) -> list[Row]:
    """Fit a line to each metric against each numeric key, or against its logarithm where the key spans widely."""
    rows = []
    for key in keys:
        if all_numbers(values := [run.keys.get(key) for run in runs]) and len(set(values)) > 2:
            x = np.log10(np.array(values, float)) if (log := wants_log_scale(values)) else np.array(values, float)
            for metric in metrics:
                if np.ptp(y := np.array([run.scores[metric.name] for run in runs])) > 0:
                    slope, intercept = np.polyfit(x, y, 1)
                    line = {"slope": slope, "intercept": intercept, "r2": np.corrcoef(x, y)[0, 1] ** 2}
                    rows.append({"key": key, "scale": "log10" if log else "linear", "metric": metric.name} | line)
    return rows


def importance(runs: Sequence[Run], keys: Sequence[str], objective: Metric) -> list[Row]:
    """Return how much each key matters for being among the best third of the runs, by Optuna's PED-ANOVA."""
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
        value = trial_value(run.scores, objective.name, objective.sign, task)
        study.add_trial(optuna.trial.create_trial(params=chosen, distributions=space, value=value))
    evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=1 / 3)
    shares = optuna.importance.get_param_importances(study, evaluator=evaluator)
    return [{"key": key, "importance": share} for key, share in shares.items()]


def correlations(variants: Sequence[Variant], metrics: Sequence[Metric]) -> list[Row]:
    """Correlate the metrics with those of the episodes' initial conditions that vary."""
    names, rows = [metric.name for metric in metrics], []
    for variant in variants:
        episodes = pd.concat([run.episodes for run in variant.runs])
        conditions = [name for name in episodes if name.startswith("initial_") and episodes[name].nunique() > 1]
        matrix = episodes.reindex(columns=conditions + names).corr()
        rows += [
            {"controller": variant.label, "condition": name, **matrix.loc[name, names].to_dict()} for name in conditions
        ]
    return rows
