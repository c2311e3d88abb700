"""Save a verification's worst episode and the flights of each failed check, as the cases of one file for `replay=`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from adr.envs.task import Options
from adr.evaluation import worst_case
from adr.evaluation.episodes import joined
from adr.evaluation.trials import Trial
from adr.evaluation.verification.failures import Failure
from adr.evaluation.verification.monte_carlo import episode_options


def save_flights(path: Path, trial: Trial, worst_episode: int, failures: Sequence[Failure]) -> dict[str, list[int]]:
    """Write the file, with the worst episode as case 1. Return the cases of each check, the most telling first."""
    flights: dict[bytes, dict] = {}

    def cases_of(options: Options) -> list[int]:
        """Add the flights that the file lacks, since several checks often fail in one."""
        count = len(options["stream"])
        whole = {name: np.full(count, usual) for name, usual in worst_case.ALTERATIONS.items()} | dict(options)
        rows = [{name: whole[name][row : row + 1] for name in sorted(whole)} for row in range(count)]
        keys = [b"".join(values.tobytes() for values in row.values()) for row in rows]
        flights.update(zip(keys, rows, strict=True))
        return [list(flights).index(key) + 1 for key in keys]

    cases_of(episode_options(trial, [worst_episode]))
    cases = {failure.check: cases_of(failure.flights) for failure in failures if failure.flights}
    worst_case.save_cases(path, Trial(trial.problem, len(flights), trial.seed, joined([*flights.values()])))
    return cases
