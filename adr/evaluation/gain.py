"""Measure a policy's gain over the classical law that it builds on, or else over a tuned one.

That is how much sooner it settles, or with a deadline how much less it spends.
"""

from collections.abc import Sequence

from adr.control.flight_software import BRAKING_LAWS
from adr.envs.task import Metric
from adr.evaluation.episodes import Row

GAIN = "gain_over_law_percent"
GAIN_METRIC = Metric(GAIN, "Gain over law (%)", +1)


def law_of(rows: Sequence[Row], laws: Sequence[str] = BRAKING_LAWS) -> Row | None:
    """Return the row of the first of `laws` that is among these rows of comparison.csv, or None.

    The rows must share their episodes. Those of laws behind the agent's estimator come first, and so are preferred.
    """
    for name in laws:
        for row in rows:
            if row["policy"].split("+")[0] == name and "settling_time_s" in row:
                return row
    return None


def with_gains(rows: Sequence[Row], laws: Sequence[str] = BRAKING_LAWS, metric: str = "settling_time_s") -> list[Row]:
    """Return the rows of comparison.csv, each with its gain where the task has one of these `laws`."""
    conditions = {row["perturbation"] for row in rows}
    rivals = {name: law_of([row for row in rows if row["perturbation"] == name], laws) for name in conditions}
    return [
        row | {GAIN: 100 * (1 - row[metric] / max(law[metric], 1e-300))}
        if (law := rivals[row["perturbation"]])
        else row
        for row in rows
    ]
