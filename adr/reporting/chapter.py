"""What the report says about the runs and the evaluations of one env, and in what order."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from adr.envs.task import REWARD, Metric, Task
from adr.evaluation.episodes import Row, trial_value
from adr.evaluation.gain import GAIN, GAIN_METRIC
from adr.evaluation.key_metrics import success_of
from adr.experiment.checks import objectives
from adr.reporting import figures, parameters, sources, tables
from adr.reporting.labels import BESIDE, Labels, names_of, refuse_merged
from adr.reporting.page import Page
from adr.reporting.pairs import pairs
from adr.reporting.run_records import EPISODE_FILES, SOURCE, Evaluation, Run, read_episodes, task_of
from adr.reporting.settings import ReportSettings
from adr.reporting.style import Style
from adr.reporting.variants import Variant, differences, find_variants
from adr.training.closing_table import AGENT_POLICIES

DRAWN_VARIANTS = 16
DRAWN_KEYS, FULLY_DRAWN_KEYS = 24, 6  # Up to the second number, keys are drawn against more than the objective.
SMALLEST_SWEEP = 3
ORDINARY_STARTS = ("none", "robustness", "verify", "optimal", "frequency")  # These suites compare with a run's results.


def _task_with_most_metrics(runs: Sequence[Run], evaluations: Sequence[Evaluation]) -> Task:
    """Return a copy of that task, which ranks only by what every run has measured."""
    problems = [run.settings.problem for run in runs] or [evaluation.record.problem for evaluation in evaluations]
    task = copy(max(map(task_of, problems), key=lambda task: len(task.metrics)))
    task.ranking = tuple(name for name in task.ranking if not any(np.isnan(run.curve[name]).any() for run in runs))
    return task


class Chapter:
    def __init__(self, runs: Sequence[Run], evaluations: Sequence[Evaluation], settings: ReportSettings) -> None:
        self.runs, self.evaluations, self.settings, self.labels = runs, evaluations, settings, Labels(settings.labels)
        self.task = _task_with_most_metrics(runs, evaluations)
        self.metrics = {metric.name: self.labels.metric(metric) for metric in (*self.task.all_metrics, GAIN_METRIC)}
        self.objective = self.metrics[objectives(runs[0].settings, self.task)[0][0] if runs else self.task.objective]
        self.unlabelled, self.choices, self.varied = find_variants(runs)
        self.variants = self.labels.variants(self.unlabelled)
        classical = (row["policy"] for run in runs for row in run.comparison if row["policy"] not in AGENT_POLICIES)
        self.other_controllers = list(dict.fromkeys([*classical, *tables.labels_of(evaluations)]))
        refuse_merged({name: self.labels.of(name) for name in self.other_controllers})
        best = {variant.label for variant in sorted(self.variants, key=self._merit, reverse=True)[:DRAWN_VARIANTS]}
        self.drawn = [variant for variant in self.variants if variant.label in best]
        self.note = f" The best {len(best)} of {len(self.variants)} variants." if len(best) < len(self.variants) else ""

    def _merit(self, variant: Variant) -> float:
        return self.objective.sign * float(np.mean([run.scores[self.objective.name] for run in variant.runs]))

    def _chosen(self, default: Sequence[str], with_gain: bool = False) -> list[Metric]:
        """Return this task's metrics among those of `metrics=`, or else `default`. Only tables of means have a gain."""
        known = {name: metric for name, metric in self.metrics.items() if with_gain or name != GAIN}
        names = [name for name in self.settings.metrics if name in known] or default
        return [known[name] for name in dict.fromkeys(names) if name in known]

    @cached_property
    def _tabulated(self) -> list[Metric]:
        return self._chosen([GAIN, *(metric.name for metric in tables.shown_metrics(self.task))], with_gain=True)

    @cached_property
    def _curve_metrics(self) -> list[Metric]:
        return self._chosen([*self.task.ranking, *tables.THESIS_METRICS, "base_reward"])

    @cached_property
    def flights(self) -> list[parameters.Flights]:
        """The episodes of the drawn variants, and of the evaluations whose starts were drawn at random."""
        flights = [parameters.Flights.of_variant(variant) for variant in self.drawn]
        for label, evaluation in zip(tables.labels_of(self.evaluations), self.evaluations, strict=True):
            if evaluation.record.suite in ORDINARY_STARTS and (evaluation.path / EPISODE_FILES["best"]).exists():
                name = self.labels.of_controller(label)
                name += " (evaluated)" if any(name == other.label for other in flights) else ""
                flights.append(parameters.Flights(name, read_episodes(evaluation.path).assign(seed=0)))
        return flights

    @cached_property
    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for flights in self.flights for name in flights.parameters(self.task)))

    def names(self) -> list[str]:
        """Return every name that `labels=` can replace."""
        return [
            *(name for variant in self.unlabelled for name in names_of(variant)),
            *self.other_controllers,
            *self.metrics,
            *self.varied,
            *self.parameter_names,
        ]

    def baseline(self) -> str | None:
        """Return the label of the variant that `baseline=` names, by its label before or after `labels=`."""
        both = zip(self.unlabelled, self.variants, strict=True)
        return next((new.label for old, new in both if self.settings.baseline in (old.label, new.label)), None)

    def _relabelled(self, rows: Sequence[Row]) -> list[Row]:
        """Apply `labels=` to the controllers that are no variant. The sources know them by their first names."""
        return [
            row | {"controller": self.labels.of_controller(row["controller"])} if _is_no_variant(row) else row
            for row in rows
        ]

    def _drawn_rows(self, rows: Sequence[Row]) -> list[Row]:
        labels = {variant.label for variant in self.drawn}
        hidden = tuple(BESIDE + variant.label for variant in self.variants if variant.label not in labels)
        return self._relabelled(
            [
                row
                for row in rows
                if row["controller"] in labels or (_is_no_variant(row) and not row["controller"].endswith(hidden))
            ]
        )

    def _table(self, name: str, rows: Sequence[Row], caption: str) -> None:
        self.page.table(name, self._relabelled(sources.beside(rows, self.variants)), caption)

    def write(self, page: Page, style: Style) -> None:
        self.page, self.style = page, style
        page.headings = {name: metric.label for name, metric in self.metrics.items()}
        columns = (*self.varied, *self.parameter_names)
        page.headings |= {name: text for name, text in self.labels.texts.items() if text and name in columns}
        if self.runs:
            matrix = tables.robustness(self.variants, self.task, False, self._tabulated) + self._comparable_rows()
            self._results(matrix)
            self._pairs()
            self._learning()
            self._robustness(matrix)
            self._sensitivity()
            self._hyperparameters()
        self._parameters()
        self._listing()

    def _comparable_rows(self) -> list[Row]:
        """Return the results of the evaluations that can stand beside the runs'."""
        rows = [row for row in tables.evaluated(self.evaluations, self._tabulated) if row["suite"] in ORDINARY_STARTS]
        return [{key: value for key, value in row.items() if key not in ("suite", "folder")} for row in rows]

    def _results(self, matrix: Sequence[Row]) -> None:
        varied, differing = self.choices + self.varied, differences(self.variants)
        implied = [key for key in dict.fromkeys(row["key"] for row in differing) if key not in varied]
        also = f" With that, these differ too: {', '.join(implied)}." if implied else ""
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
        ranked = list(dict.fromkeys([*self.task.ranking, REWARD.name]))
        default = self.metrics[ranked[-2]] if self.objective.is_rate and len(ranked) > 1 else self.objective
        # An episode's rate is 0 or 1, which makes no distribution worth drawing.
        shown = [metric for metric in self._chosen([default.name]) if not metric.is_rate] or [default]
        caption = "The best policies' episodes, with the least, the median and the greatest." + self.note
        self.page.figure("episodes", figures.violins(self.style, self.drawn, shown), caption)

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
            f"it on the same episodes by {', then '.join(self.metrics[name].label for name in self.task.ranking)}. "
            "Times include start-up and evaluation.",
        )

        def draw(name: str, variants: Sequence[Variant], caption: str, extremes: bool = False) -> None:
            figure = figures.learning_curves(self.style, variants, self._curve_metrics, extremes)
            caption += " Forty evaluations or more are smoothed over ten. The broken line is the baseline."
            self.page.figure(name, figure, caption + self.note)

        draw("learning_curves", self.drawn, "Means over seeds with 95% bands.")
        if any(len(each.runs) > 1 or len(each.runs[0].curve["step"]) >= 4 * figures.SMOOTHED for each in self.drawn):
            caption = "Means over seeds, between the worst and the best evaluation of any run."
            draw("learning_curves_range", self.drawn, caption, extremes=True)
        success = success_of(self.task)
        kept = [replace(each, runs=[run for run in each.runs if run.always_succeeded(success)]) for each in self.drawn]
        if 0 < sum(len(each.runs) for each in kept) < sum(len(each.runs) for each in self.drawn):
            draw("learning_curves_filtered", [each for each in kept if each.runs], "The filtered runs, with 95% bands.")
        rows = tables.compute(self.variants, self.task)
        figure = figures.compute_bars(self.style, self._drawn_rows(rows))
        self.page.figure("compute", figure, "Compute time." + self.note)
        caption = "Times to pass are over the runs that passed."
        self.page.table("compute", sources.beside_compute(rows, self.variants), caption)

    def _robustness(self, matrix: list[Row]) -> None:
        success = success_of(self.task)
        filters = not all(run.always_succeeded(success) for run in self.runs)
        self.page.section(
            "Robustness",
            "Filtered results keep the runs in which every episode of some evaluation succeeded."
            + ("" if filters else " Here that is every run."),
        )
        views = {"unfiltered": matrix}
        if success:
            views["filtered"] = (
                tables.robustness(self.variants, self.task, True, self._tabulated) if filters else matrix
            )
        for name, rows in views.items():
            drawn = self._drawn_rows(rows)
            has_agents = any(row["policy"] != "classical" for row in drawn)
            is_new = name == "unfiltered" or filters
            metrics = self._chosen([(success or self.objective).name])
            metrics = [metric for metric in metrics if metric in self._tabulated]
            if is_new and has_agents and len({row["perturbation"] for row in drawn}) > 1:
                for metric in metrics:
                    stem = f"robustness_{name}_{metric.name}" if len(metrics) > 1 else f"robustness_{name}"
                    figure = figures.robustness_matrix(self.style, drawn, metric)
                    self.page.figure(stem, figure, f"Best and final policies, {name}." + self.note)
            if rows:
                self._table(f"robustness_{name}", rows, f"Under every perturbation, {name}.")

    def _sensitivity(self) -> None:
        metrics = self._chosen([metric.name for metric in tables.shown_metrics(self.task)])
        success = success_of(self.task)
        filters = not all(run.always_succeeded(success) for run in self.runs)
        views = {"sensitivity": ("best", False), "sensitivity_final": ("final", False)}
        if filters:
            views |= {"sensitivity_filtered": ("best", True), "sensitivity_final_filtered": ("final", True)}
        for name, (policy, filtered) in views.items():
            rows = tables.sensitivity(self.variants, metrics, self.baseline(), policy, success if filtered else None)
            if not rows:
                continue
            if name == "sensitivity":
                bases = "; ".join(dict.fromkeys(row["baseline"] for row in rows))
                self.page.section("Sensitivity", f"Against the baseline ({bases}). A baseline of zero gives no bar.")
            drawn = self._drawn_rows(rows)
            which = f"The {policy} policies of the filtered runs" if filtered else f"The {policy} policies"
            changed = [m for m in self._curve_metrics if any(abs(row.get(f"{m.name}_percent", 0)) > 0 for row in drawn)]
            if changed:
                caption = f"{which}: the change, with the deviation over runs." + self.note
                self.page.figure(name, figures.sensitivity_bars(self.style, drawn, changed), caption)
            self._table(name, rows, f"{which}: the change in percent.")

    def _hyperparameters(self) -> None:
        swept, objective = [key for key in self.varied if not key.startswith(SOURCE)], self.objective
        if not swept or len(self.variants) < SMALLEST_SWEEP:
            return
        self.page.section(
            "Hyperparameters", f"{objective.label} of each run's best policy. Few runs give a rough picture only."
        )
        rows = tables.importance(self.runs, swept, objective)
        keys = [row["key"] for row in rows][:DRAWN_KEYS] or swept[:DRAWN_KEYS]
        metrics = self._chosen([objective.name, *tables.THESIS_METRICS[1:]])
        fits = tables.fits(self.runs, swept, metrics)
        drawn = metrics if len(keys) <= FULLY_DRAWN_KEYS else metrics[:1]
        figure = figures.hyperparameter_scatter(self.style, self.runs, keys, drawn, fits)
        caption = "One point for each run, and the straight line that fits them best."
        self.page.figure("hyperparameters", figure, caption)
        if fits:
            self.page.table("fits", fits, "Each metric against each numeric key.")
        if rows:
            caption = "Importance for reaching the best third (PED-ANOVA)."
            self.page.figure("importance", figures.importance_bars(self.style, rows), caption)
            self.page.table("importance", rows, "Importance.")
        ranked = sorted(self.runs, key=lambda run: trial_value(run.scores, objective.name, objective.sign, self.task))
        trials = [
            {"run": run.place, objective.name: run.scores[objective.name]}
            | {key: str(run.keys.get(key)) for key in self.varied}
            for run in ranked
        ]
        self.page.table("trials", trials, "Every run, best first.")

    def _parameters(self) -> None:
        if not (varied := parameters.varied_parameters(self.flights, self.task)):
            return
        self.page.section(
            "Starts and drawn models",
            f"against=NAME plots the metrics against any of these: {', '.join(varied)}. "
            "Its intervals hold for these very policies, and count a start that they share once.",
        )
        metrics = self._chosen([*self.task.ranking, self.objective.name])
        for name in dict.fromkeys(self.settings.against):
            if name in varied and (rows := parameters.binned(self.flights, name, metrics, self.settings.under)):
                under = ", ".join(dict.fromkeys(row["perturbation"] for row in rows))
                caption = f"Means in bins of {name}, with 95% intervals. Perturbation: {under}." + self.note
                drawn = {row["controller"] for row in rows}
                if missing := [each.label for each in self.flights if each.label not in drawn]:
                    caption += f" These have no such episodes: {'; '.join(missing)}."
                self.page.figure(f"against_{name}", figures.against_parameter(self.style, rows, name, metrics), caption)
                self.page.table(f"against_{name}", rows, f"The bins of {name}, each with its mean and its range.")
        if rows := tables.correlations(self.variants, self._chosen([metric.name for metric in self.task.metrics])):
            caption = "Correlation of each metric with each initial condition. A dash marks what never changed."
            self.page.table("correlations", rows, caption)

    def _listing(self) -> None:
        if self.runs:
            self.page.section("Runs", "")
            rows = [
                {"name": run.settings.name, "folder": run.place, "variant": variant.label}
                for variant in self.variants
                for run in variant.runs
            ]
            self.page.table("runs", rows, "The runs.")
        if self.evaluations:
            self.page.section(
                "Evaluations", "Each flew its own starts. Those of worst_case were chosen to be the hardest."
            )
            rows = self._relabelled(tables.evaluated(self.evaluations, self._tabulated))
            self.page.table("evaluations", rows, "Every evaluation.")


def _is_no_variant(row: Row) -> bool:
    return row.get("policy") in ("classical", tables.EVALUATED)
