"""The keys under `trainer`: ours, and those of Lightning's Trainer. Checking them does not import Lightning."""

from typing import Any

from pydantic import ConfigDict, model_validator

from adr.errors import UserError, unknown
from adr.schema import Cores, Count, Positive, Settings

# These reach the Trainer. Their steps are environment steps.
LIGHTNING_KEYS = (
    "max_time",
    "max_steps",
    "min_steps",
    "log_every_n_steps",
    "profiler",
    "detect_anomaly",
    "deterministic",
    "benchmark",
    "devices",
    "default_root_dir",
    "enable_progress_bar",
    "enable_model_summary",
    "enable_autolog_hparams",
)
_ALTERNATIVES = {
    "A run is one epoch. Set steps, or trainer.max_steps.": (
        "max_epochs",
        "min_epochs",
        "limit_train_batches",
        "overfit_batches",
        "fast_dev_run",
        "reload_dataloaders_every_n_epochs",
    ),
    "Validation runs are the run's evaluations. Set evaluation.every, evaluation.first or evaluation.episodes.": (
        "val_check_interval",
        "check_val_every_n_epoch",
        "num_sanity_val_steps",
        "limit_val_batches",
        "inference_mode",
    ),
    "The closing evaluation tests the policy. Set evaluation.final_episodes.": (
        "limit_test_batches",
        "limit_predict_batches",
    ),
    "A run uses one device. Set trainer.cores, or run several at once with -m.": (
        "strategy",
        "num_nodes",
        "sync_batchnorm",
        "use_distributed_sampler",
    ),
    "A run writes its own exact checkpoint. Set trainer.checkpoint_every_s, or add a ModelCheckpoint callback.": (
        "enable_checkpointing",
        "barebones",
        "plugins",
        "model_registry",
    ),
    "The agent steps its own optimisers. Set PPO's agent.max_grad_norm, or clip in on_before_optimizer_step.": (
        "gradient_clip_val",
        "gradient_clip_algorithm",
    ),
    "The agent steps its own optimisers. Raise agent.batch_size.": ("accumulate_grad_batches",),
    "Networks train in the 32-bit floats in which they fly. Drop it.": ("precision",),
    "List your loggers under trainer.loggers.": ("logger",),
}
REFUSED_KEYS = {key: advice for advice, keys in _ALTERNATIVES.items() for key in keys}


class TrainerSettings(Settings):
    model_config = ConfigDict(extra="allow")

    accelerator: str
    threads: Count
    checkpoint_every_s: Positive
    cores: Cores = None
    tuned: bool = True
    loggers: Any = None
    callbacks: Any = None

    @property
    def for_lightning(self) -> dict[str, Any]:
        """The further arguments of the Trainer. Null leaves one at its default."""
        return {key: value for key, value in (self.model_extra or {}).items() if value is not None}

    @model_validator(mode="after")
    def _check_further_keys(self) -> "TrainerSettings":
        for key in self.model_extra or ():
            if key in REFUSED_KEYS:
                raise UserError(f"trainer.{key} cannot be set. {REFUSED_KEYS[key]}")
            if key not in LIGHTNING_KEYS:
                raise unknown("trainer key", key, [*type(self).model_fields, *LIGHTNING_KEYS])
        for key, value in self.for_lightning.items():
            is_count = type(value) is int and (value >= 1 or (key, value) == ("max_steps", -1))
            if key.endswith("_steps") and not is_count:
                raise UserError(f"trainer.{key}={value!s:.40} is not valid. Give a whole number of environment steps.")
            if key.startswith(("enable_", "detect_")) and not isinstance(value, bool):
                raise UserError(f"trainer.{key}={value!s:.40} is not valid. Give true or false.")
        if not isinstance(limit := self.for_lightning.get("max_time", ""), str | dict):
            raise UserError(f"trainer.max_time={limit!s:.40} is not valid. Write 'DD:HH:MM:SS' or {{minutes:30}}.")
        return self
