"""Train, test and ship reinforcement-learning controllers for spacecraft."""

import re
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    from adr.agents.base import Agent
    from adr.control.policy import Policy
    from adr.deploy.controller import FlightController
    from adr.reporting.frames import Runs

__all__ = ["load_agent", "load_controller", "load_policy", "load_runs", "run"]


def load_policy(source: Any, env: Any = None, plugins: Sequence[str] = (), **choices: Any) -> "Policy":
    """Load a policy from a run folder, a policy file, "pretrained" or a classical controller's name.

    The last two are for `env`: a name such as "flexible", or an env from `gymnasium.make`. The default is "rigid".
    A classical controller takes the other keywords of `gymnasium.make`, such as `estimator="kalman"`.
    `plugins` lists the packages from which a trained policy's own parts may be imported.
    """
    from adr.own.plugins import allowing
    from adr.policies import load

    with allowing(plugins):
        return load(source, env, **choices)


def load_controller(source: Any, env: Any = None, plugins: Sequence[str] = (), **choices: Any) -> "FlightController":
    """Load what `format=c` exports, which turns measurements into commands. The arguments are `load_policy`'s."""
    from adr.deploy.controller import FlightController

    policy = load_policy(source, env, plugins, **choices)
    return FlightController(policy, policy.pipeline.made_by)


def load_agent(run: str | Path, plugins: Sequence[str] = ()) -> "Agent":
    """Load the Lightning module of a run as it was when training ended, or from a checkpoint inside the run's folder.

    `plugins` lists the packages from which the run's own parts may be imported.
    """
    from adr.own.plugins import allowing
    from adr.training import loading

    with allowing(plugins):
        return loading.load_agent(Path(run).expanduser())


def load_runs(folder: str | Path, plugins: Sequence[str] = ()) -> "Runs":
    """Read the finished runs below `folder` into the pandas frames `runs`, `curves` and `episodes`.

    Every row names its run, env, variant and seed. The variants are those of the report.
    `plugins` lists the packages from which a run's own task may be imported.
    """
    from adr.own.plugins import allowing
    from adr.reporting import frames

    with allowing(plugins):
        return frames.load_runs(Path(folder).expanduser())


def run(command: str, *arguments: str, **keys: Any) -> Path:
    """Run a command as its command line would: `run("train", "env=flexible", "agent=td7")`.

    Keys may also be keywords, whose values may be own parts: `run("evaluate", policy=my_function)`.
    Returns its folder, raises `adr.errors.UserError` on bad input, and leaves the process as it found it.
    """
    from adr.cli import embedded

    return embedded.run(command, arguments, keys)


def __getattr__(name: str) -> Any:
    """Load the version and the public modules when they are first used, so that `import adr` stays quick."""
    if name == "__version__":
        return import_module("importlib.metadata").version("adr-rl")
    if name in ("agents", "errors", "parts"):
        return import_module(f"adr.{name}")
    raise AttributeError(f"module 'adr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _register_envs() -> None:
    from importlib.resources import files

    for config in files("adr.configs").joinpath("env").iterdir():
        # Parsing every config would triple the time that `import adr` takes.
        for gym_id in re.findall(r"^\s+gym_id: (adr/\S+)", config.read_text(encoding="utf-8"), re.MULTILINE):
            gymnasium.register(
                gym_id,
                entry_point="adr.gymnasium_envs:TaskEnv",
                vector_entry_point="adr.gymnasium_envs:TaskVectorEnv",
                kwargs={"env": config.name.removesuffix(".yaml")},
            )


_register_envs()
