"""An evaluation's folder. It never holds the files of two evaluations."""

from collections.abc import Sequence
from pathlib import Path

from adr.envs.task import Task
from adr.evaluation.record import RECORD

# The verdict goes first and results.csv last, so that a removal that is cut short is finished by the next.
FILES = (
    *("verification.html", "verification.csv", RECORD, "worst_cases.json", "margins.csv", "margins.png", "optimal.png"),
    *(
        f"verification_{name}.png"
        for name in ("envelopes", "hardware", "histograms", "flown", "sensitivity", "nichols")
    ),
    *("frequency.csv", "frequency_peaks.csv", "mode_decay.csv", "frequency.png"),
    *("episode.png", "episode.gif", "timeseries.csv", "telemetry.csv", "episodes.csv", "results.csv"),
)


class EvaluationFolder:
    """An evaluation's folder. An earlier evaluation in it stays until this one writes, and is then removed whole."""

    def __init__(self, path: Path, task: Task, inputs: Sequence[Path] = ()) -> None:
        """Note the files of an earlier evaluation. `inputs` are those that this one reads, and they are kept."""
        pictures = [*task.probes, *(name for suite in task.scenarios.values() for name in suite)]
        names = [*(f"{name}.png" for name in pictures), *FILES] if (path / "results.csv").exists() else []
        names = [*(name.replace(".png", ".pdf") for name in names if name.endswith(".png")), *names]
        kept = {file.resolve() for file in inputs}
        self.path, self._earlier = path, [path / name for name in names if (path / name).resolve() not in kept]

    def file(self, name: str) -> Path:
        """Return the path under which to write this file."""
        while self._earlier:
            self._earlier.pop(0).unlink(missing_ok=True)
        return self.path / name
