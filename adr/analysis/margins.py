"""`suite=margins`: scale each perturbation up until fewer than 95% of the episodes succeed."""

from matplotlib.figure import Figure

from adr.analysis import plots
from adr.analysis.episodes import Row
from adr.analysis.evaluation import Trial, evaluate, success_metric
from adr.control.policy import Policy
from adr.errors import UserError

THRESHOLD = 0.95
FACTORS = [2.0**power for power in range(-3, 8)]  # of the task's own magnitude
BISECTIONS = 2


def _curve(policy: Policy, trial: Trial, name: str, magnitude: float, success: str) -> tuple[list[Row], str]:
    """The rows of one perturbation by rising factor, and why the search stopped."""
    rows: list[Row] = []

    def attempt(factor: float) -> bool | None:
        """Whether the policy holds, or None where the task refuses that magnitude."""
        try:
            result = evaluate(policy, [trial.under({name: magnitude * factor})])[1][0]
        except UserError:
            return None
        rows.append({"perturbation": name, "factor": factor, "magnitude": magnitude * factor} | result)
        return bool(result[success] >= THRESHOLD)

    held = 0.0
    for factor in FACTORS:
        holds = attempt(factor)
        if holds is None and rows:
            return rows, "the model's limit"
        if holds:
            held = factor
        elif holds is not None:
            for _ in range(BISECTIONS if held else 0):
                middle = (held + factor) / 2
                held, factor = (middle, factor) if attempt(middle) else (held, middle)
            return sorted(rows, key=lambda row: row["factor"]), "failure"
    return rows, "the search's limit"


def margins(policy: Policy, trial: Trial) -> tuple[list[Row], list[Row]]:
    """Every point tried, and for each perturbation the largest magnitude below the first that failed."""
    task = trial.task()
    success, points, limits = success_metric(task, "margins").name, [], []
    for name, magnitude in (task.magnitudes or task.default_magnitudes).items():
        rows, reason = _curve(policy, trial, name, magnitude, success)
        if rows:
            failed = min((row["factor"] for row in rows if row[success] < THRESHOLD), default=float("inf"))
            factor = max((row["factor"] for row in rows if row["factor"] < failed), default=0.0)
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
    figure.suptitle(plots.literal(title))
    return figure
