"""Rebuild a trained agent from its run's folder."""

from pathlib import Path

import torch

from adr.agents.base import Agent
from adr.errors import UserError
from adr.evaluation.episodes import TRAINING
from adr.experiment.model import stored_experiment
from adr.store import tensors
from adr.store.run_folder import RunFolder
from adr.training.run import agent_for, make_env


def _locate(path: Path) -> tuple[RunFolder, Path]:
    """Return the run and the checkpoint that `path` names."""
    if not path.is_file():
        return RunFolder(path), RunFolder(path).checkpoint
    for parent in path.absolute().parents:
        if RunFolder(parent).config.is_file():
            return RunFolder(parent), path
    raise UserError(
        f"{path} is in no run's folder, so nothing says which agent it holds. Put it into its run's folder."
    )


def load_agent(path: Path) -> Agent:
    folder, file = _locate(path)
    experiment = stored_experiment(folder)
    checkpoint = tensors.load(file, "checkpoint")
    with torch.random.fork_rng([]):  # New networks draw their first weights, which must not move the caller's stream.
        env = make_env(experiment, TRAINING)
        agent = agent_for(experiment, env)
    env.task.close()
    try:
        agent.on_load_checkpoint(checkpoint)
        agent.load_state_dict(checkpoint["state_dict"])
    except (KeyError, RuntimeError) as error:
        raise UserError(
            f"{file} does not fit the agent that {folder.config} describes. Keep each checkpoint in the folder of "
            "the run that wrote it, and any own network as it was then."
        ) from error
    return agent.eval()
