"""The policy's episodes beside the optimum of each, as a table and a picture."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from adr.envs.task import Metric
from adr.envs.tasks.capture import PostCapture
from adr.errors import UserError
from adr.evaluation import plots
from adr.evaluation.episodes import Table, summarise, to_rows, trace
from adr.evaluation.optimal.cases import Case, cases_of
from adr.evaluation.statistics import mean_interval
from adr.evaluation.suites import Subject
from adr.evaluation.text_tables import format_table
from adr.evaluation.verification.monte_carlo import episode_options
from adr.parallel.cores import allowance
from adr.progress import advance, progress
from adr.spacecraft.failures import FAILURES

EPISODES, NAMED = 24, 20  # The first is the default. The second limits how many unsolved episodes are named.
TIME, RATIO = Metric("optimal_time_s", "Optimum (s)"), Metric("settling_over_optimal", "Settling over optimum")
PROPELLANT = Metric("optimal_propellant_kg", "Least propellant in that time (kg)")


def _solutions(task: PostCapture, cases: list[Case], table: Table) -> list[dict[str, Any]]:
    from adr.evaluation.optimal.solutions import solve

    stated, solutions = task.settings.spacecraft.model_dump_json(), []
    times_s = table["settling_time_s"] * table["converged"] * bool(task.craft.thruster_count)
    workers = Parallel(n_jobs=allowance.cores if len(cases) > 3 else 1, return_as="generator")
    with progress("Optimising", len(cases)):
        for solution in workers(delayed(solve)(stated, case, float(s)) for case, s in zip(cases, times_s, strict=True)):
            solutions.append(solution)
            advance(1)
    return solutions


def _picture(subject: Subject, episode: int, solution: dict[str, Any]) -> Figure:
    task = subject.trial.task(1)
    assert isinstance(task, PostCapture)
    metrics, flown = trace(task, subject.policy, episode_options(subject.trial, [episode]))
    shown = flown["time_s"][:, 0] <= 1.3 * max(metrics["settling_time_s"][0], solution["time_s"])
    signals = {name: values[shown, 0] for name, values in flown.items()}
    errors, torques_nm = np.degrees(solution["errors"]), np.array(solution["torques_nm"])
    time_s, (figure, axes) = np.linspace(0, solution["time_s"], len(errors) + 1), plots.grid(5)
    rate_deg_s = np.linalg.norm([signals[f"rate_{axis}_deg_s"] for axis in "xyz"], axis=0)
    limits = np.degrees([task.craft.angle_limit_rad, task.craft.rate_limit_rad_s])
    for index, (title, values) in enumerate(
        {"Error angle (°)": signals["angle_deg"], "Rate (°/s)": rate_deg_s}.items()
    ):
        axes[index].plot(signals["time_s"], values, label=plots.literal(subject.name))
        axes[index].plot(time_s, np.r_[values[0], errors[:, index]], label="optimum")
        axes[index].axhline(limits[index], label="requirement", **plots.GUIDE)
        axes[index].set(title=title, xlabel="Time (s)")
    for axis, name, planned in zip(axes[2:], "xyz", torques_nm.T, strict=True):
        axis.step(signals["time_s"], signals[f"torque_{name}_nm"])
        axis.stairs(planned, time_s, baseline=None, color="C1", linewidth=1.5)
        axis.set(title=f"Torque about {name} (N·m)", xlabel="Time (s)")
    axes[0].legend()
    figure.suptitle(f"Episode {episode + 1}, beside its fastest plan")
    return figure


def optimal(subject: Subject) -> str:
    if not find_spec("casadi"):
        raise UserError("suite=optimal needs the optimal extra: pip install casadi")
    trial, task, cases = subject.trial, subject.trial.task(1), list[Case]()
    assert isinstance(task, PostCapture)
    if failures := FAILURES.keys() & trial.problem.perturb.keys():
        raise UserError(f"suite=optimal plans for hardware that works. Drop perturb={failures.pop()}.")
    if task.craft.has_jointed_parts or task.craft.loads:
        raise UserError("suite=optimal plans with modes alone, and knows no panels, tanks or grapple. Drop the suite.")
    for batch, options in trial.batches():
        assert isinstance(batch, PostCapture)
        batch.reset(options=options)
        cases += cases_of(batch)
    table = trial.fly(subject.policy)
    solutions = _solutions(task, cases, table)
    table[TIME.name] = np.array([solution.get("time_s", np.nan) for solution in solutions])
    table[RATIO.name] = table["settling_time_s"] / np.maximum(table[TIME.name], task.period_s)
    metrics = [TIME, RATIO]
    if task.craft.thruster_count:
        metrics.append(PROPELLANT)
        table[PROPELLANT.name] = np.array([solution.get("propellant_kg", np.nan) for solution in solutions])
    name, lines = trial.problem.perturbation, []
    result = {"perturbation": name, **summarise(table, task.all_metrics)}
    for metric in metrics:
        solved = table[metric.name][~np.isnan(table[metric.name])]
        if len(solved):
            result |= dict(
                zip(
                    (metric.name, f"{metric.name}_low", f"{metric.name}_high"),
                    (solved.mean(), *mean_interval(solved)),
                    strict=True,
                )
            )
        if metric is not RATIO and len(missing := np.flatnonzero(np.isnan(table[metric.name])) + 1):
            listed = ", ".join(map(str, missing[:NAMED])) + (" and more" if len(missing) > NAMED else "")
            lines.append(f"No {metric.name} was found for episodes {listed}. Its mean leaves them out.")
    subject.write(to_rows(table, perturbation=name), [result])
    if len(found := np.flatnonzero(~np.isnan(table[TIME.name]))):
        ratio = table["settling_time_s"][found].mean() / max(table[TIME.name][found].mean(), task.period_s)
        lines.insert(
            0, f"Over the {len(found)} solved starts, the mean settling time is {ratio:.2f} times the optimum's."
        )
        plots.save(_picture(subject, int(found[0]), solutions[found[0]]), subject.folder.file("optimal.png"))
    achieved = [
        metric for metric in task.metrics if metric.name in ("held", "settling_time_s", "swing_deg", "propellant_kg")
    ]
    return "\n".join(
        [format_table([result], ["perturbation"], achieved + metrics), "", *lines, *subject.notes([result])]
    )
