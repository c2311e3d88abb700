"""Evaluate the agent as it learns: metrics.csv, the best policy, the loggers and the progress display."""

import shlex
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule, Trainer

from adr.agents.base import Agent
from adr.errors import DivergedError
from adr.evaluation.episodes import SELECTION, Row, means, rank
from adr.evaluation.model_errors import under_errors
from adr.evaluation.text_tables import number
from adr.evaluation.trials import Trial
from adr.experiment.model import Experiment
from adr.files import write_csv
from adr.own.sources import edited_parts, own_sources
from adr.policies import SavedPolicy
from adr.store.run_folder import RunFolder
from adr.training.diagnostics import Diagnostics
from adr.training.display import Progress

FIRST_SHARE = 0.1  # of its steps, within which a run shows a score


def snapshot(agent: Agent, settings: Experiment) -> SavedPolicy:
    layers = agent.actor_layers()
    weights = [
        own for layer in layers for own in (layer.module["weights"].values() if layer.module else [layer.weight])
    ]
    if not all(np.isfinite(own).all() for own in weights):
        raise DivergedError(f"The actor is not finite at step {agent.env_steps:,}. Lower agent.learning_rate.")
    command = shlex.join(["python", "-m", "adr.train", *settings.overrides])
    flown = settings.problem.model_dump() | {"actor": [layer.module["config"] for layer in layers if layer.module]}
    facts = settings.agent.name, agent.env_steps, command
    return SavedPolicy(settings.problem, layers, *facts, monitor=settings.monitor, own_sources=own_sources(flown))


def _with_env_steps(row: Row) -> dict[str, float]:
    return {"env_steps" if name == "step" else name: value for name, value in row.items()}


class Monitor(Callback):
    def __init__(
        self, agent: Agent, settings: Experiment, folder: RunFolder, started: float, diagnostics: Diagnostics
    ) -> None:
        self._agent, self._settings, self._folder, self._started = agent, settings, folder, started
        self.trial = Trial(settings.problem, settings.evaluation.episodes, (settings.seed, SELECTION))
        if settings.evaluation.under_errors:
            self.trial = under_errors(self.trial, from_file=bool(settings.spacecraft))
        self.task = self.trial.task(1)
        self._ranking = self.task.ranking if settings.evaluation.select == "ranking" else ("reward",)
        self.diagnostics = diagnostics
        self.prunes: Callable[[Row], bool] | None = None  # given the best so far, under the latest step
        self.rows: list[Row] = []
        self.best: Row | None = None
        self._law: Row | None = None  # the score of the law that the agent steers, when it flies alone

    def state_dict(self) -> dict[str, Any]:
        state = {"rows": self.rows, "best": self.best, "wall_time_s": time.time() - self._started}
        return state | {"diagnostics": self.diagnostics.state_dict()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.rows, self.best = state_dict["rows"], state_dict["best"]
        self.diagnostics.load_state_dict(state_dict.get("diagnostics", {}))
        self._started -= state_dict["wall_time_s"]
        if self._folder.policy().exists():  # it may be newer than the checkpoint, and must not be lost to a worse one
            saved = SavedPolicy.read(self._folder.policy())
            # An earlier release scored it on fewer metrics, and other code may give it another score.
            is_scored = (
                self.best
                and saved.step == self.best["step"]
                and {*self._ranking, self.task.tie_break} <= set(self.best)
            )
            if not is_scored or edited_parts(saved.own_sources):
                self.best = self._score(saved)
        else:
            self.best = None

    def history(self) -> list[dict[str, float]]:
        """All that has been logged so far, in order."""
        steps: dict[int, dict[str, float]] = defaultdict(dict)
        for row in (*self.diagnostics.rows, *map(self._as_logged, self.rows)):
            steps[row["step"]] |= row
        return [_with_env_steps(steps[step]) for step in sorted(steps)]

    def _as_logged(self, row: Row) -> Row:
        scores = {f"eval/{metric.name}": row[metric.name] for metric in self.task.all_metrics if metric.name in row}
        return {"step": row["step"], "wall_time_s": row["wall_time_s"], **scores}

    def _log(self, trainer: Trainer, row: Row) -> None:
        logged = _with_env_steps(row) | {"steps_per_s": self._progress.rate}
        for logger in trainer.loggers:
            logger.log_metrics(logged, step=row["step"])

    def on_fit_start(self, trainer: Trainer, agent: LightningModule) -> None:
        guided = self._agent.shape.guided
        if self.best is None and (self._settings.teacher or (guided and self._settings.init)):
            start = snapshot(self._agent, self._settings)  # it can already fly, so it is a candidate too
            self._keep(start, self._score(start))
        if guided:  # on resuming too, since a stored run's best policy may never have been compared with its law
            law = snapshot(self._agent, self._settings).silenced()
            self._law = self._score(law)
            if self.best is None or not self._beats_law(self.best):
                self._keep(law, self._law)

    def on_train_start(self, trainer: Trainer, agent: LightningModule) -> None:
        self._progress = Progress(self._agent.env_steps, self._settings.steps)

    def _merit(self, row: Row) -> tuple[float, ...]:
        return rank(row, self._ranking, self.task.all_metrics)

    def _beats_law(self, row: Row) -> bool:
        """The law is the simpler thing to fly, so it is kept against a network that only equals it."""
        if self._law is None:
            return True
        ours, laws = ((*self._merit(scores), scores[self.task.tie_break]) for scores in (row, self._law))
        return ours > laws

    def _keep(self, saved: SavedPolicy, row: Row) -> None:
        self.best = row
        saved.save(self._folder.policy())

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        step, last = self._agent.env_steps, self.rows[-1]["step"] if self.rows else 0
        every, first = self._settings.evaluation.every, self._settings.evaluation.first
        self._progress.advance(step)
        next_step = step + self._settings.collection.envs * self._settings.collection.rollout
        if trainer.is_last_batch or step // every > last // every or (first and last < first <= step):
            self._evaluate(trainer)
            return
        if self.diagnostics.is_due():
            self._log(trainer, self.diagnostics.note())
        if not (self.rows or self._progress.results) and next_step > FIRST_SHARE * self._settings.steps:
            # Only shown, since a shortened run must be the start of a longer one.
            self._report(self._score(snapshot(self._agent, self._settings)))

    def _report(self, row: Row) -> None:
        self._progress.report(", ".join(f"{name} {number(row[name])}" for name in self.task.ranking))

    def on_train_end(self, trainer: Trainer, *_: Any) -> None:
        if trainer.should_stop and (not self.rows or self.rows[-1]["step"] < self._agent.env_steps):
            self._evaluate(trainer)  # an own callback has ended the run between two evaluations
        self._progress.close()

    def on_exception(self, *_: Any) -> None:
        if hasattr(self, "_progress"):
            self._progress.close()

    def _score(self, saved: SavedPolicy) -> Row:
        results = means(self.trial.fly(saved.build(self.task)), self.task.all_metrics)
        return {"step": saved.step, "wall_time_s": round(time.time() - self._started, 3), **results}

    def _evaluate(self, trainer: Trainer) -> None:
        saved = snapshot(self._agent, self._settings)
        row = self._score(saved)
        self.rows.append(row)
        if self.best is None or (self._merit(row) >= self._merit(self.best) and self._beats_law(row)):
            self._keep(saved, row)
        best = self.best or row
        write_csv(self._folder.metrics, self.rows)
        logged = self.diagnostics.note() | self._as_logged(row)
        write_csv(self._folder.training, self.diagnostics.rows)
        self._log(trainer, logged)
        shown = _with_env_steps(logged) | {"steps_per_s": self._progress.rate}
        trainer.callback_metrics.update({name: torch.tensor(float(value)) for name, value in shown.items()})
        if self.prunes and not trainer.is_last_batch and self.prunes(best | {"step": row["step"]}):
            trainer.should_stop = True
            self._folder.update_status(pruned=True)
        self._report(row)
