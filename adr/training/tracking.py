"""Weights & Biases through Lightning's logger. It never prompts, and its failure never costs a run."""

import secrets
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import WandbLogger

from adr.evaluation.episodes import Row
from adr.experiment.model import Experiment
from adr.store.run_folder import RunFolder
from adr.training.wandb_runs import harmless, link_for_leet, media_of, opened
from adr.training.wandb_runs import resolve_mode as resolve_mode


class Tracker(WandbLogger):
    """Its step is the environment step, so that a resumed run continues one history.

    W&B takes one row for each step. So it gathers whatever is logged, and commits that once the step has moved on.
    """

    def __init__(self, run: Any) -> None:
        super().__init__(experiment=run)
        self.run, self._step = run, 0
        self._row: dict[str, Any] = {}

    def move_to(self, step: int) -> None:
        if step != self._step:
            self.commit()
            self._step = step

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        self._row |= {name: value for name, value in metrics.items() if name != "epoch"} | {"env_steps": self._step}

    def commit(self) -> None:
        if self._row:
            row, self._row = self._row, {}
            with harmless("log"):
                self.run.log(row, step=self._step, commit=True)

    def log_outcome(
        self, folder: RunFolder, scalars: Row, comparison: Sequence[Row], pictures: Mapping[str, Path], step: int
    ) -> None:
        import wandb

        with harmless("log the results"):
            self.commit()
            # In the history, each of these hundreds of scores would become a chart of one point.
            self.run.summary.update(scalars)
            self.run.log(media_of("robustness", comparison, pictures), step=step + 1, commit=True)
        with harmless("store the policies"):
            artifact = wandb.Artifact(f"policy-{self.run.id}", type="model")
            for which in ("best", "final"):
                artifact.add_file(str(folder.policy(which)))
            self.run.log_artifact(artifact)


def _described(settings: Experiment) -> dict[str, Any]:
    choices = settings.choices
    details = settings.model_dump(exclude={"wandb", "overrides"})
    config = {f"{key}_config" if key in choices else key: value for key, value in details.items()} | choices
    config["variant"] = settings.name.removesuffix(f"-seed{settings.seed}")
    tags = [f"{group}:{name}"[:64] for group, name in choices.items()]
    return {"name": settings.name, "tags": tags, "config": config, "job_type": "train", "resume": "allow"}


def _run_id(folder: RunFolder) -> str:
    """Return the folder's ID, or a new one if the folder is a copy of one that still has it."""
    status, here = folder.read_status(), folder.path.resolve()
    origin = Path(str(status.get("wandb_folder") or here))
    copied = origin != here and RunFolder(origin).read_status().get("wandb_id") == status.get("wandb_id")
    run_id = secrets.token_hex(6) if copied or not status.get("wandb_id") else str(status["wandb_id"])
    folder.update_status(wandb_id=run_id, wandb_folder=str(here))
    return run_id


@contextmanager
def tracked(settings: Experiment, folder: RunFolder, multirun: Path | None = None) -> Iterator[Tracker | None]:
    """Open one W&B run, and close it however the job ends. A resumed job reopens the same run."""
    with opened(settings.wandb, folder.path, lambda: _described(settings) | {"id": _run_id(folder)}) as run:
        if not run:
            yield None
            return
        folder.update_status(wandb_open=True)
        if multirun:
            with harmless("list the run for wandb leet"):
                link_for_leet(run, multirun)
        run.define_metric("env_steps")
        run.define_metric("*", step_metric="env_steps")
        tracker = Tracker(run)
        try:
            yield tracker
        finally:
            tracker.commit()
            with harmless("finish"):
                run.finish(exit_code=int(sys.exc_info()[0] is not None))
                folder.update_status(wandb_open=False)
