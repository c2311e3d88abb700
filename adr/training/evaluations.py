"""Evaluate the agent in Lightning's validation runs, keep the best policy, and log the run's curves."""

import math
import shlex
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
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
from adr.progress import training_bar
from adr.store.run_folder import RunFolder
from adr.training.diagnostics import Diagnostics
from adr.training.run_off import episodes_to_catch_up, lead_over_law

RUN_OFF = "run_off_episodes"  # marks a best policy that was chosen on this many episodes
FIRST_SHARE = 0.1  # of its steps, within which a run shows a score


def snapshot(agent: Agent, settings: Experiment) -> SavedPolicy:
    layers = agent.actor_layers()
    weights = [
        array for layer in layers for array in (layer.module["weights"].values() if layer.module else [layer.weight])
    ]
    if not all(np.isfinite(array).all() for array in weights):
        raise DivergedError(f"The actor is not finite at step {agent.env_steps:,}. Lower agent.learning_rate.")
    command = shlex.join(["python", "-m", "adr.train", *settings.overrides])
    flown = settings.problem.model_dump() | {"actor": [layer.module["config"] for layer in layers if layer.module]}
    facts = settings.agent.name, agent.env_steps, command
    return SavedPolicy(settings.problem, layers, *facts, monitor=settings.monitor, own_sources=own_sources(flown))


def _with_env_steps(row: Row) -> dict[str, float]:
    return {"env_steps" if name == "step" else name: value for name, value in row.items()}


class Evaluations(Callback):
    """It decides after each batch whether Lightning validates, and whether it logs."""

    state_key = "adr.evaluations"  # no class of a user's can have this name

    def __init__(
        self, agent: Agent, settings: Experiment, folder: RunFolder, started: float, diagnostics: Diagnostics
    ) -> None:
        self._agent, self._settings, self._folder, self._started = agent, settings, folder, started
        self.trial = Trial(settings.problem, settings.evaluation.episodes, (settings.seed, SELECTION))
        if settings.evaluation.under_errors:
            self.trial = under_errors(self.trial)
        self.task = self.trial.task(1)
        self._ranking = self.task.ranking if settings.evaluation.select == "ranking" else ("reward",)
        self.diagnostics = diagnostics
        self._batch_steps = settings.collection.envs * settings.collection.rollout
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
        """Return all that has been logged so far, in order."""
        steps: dict[int, dict[str, float]] = defaultdict(dict)
        for row in (*self.diagnostics.rows, *map(self._as_logged, self.rows)):
            steps[row["step"]] |= row
        return [_with_env_steps(steps[step]) for step in sorted(steps)]

    @property
    def metric_names(self) -> list[str]:
        """What each evaluation logs, beside the diagnostics."""
        return [*(f"eval/{metric.name}" for metric in self.task.all_metrics), "env_steps", "wall_time_s", "steps_per_s"]

    def _as_logged(self, row: Row) -> Row:
        scores = {f"eval/{metric.name}": row[metric.name] for metric in self.task.all_metrics if metric.name in row}
        return {"step": row["step"], "wall_time_s": row["wall_time_s"], **scores}

    def _as_metrics(self, row: Row) -> dict[str, torch.Tensor]:
        """Lightning would round plain numbers to 32 bits."""
        shown = self._bar.format_dict
        logged = _with_env_steps(row) | {"steps_per_s": (shown["n"] - shown["initial"]) / max(shown["elapsed"], 1e-9)}
        return {name: torch.tensor(float(value), dtype=torch.float64) for name, value in logged.items()}

    def _log_diagnostics(self, trainer: Trainer) -> None:
        # `self.log` would repeat a stale value in every later row that lacks one, and cost time in every batch.
        metrics = self._as_metrics(self.diagnostics.note())
        trainer.callback_metrics.update(metrics)
        for logger in trainer.loggers:
            logger.log_metrics({name: value.item() for name, value in metrics.items()}, step=trainer.global_step)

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
        step = self._agent.env_steps
        self._bar = training_bar(step, step + int(trainer.num_training_batches) * self._batch_steps)

    def _merit(self, row: Row) -> tuple[float, ...]:
        return rank(row, self._ranking, self.task.all_metrics)

    def _beats_law(self, row: Row) -> bool:
        """The law is the simpler thing to fly, so it is kept against a network that only equals it."""
        if self._law is None or RUN_OFF in row:
            return True
        ours, laws = ((*self._merit(scores), scores[self.task.tie_break]) for scores in (row, self._law))
        return ours > laws

    def _wins_run_off(self, saved: SavedPolicy, row: Row) -> int | None:
        """Return the episodes after which a policy that is the best by the last metric holds as often as its law."""
        success, last = self._ranking[0], self._ranking[-1]
        if not (self._law and self.best and success != last and row[success] < self._law[success]):
            return None
        if rank(row, [last], self.task.all_metrics) <= rank(self.best, [last], self.task.all_metrics):
            return None
        behind = round((self._law[success] - row[success]) * self.trial.episodes)
        lead = partial(lead_over_law, self.trial, saved.build(self.task), saved.silenced().build(self.task), success)
        return episodes_to_catch_up(behind, self.trial.episodes, lead)

    def _keep(self, saved: SavedPolicy, row: Row) -> None:
        self.best = row
        saved.save(self._folder.policy())

    def limit_authority(self, share: float) -> float:
        """Give the best policy this share of its authority. Return the share, or zero if the law is then no worse."""
        saved = SavedPolicy.read(self._folder.policy())
        if share:
            self._keep(limited := saved.with_authority(share), row := self._score(limited))
            if self._beats_law(row):
                return share
        self._keep(law := saved.silenced(), self._score(law))
        return 0.0

    def _is_due(self, trainer: Trainer) -> bool:
        step, last = self._agent.env_steps, self.rows[-1]["step"] if self.rows else 0
        every, first = self._settings.evaluation.every, self._settings.evaluation.first
        ends = trainer.is_last_batch or 0 < trainer.max_steps <= step
        return ends or step // every > last // every or last < (first or 0) <= step

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self._bar.update(self._agent.env_steps - self._bar.n)
        evaluates, notes = self._is_due(trainer), self.diagnostics.is_due()
        trainer.val_check_batch = 1 if evaluates else math.inf  # it also validates before it stops early
        trainer.log_every_n_steps = int(evaluates or notes)  # type: ignore[attr-defined]
        if evaluates:
            return
        if notes:
            self._log_diagnostics(trainer)
        next_step = self._agent.env_steps + self._batch_steps
        if not (self.rows or self._bar.postfix) and next_step > FIRST_SHARE * self._settings.steps:
            # This score is only shown, since a shortened run must be the start of a longer one.
            self._show(self._score(snapshot(self._agent, self._settings)))

    def _show(self, row: Row) -> None:
        self._bar.set_postfix_str(", ".join(f"{name} {number(row[name])}" for name in self.task.ranking))

    def on_train_end(self, *_: Any) -> None:
        self._bar.close()

    def on_exception(self, *_: Any) -> None:
        if hasattr(self, "_bar"):
            self._bar.close()

    def _score(self, saved: SavedPolicy) -> Row:
        results = means(self.trial.fly(saved.build(self.task)), self.task.all_metrics)
        return {"step": saved.step, "wall_time_s": round(time.time() - self._started, 3), **results}

    def on_validation_batch_start(self, trainer: Trainer, *_: Any) -> None:
        saved = snapshot(self._agent, self._settings)
        row = self._score(saved)
        self.rows.append(row)
        if self.best is None or (self._merit(row) >= self._merit(self.best) and self._beats_law(row)):
            self._keep(saved, row)
        elif trainer.is_last_batch and (episodes := self._wins_run_off(saved, row)):
            self._keep(saved, row | {RUN_OFF: episodes})
        best = self.best or row
        write_csv(self._folder.metrics, self.rows)
        logged = self.diagnostics.note() | self._as_logged(row)
        write_csv(self._folder.training, self.diagnostics.rows)
        self._agent.log_dict(self._as_metrics(logged), batch_size=1)
        if self.prunes and not trainer.is_last_batch and self.prunes(best | {"step": row["step"]}):
            trainer.should_stop = True
            self._folder.update_status(pruned=True)
        self._show(row)
