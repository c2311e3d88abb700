"""The command and the job that are running, as Hydra has composed them."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from adr.cli.command_line import CommandLine
from adr.errors import UserError
from adr.experiment.statement import Statement
from adr.options import options


def _register_open(name: str, *sections: str) -> None:
    """Let Hydra pass any key of these sections. Which keys exist depends on the recipe, a file or a stored run."""
    config = OmegaConf.create({section: {} for section in sections})
    for section in sections:
        OmegaConf.set_struct(config[section], False)
    ConfigStore.instance().store(name, config, package="_global_")


_register_open("open_problem", "env", "observation", "estimator", "perturb")
_register_open(
    "open_training",
    "agent",
    "curriculum",
    "critic_observation",
    "collection",
    "evaluation",
    "trainer",
    "wandb",
    "verify",
)
_register_open("open_reward", "reward")  # only for the tasks that check their reward's keys
OmegaConf.register_resolver("options", lambda group: ", ".join(options(group)), replace=True)  # for --help


@dataclass
class Invocation:
    embedded: bool = False  # by `adr.run`, in a process that is not ours
    folder: Path | None = None
    cleanup: ExitStack = field(default_factory=ExitStack)  # runs when the command ends


invocation = Invocation()


@dataclass
class MultirunNote(Callback):
    swept: list[str]  # the jobs read it from their configs

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        invocation.folder = Path(config.hydra.sweep.dir).absolute()


def in_multirun() -> bool:
    return HydraConfig.get().mode == RunMode.MULTIRUN


def output_folder() -> Path:
    return Path(HydraConfig.get().runtime.output_dir)


def statement_of(config: DictConfig, *command_keys: str) -> Statement:
    """Return what the user said. `command_keys` steer the command, and are no part of what it runs."""
    hydra = config.hydra if "hydra" in config else HydraConfig.get()
    values: Any = OmegaConf.to_container(config)
    line = CommandLine(list(OmegaConf.to_container(hydra.overrides.task)))  # type: ignore[arg-type]
    if inner := [key for key in line.parsed if key.split(".")[0] == "recipes"]:
        raise UserError(f"{inner[0]} is part of a recipe. Set the run's own key, as in agent.gamma=0.9.")
    return Statement(
        values={key: value for key, value in values.items() if key not in ("hydra", "recipes", *command_keys)},
        recipes=values.get("recipes", {}),
        files=dict(hydra.runtime.choices),
        changes={key: value for key, value in line.changes.items() if key not in command_keys},
        overrides=[word for word in line.overrides if not word.startswith(("+inherited=", "allow_edited_parts="))],
    )
