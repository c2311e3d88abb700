"""What the report says, and in what order."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from adr.envs.problem import Problem
from adr.envs.task import REWARD, Metric, Task
from adr.errors import unknown
from adr.evaluation.episodes import Row, trial_value
from adr.evaluation.gain import GAIN_METRIC
from adr.evaluation.key_metrics import success_of
from adr.reporting import figures, sources, tables
from adr.reporting.page import Page
from adr.reporting.pairs import pairs
from adr.reporting.run_records import SOURCE, Evaluation, Run, read_runs, task_of
from adr.reporting.variants import Variant, differences, find_variants, without_repeats

DRAWN_VARIANTS = 16
DRAWN_KEYS, FULLY_DRAWN_KEYS = 24, 6  # with the objective alone; with each of the thesis's metrics
SMALLEST_SWEEP = 3
ORDINARY_STARTS = ("none", "robustness", "verify", "optimal", "frequency")  # suites whose results compare with a run's


def _beside_the_runs(evaluations: Sequence[Evaluation], task: Task) -> list[Row]:
    rows = [row for row in tables.evaluated(evaluations, task) if row["suite"] in ORDINARY_STARTS]
    return [{key: value for key, value in row.items() if key not in ("suite", "folder")} for row in rows]


def _write_evaluations(page: Page, evaluations: Sequence[Evaluation]) -> None:
    task = max((task_of(own.record.problem) for own in evaluations), key=lambda task: len(task.metrics))
    page.labels = {metric.name: metric.label for metric in (*task.all_metrics, GAIN_METRIC)}
    page.section("Evaluations", "Each flew its own starts. Those of worst_case were chosen to be the hardest.")
    page.table("evaluations", tables.evaluated(evaluations, task), "Every evaluation.")


def _env_of(problem: Problem) -> str:
    return str(problem.env.get("id") or problem.env["name"])


class Chapter:
    """The runs of one env."""

    def __init__(self, page: Page, runs: Sequence[Run], evaluations: Sequence[Evaluation]) -> None:
        self.page, self.runs, self.evaluations = page, runs, evaluations
        self.task: Task = copy(max((task_of(run.settings.problem) for run in runs), key=lambda task: len(task.metrics)))
        self.task.ranking = tuple(
            name for name in self.task.ranking if not any(np.isnan(run.curve[name]).any() for run in runs)
        )
        self.labels = {metric.name: metric.label for metric in (*self.task.all_metrics, GAIN_METRIC)}
        by_name = {metric.name: metric for metric in self.task.all_metrics}
        self.objective = by_name[(runs[0].settings.objectives or [self.task.objective])[0]]
        self.key_metrics: list[Metric] = [by_name[name] for name in dict.fromkeys([*self.task.ranking, REWARD.name])]
        self.curve_metrics = tables.named(self.task, [*self.task.ranking, *tables.THESIS_METRICS, "base_reward"])
        self.variants, self.choices, self.tuned = find_variants(runs)
        best = sorted(self.variants, key=self._merit, reverse=True)[:DRAWN_VARIANTS]
        self.drawn = [variant for variant in self.variants if any(variant is other for other in best)]
        self.note = f" The best {len(best)} of {len(self.variants)} variants." if len(best) < len(self.variants) else ""

    def _merit(self, variant: Variant) -> float:
        return self.objective.sign * float(np.mean([run.own[self.objective.name] for run in variant.runs]))

    def _drawn_rows(self, rows: Sequence[Row]) -> list[Row]:
        labels = {variant.label for variant in self.drawn}
        hidden = tuple(tables.BESIDE + variant.label for variant in self.variants if variant.label not in labels)
        return [
            row
            for row in rows
            if row["controller"] in labels
            or (row.get("policy") in ("classical", tables.EVALUATED) and not row["controller"].endswith(hidden))
        ]

    def write(self, baseline: str | None) -> None:
        self.page.labels = self.labels
        matrix, varied = tables.robustness(self.variants, self.task, filtered=False), self.choices + self.tuned
        matrix += _beside_the_runs(self.evaluations, self.task)
        differing = differences(self.variants)
        implied = [key for key in dict.fromkeys(row["key"] for row in differing) if key not in varied]
        also = f" With that, these differ too: {', '.join(implied)}." * bool(implied)
        self.page.section(
            "Results",
            f"What varied, besides the seed: {', '.join(varied) or 'nothing'}.{also} "
            "Every figure is a mean over runs, on starts that neither trained nor selected a policy. "
            "Brackets are 95% intervals for the mean over all seeds and starts, and need two runs or more. "
            "A rate's exact interval holds for these very policies, and counts a start that they share once. "
            "A published value is the source's, from its own recipe, which is ours only under recipe=published.",
        )
        self._table("results", tables.headline(matrix, self.variants), "Each variant under its own perturbation.")
        if differing:
            self.page.table("differences", differing, "Every key that differs between the variants.")
        shown = self.key_metrics[-2] if self.objective.is_rate and len(self.key_metrics) > 1 else self.objective
        caption = "The best policies' episodes, with the least, the median and the greatest." + self.note
        self.page.figure("episodes", figures.violins(self.drawn, shown), caption)
        self._pairs()
        self._learning()
        self._robustness(matrix)
        self._sensitivity(baseline)
        self._hyperparameters()
        if rows := tables.correlations(self.variants, self.task):
            self.page.section("Initial conditions", "A dash marks a quantity that never changed.")
            self.page.table("correlations", rows, "Correlation of each metric with each initial condition.")
        listing = [
            {"name": run.settings.name, "folder": run.place, "variant": v.label}
            for v in self.variants
            for run in v.runs
        ]
        self.page.table("runs", listing, "The runs.")

    def _table(self, name: str, rows: Sequence[Row], caption: str) -> None:
        self.page.table(name, sources.beside(rows, self.variants), caption)

    def _pairs(self) -> None:
        if rows := pairs(self.variants, self.task, self.choices):
            self.page.section(
                "Agents in pairs",
                "How likely a run of the first is to outrank a run of the second on the same episode. A tie counts as "
                "a half, so an interval that holds 0.5 shows no difference. It needs two runs of each, or more.",
            )
            self.page.table("pairs", rows, "The probability of improvement, with its 95% interval.")

    def _learning(self) -> None:
        self.page.section(
            "Learning",
            "The baseline is the law that the agent steers, or else the best classical controller with its estimator. "
            "A run passes it at the first evaluation after an update that outranks "
            f"it on the same episodes by {', then '.join(self.labels[name] for name in self.task.ranking)}. "
            "Times include start-up and evaluation.",
        )
        shared = " Forty evaluations or more are smoothed over ten. The broken line is the baseline." + self.note
        success = success_of(self.task)
        kept = [replace(own, runs=[run for run in own.runs if run.always_succeeded(success)]) for own in self.drawn]
        views = {"": (self.drawn, False, "Means over seeds with 95% bands.")}
        if any(len(own.runs) > 1 or len(own.runs[0].curve["step"]) >= 4 * figures.SMOOTHED for own in self.drawn):
            views["_range"] = (
                self.drawn,
                True,
                "Means over seeds, between the worst and the best evaluation of any run.",
            )
        if 0 < sum(len(own.runs) for own in kept) < sum(len(own.runs) for own in self.drawn):
            views["_filtered"] = [own for own in kept if own.runs], False, "The filtered runs, with 95% bands."
        for name, (variants, extremes, caption) in views.items():
            figure = figures.learning_curves(variants, self.curve_metrics, extremes)
            self.page.figure(f"learning_curves{name}", figure, caption + shared)
        rows = tables.compute(self.variants, self.task)
        self.page.figure("compute", figures.compute_bars(self._drawn_rows(rows)), "Compute time." + self.note)
        self.page.table(
            "compute", sources.beside_compute(rows, self.variants), "Times to pass are over the runs that passed."
        )

    def _robustness(self, matrix: list[Row]) -> None:
        success = success_of(self.task)
        self.page.section(
            "Robustness", "Filtered results keep the runs in which every episode of some evaluation succeeded."
        )
        views = {"unfiltered": matrix} | (
            {"filtered": tables.robustness(self.variants, self.task, True)} if success else {}
        )
        for name, rows in ((name, rows) for name, rows in views.items() if rows):
            drawn = self._drawn_rows(rows)
            if any(row["policy"] != "classical" for row in drawn) and len({row["perturbation"] for row in drawn}) > 1:
                figure = figures.robustness_matrix(drawn, success or self.objective)
                self.page.figure(f"robustness_{name}", figure, f"Best and final policies, {name}." + self.note)
            self._table(f"robustness_{name}", rows, f"Every metric, {name}.")

    def _sensitivity(self, baseline: str | None) -> None:
        named = baseline if any(variant.label == baseline for variant in self.variants) else None
        earlier: list[Any] = []
        for policy, filtered in (("best", False), ("final", False), ("best", True), ("final", True)):
            rows = tables.sensitivity(self.variants, self.task, named, policy, filtered)
            if not rows or repr(rows) in earlier:  # the filter has left out no run
                continue
            if not earlier:
                bases = "; ".join(dict.fromkeys(row["baseline"] for row in rows))
                self.page.section("Sensitivity", f"Against the baseline ({bases}). A baseline of zero gives no bar.")
            earlier.append(repr(rows))
            name = "sensitivity" + "_final" * (policy == "final") + "_filtered" * filtered
            drawn, which = self._drawn_rows(rows), f"The {policy} policies" + " of the filtered runs" * filtered
            changed = [m for m in self.curve_metrics if any(abs(row.get(f"{m.name}_percent", 0)) > 0 for row in drawn)]
            if changed:
                caption = f"{which}: the change, with the deviation over runs." + self.note
                self.page.figure(name, figures.sensitivity_bars(drawn, changed), caption)
            self._table(name, rows, f"{which}: the change in percent.")

    def _hyperparameters(self) -> None:
        swept = [key for key in self.tuned if not key.startswith(SOURCE)]
        if not swept or len(self.variants) < SMALLEST_SWEEP:
            return
        self.page.section(
            "Hyperparameters", f"{self.objective.label} of each run's best policy. Few runs give a rough picture only."
        )
        rows = tables.importance(self.runs, swept, self.objective)
        keys = [row["key"] for row in rows][:DRAWN_KEYS] or swept[:DRAWN_KEYS]
        metrics = tables.named(self.task, [self.objective.name, *tables.THESIS_METRICS[1:]])
        fits = tables.fits(self.runs, swept, metrics)
        drawn = metrics if len(keys) <= FULLY_DRAWN_KEYS else metrics[:1]
        figure = figures.hyperparameter_scatter(self.runs, keys, drawn, fits)
        self.page.figure(
            "hyperparameters", figure, "One point for each run, and the straight line that fits them best."
        )
        if fits:
            self.page.table("fits", fits, "Each metric against each numeric key.")
        if rows:
            self.page.figure(
                "importance", figures.importance_bars(rows), "Importance for reaching the best third (PED-ANOVA)."
            )
            self.page.table("importance", rows, "Importance.")
        trials = [
            {
                "run": run.place,
                self.objective.name: run.own[self.objective.name],
                **{key: str(run.keys.get(key)) for key in self.tuned},
            }
            for run in sorted(
                self.runs, key=lambda run: trial_value(run.own, self.objective.name, self.objective.sign, self.task)
            )
        ]
        self.page.table("trials", trials, "Every run, best first.")


def write_report(root: Path, folder: Path, baseline: str | None = None) -> str:
    """Returns the lines to print."""
    runs, evaluations, left_out = read_runs(root)
    runs, repeats = without_repeats(runs)
    left_out += repeats
    page, by_env, evaluated = Page(folder), defaultdict(list), defaultdict(list)
    for run in runs:
        by_env[_env_of(run.settings)].append(run)
    for own in evaluations:
        evaluated[_env_of(own.record.problem)].append(own)
    chapters = {env: Chapter(page, members, evaluated.get(env, [])) for env, members in by_env.items()}
    labels = [variant.label for chapter in chapters.values() for variant in chapter.variants]
    if baseline is not None and baseline not in labels:
        raise unknown("baseline", baseline, labels[:20])
    if left_out:
        page.chapter("Runs left out", "")
        page.table(
            "left_out",
            left_out,
            "Runs that are unfinished, pruned, repeated or unreadable. No figure below includes them.",
        )
    for env in (envs := dict.fromkeys([*chapters, *evaluated])):
        page.chapter(f"Task: {env}", f"{env}_" if len(envs) > 1 else "")
        if env in chapters:
            chapters[env].write(baseline)
        if env in evaluated:
            _write_evaluations(page, evaluated[env])
    summary = f"{len(runs)} finished runs" + f" and {len(evaluations)} evaluations" * bool(evaluations)
    summary += f"; {len(left_out)} unfinished, pruned, repeated or unreadable." if left_out else "."
    return f"{summary}\nReport: {page.write(f'Study report: {root.resolve().name}', summary)}"
