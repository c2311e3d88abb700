"""Periodic, atomic checkpoints, and one more before a signal ends the run."""

import signal
import threading
import time
from pathlib import Path
from typing import Any

from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint, EarlyStopping, Timer
from pytorch_lightning.plugins import CheckpointIO

from adr.own.state import decode, encode
from adr.store import tensors
from adr.store.run_folder import RunFolder
from adr.training.evaluations import Evaluations

# submitit announces pre-emption with SIGUSR2.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR2") if hasattr(signal, name)]


class Interrupted(BaseException):
    """Signals ended the run, after it was saved. Those that arrive until the handlers are released join them."""

    def __init__(self, numbers: list[int]) -> None:
        super().__init__()
        self.numbers = numbers


class Abandoned(BaseException):
    """A second Ctrl-C. Lightning would turn a KeyboardInterrupt into a silent exit."""


class VersionedIO(CheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        # The agent counts the steps, so to Lightning a resumed run is a new epoch of the steps that are left.
        kept = {key: value for key, value in checkpoint.items() if key != "loops"}
        states = kept.get("callbacks", {})
        if of_user := {name: states.pop(name) for name in list(states) if name != Evaluations.state_key}:
            kept["own_callbacks"] = tensors.to_tensors(encode(of_user, ""))  # theirs may hold NumPy's arrays
        tensors.save(Path(path), "checkpoint", kept | {"epoch": 0})

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> dict[str, Any]:
        checkpoint = tensors.load(Path(path), "checkpoint")
        if "own_callbacks" in checkpoint:
            checkpoint["callbacks"] |= decode(tensors.to_arrays(checkpoint.pop("own_callbacks")), None)
        return checkpoint

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class Checkpoints(Checkpoint):
    """It is the last callback, and waits for a validation run, so that it saves the state that a batch leaves."""

    def __init__(self, folder: RunFolder, every_s: float) -> None:
        self._folder, self._every_s = folder, every_s
        self._due = 0.0  # the first batch is saved too, so that a run killed early can resume
        self._received: list[int] = []
        self._handlers: dict[int, Any] = {}

    def listen(self) -> None:
        """Hold stop signals until the end of a batch, where the state is whole."""
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                self._handlers.setdefault(number, signal.signal(number, self._note))

    def release(self) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _note(self, number: int, frame: object) -> None:
        if number == signal.SIGINT and number in self._received:  # a second Ctrl-C does not wait for the batch
            raise Abandoned
        self._received.append(number)

    def on_train_start(self, trainer: Trainer, agent: LightningModule) -> None:
        self.listen()  # again: Lightning has added a SIGTERM handler that would stop without saving

    def on_load_checkpoint(self, trainer: Trainer, agent: LightningModule, checkpoint: dict[str, Any]) -> None:
        """The limits in the config hold: a time limit starts anew, and a stored patience does not overrule it."""
        for callback in trainer.callbacks:  # type: ignore[attr-defined]
            if isinstance(callback, Timer):
                checkpoint["callbacks"].get(callback.state_key, {}).pop("time_elapsed", None)
            elif isinstance(callback, EarlyStopping) and callback.state_key in checkpoint["callbacks"]:
                checkpoint["callbacks"][callback.state_key]["patience"] = callback.patience

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if not (trainer.val_check_batch == 1 or _is_ending(trainer)):
            self._save_if_due(trainer)

    def on_validation_end(self, trainer: Trainer, *_: Any) -> None:
        self._save_if_due(trainer)

    def _save_if_due(self, trainer: Trainer) -> None:
        received = bool(self._received)
        if received or _is_ending(trainer) or time.monotonic() >= self._due:
            trainer.save_checkpoint(self._folder.checkpoint, weights_only=False)
            self._due = time.monotonic() + self._every_s
        if received:
            raise Interrupted(self._received)


def _is_ending(trainer: Trainer) -> bool:
    if trainer.is_last_batch or 0 < trainer.max_steps <= trainer.global_step:
        return True
    return trainer.should_stop and trainer.global_step >= (trainer.min_steps or 0)
