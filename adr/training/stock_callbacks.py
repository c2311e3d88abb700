"""Fit Lightning's own callbacks to a run, and refuse before training what they could never do in one."""

from collections.abc import Sequence
from pathlib import Path

from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint

from adr.agents.base import Agent
from adr.errors import UserError, unknown
from adr.own.plugins import is_local, package_of
from adr.store.run_folder import RunFolder

LATER_METRICS = ("train/", "loss/", "lr-")  # their names are known only once the agent has learned


def place_model_checkpoints(trainer: Trainer, folder: RunFolder, batch_steps: int) -> None:
    """Give each a folder in the run's, where it would otherwise follow the first logger."""
    for callback in trainer.checkpoint_callbacks:
        if not isinstance(callback, ModelCheckpoint):
            continue
        callback.dirpath = callback.dirpath or str(Path(trainer.default_root_dir, "checkpoints").resolve())
        names = [callback.filename, callback.CHECKPOINT_NAME_LAST if callback.save_last else None]
        paths = [Path(callback.dirpath, f"{name}{callback.FILE_EXTENSION}").resolve() for name in names if name]
        if folder.checkpoint.resolve() in paths:
            raise UserError(f"ModelCheckpoint would overwrite the run's {folder.checkpoint}. Drop its dirpath.")
        every = callback._every_n_train_steps
        if every % batch_steps and batch_steps % every:
            raise UserError(
                f"ModelCheckpoint's every_n_train_steps={every} counts environment steps, which come in batches of "
                f"{batch_steps}. Give a multiple of that."
            )
        if callback._train_time_interval:
            raise UserError("Lightning ignores train_time_interval for an agent. Give every_n_train_steps instead.")


def check_monitored(callbacks: Sequence[Callback], agent: Agent, logged: Sequence[str]) -> None:
    """Refuse a metric that nothing will log. Own code may log anything, and then Lightning checks as the run goes."""
    if any(is_local(package_of(type(part).__module__)) for part in (agent, *callbacks)):
        return
    for callback in callbacks:
        name = callback.monitor if isinstance(callback, EarlyStopping | ModelCheckpoint) else None
        if name is not None and name not in logged and not str(name).startswith(LATER_METRICS):
            raise unknown(f"{type(callback).__name__} monitor", name, logged)
