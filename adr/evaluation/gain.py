"""How much sooner a policy settles than the classical law that it steers, or else than the tuned one."""

from collections.abc import Sequence

from adr.envs.task import Metric
from adr.evaluation.episodes import Row

GAIN = "gain_over_law_percent"
GAIN_METRIC = Metric(GAIN, "Gain over law (%)", +1)


def law_of(rows: Sequence[Row]) -> Row | None:
    """Among rows of comparison.csv that share their episodes. The laws with the agent's own aids come first."""
    for name in ("guide", "pd_tuned"):
        for row in rows:
            if row["policy"].split("+")[0] == name and "settling_time_s" in row:
                return row
    return None


def with_gains(rows: Sequence[Row]) -> list[Row]:
    """The rows of comparison.csv, each with its gain where the task has such a law."""
    laws = {
        row["perturbation"]: law_of([own for own in rows if own["perturbation"] == row["perturbation"]]) for row in rows
    }
    return [
        row | {GAIN: 100 * (1 - row["settling_time_s"] / max(law["settling_time_s"], 1e-300))}
        if (law := laws[row["perturbation"]])
        else row
        for row in rows
    ]
