"""Build Lightning's Trainer from a run's settings, with the user's callbacks, loggers and profiler."""

import logging
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import ProgressBar, Timer
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.profilers import Profiler
from pytorch_lightning.utilities import rank_zero_only
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from adr.errors import UserError
from adr.experiment.trainer_settings import TrainerSettings
from adr.own.plugins import TARGET, instantiate, is_part
from adr.training.checkpoints import VersionedIO


def build_all(kind: type, role: str, stated: Any) -> list[Any]:
    """Build one config, a list of them, or a mapping from names to them. Null drops an entry."""
    listed = list(stated.values()) if isinstance(stated, Mapping) and not is_part(stated) else stated
    entries = [entry for entry in (listed if isinstance(listed, list) else [listed]) if entry is not None]
    if not all(map(is_part, entries)):
        raise UserError(f"Each entry of trainer.{role}s needs a {TARGET}, such as mylab.My{role.title()}.")
    return [instantiate(kind, role, entry) for entry in entries]


def _is_news(record: logging.LogRecord) -> bool:
    """Tell what callbacks say from the Trainer's own chatter about devices, epochs and cloud services."""
    return not any(f"pytorch_lightning/{part}/" in Path(record.pathname).as_posix() for part in ("trainer", "loops"))


def _show_only_news() -> None:
    """Print a profiler's report and a verbose callback's lines with the run's output, whatever Hydra has set up."""
    lightning = logging.getLogger("pytorch_lightning")
    lightning.handlers, lightning.propagate = [logging.StreamHandler(sys.stdout)], False
    for name in ("lightning_fabric", "torchrl"):
        logging.getLogger(name).setLevel(logging.ERROR)
    logging.getLogger("pytorch_lightning.utilities.rank_zero").addFilter(_is_news)
    warnings.filterwarnings("ignore", module="pytorch_lightning")


@contextmanager
def single_process_lightning() -> Iterator[None]:
    """Let Lightning take each job for a whole run, and report its complaints as bad input.

    It reads a rank from SLURM_PROCID or RANK, and mutes the loggers unless that is 0.
    """
    before, rank_zero_only.rank = rank_zero_only.rank, 0  # type: ignore[attr-defined]
    try:
        yield
    except MisconfigurationException as error:
        raise UserError(f"Lightning: {error}") from None
    except RuntimeError as error:
        if str(error).startswith("Early stopping conditioned on"):  # it names a metric that was never logged
            raise UserError(f"Lightning: {error!s:.600}") from None
        raise
    finally:
        rank_zero_only.rank = before  # type: ignore[attr-defined]


def make_trainer(settings: TrainerSettings, callbacks: Sequence[Callback], root: Path | None = None) -> Trainer:
    """`root` is the default folder for what Lightning writes. `callbacks` include the run's checkpoints, if any."""
    _show_only_news()
    defaults = {
        "devices": 1,
        "default_root_dir": root,
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
        "enable_model_summary": False,
    }
    options: dict[str, Any] = defaults | settings.for_lightning
    options["log_every_n_steps"] = 1  # `Evaluations` then switches the logging on and off
    if is_part(options.get("profiler")):
        options["profiler"] = instantiate(Profiler, "profiler", options["profiler"])
    elif not isinstance(options.get("profiler", ""), str):
        raise UserError(f"trainer.profiler needs a name, such as simple, or a {TARGET}.")
    if "max_time" in options and any(isinstance(callback, Timer) for callback in callbacks):
        raise UserError("Lightning ignores trainer.max_time beside a Timer callback. Drop one of them.")
    try:
        trainer = Trainer(
            accelerator=settings.accelerator,
            min_epochs=0,  # with min_steps, Lightning would make it 1, and then never stop early
            max_epochs=1,
            callbacks=list(callbacks),
            logger=False,
            plugins=[VersionedIO(), LightningEnvironment()],
            enable_checkpointing=root is not None,
            # Validation never falls due by itself. `Evaluations` asks for it.
            val_check_interval=sys.maxsize,
            check_val_every_n_epoch=None,
            num_sanity_val_steps=0,
            **options,
        )
    except (ValueError, TypeError, RuntimeError) as error:
        raise UserError(f"Lightning: {error}") from None
    if trainer.num_devices > 1:
        raise UserError("A run uses one device. Give trainer.devices one, and run several jobs at once with -m.")
    profiler = trainer.profiler  # type: ignore[attr-defined]
    profiler.dirpath = profiler.dirpath or trainer.default_root_dir
    return trainer


def reached_limit(trainer: Trainer) -> str:
    """Return the limit of time or steps that the training has reached, if any."""
    if 0 < trainer.max_steps <= trainer.global_step:
        return "trainer.max_steps"
    timers = [callback for callback in trainer.callbacks if isinstance(callback, Timer)]  # type: ignore[attr-defined]
    seconds_left = [timer.time_remaining() for timer in timers]
    return "its time limit" if any(left is not None and left <= 0 for left in seconds_left) else ""
