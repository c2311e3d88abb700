"""`suite=margins`: scale each perturbation up until fewer than 95% of the episodes succeed."""

from math import log2

from matplotlib.figure import Figure

from adr.control.policy import Policy
from adr.errors import DivergedError, UserError
from adr.evaluation import plots
from adr.evaluation.episodes import Row
from adr.evaluation.key_metrics import success_metric
from adr.evaluation.trials import Trial, evaluate
from adr.own.running import PartError

THRESHOLD = 0.95
FIRST_FACTOR, FACTOR_RANGE = 1 / 4, (1 / 1024, 128)  # These multiply the task's default magnitude.
BISECTIONS = 2


def _curve(policy: Policy, trial: Trial, name: str, magnitude: float, success: str) -> tuple[list[Row], float, str]:
    """Return one perturbation's rows by rising factor, the largest factor that held, and why the search stopped."""
    rows: list[Row] = []

    def attempt(factor: float) -> bool | None:
        """Return whether the policy holds, or None where the task refuses that magnitude."""
        try:
            result = evaluate(policy, [trial.under(trial.problem.own_perturbations | {name: magnitude * factor})])[1][0]
        except (PartError, DivergedError):
            raise
        except UserError:
            return None
        rows.append({"perturbation": name, "factor": factor, "magnitude": magnitude * factor} | result)
        return bool(result[success] >= THRESHOLD)

    factor, held, failed = FIRST_FACTOR, 0.0, 0.0
    while not (held and failed) and FACTOR_RANGE[0] <= factor <= FACTOR_RANGE[1]:
        holds = attempt(factor)
        if holds is None and rows:
            break
        if holds is not None:
            held, failed = (factor, failed) if holds else (held, factor)
        factor *= 0.5 if failed else 2  # A policy that fails at once is searched downward.
    for _ in range(BISECTIONS if held and failed else 0):
        middle = (held + failed) / 2
        held, failed = (middle, failed) if attempt(middle) else (held, middle)
    reason = "failure" if failed else "the search's limit" if factor > FACTOR_RANGE[1] else "the model's limit"
    return sorted(rows, key=lambda row: row["factor"]), held, reason


def margins(policy: Policy, trial: Trial) -> tuple[list[Row], list[Row]]:
    """Return every point tried, and for each perturbation the largest magnitude below the first that failed."""
    task = trial.task(1)
    success, points, limits = success_metric(task, "margins").name, [], []
    for name, magnitude in (task.magnitudes or task.default_magnitudes).items():
        rows, factor, reason = _curve(policy, trial, name, magnitude, success)
        if rows:
            limits.append({"perturbation": name, "factor": factor, "magnitude": factor * magnitude, "ended_by": reason})
            points += rows
    return points, limits


def margin_curves(points: list[Row], success: str, title: str) -> Figure:
    names = list(dict.fromkeys(row["perturbation"] for row in points))
    figure, axes = plots.grid(len(names), columns=4, size=(3.3, 2.5))
    for axis, name in zip(axes, names, strict=True):
        factor, rate, low, high = (
            [row[key] for row in points if row["perturbation"] == name]
            for key in ("factor", success, f"{success}_low", f"{success}_high")
        )
        axis.plot(factor, rate, marker=".")
        axis.fill_between(factor, low, high, alpha=0.2)
        axis.axhline(THRESHOLD, **plots.GUIDE)
        axis.set(title=name, xscale="log", xlabel="× the nominal magnitude", ylabel=success, ylim=(-0.03, 1.03))
        axis.minorticks_off()
        axis.set_xticks(ticks := [x for x in factor if log2(x) % 2 == 0] or factor, [f"{x:.2g}" for x in ticks])
    figure.suptitle(plots.literal(title))
    return figure
