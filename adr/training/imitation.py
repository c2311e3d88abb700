"""Start an actor as the copy of another controller, by DAgger (Ross, Gordon and Bagnell, 2011)."""

import numpy as np
import torch
from tensordict import TensorDict
from torch import Tensor

from adr.agents.base import Agent
from adr.control.policy import Policy
from adr.envs.task import Task, make_task
from adr.envs.torchrl_env import TorchRLEnv
from adr.errors import UserError, unknown
from adr.own.objects import controller_values
from adr.policies import find, pretrained_name
from adr.progress import advance, progress

ROUNDS, UPDATES, BATCH_SIZE = 8, 1500, 512  # the last two for each round
FIRST_RATE, LAST_RATE = 3e-3, 1e-4
NOISE = 0.03  # in full scales. It shows the actor the way back from near misses


def untrained_controller(key: str, source: str, task: Task, *others: str) -> Policy:
    """One of the task's, or the user's own as module:Name, which gets the default observation."""
    if own := controller_values(source):
        default = {"name": task.problem.env["default_observation"]}
        return make_task(task.problem.replace(observation=default)).own_controller(own)
    if source not in task.controllers:
        raise unknown(key, source, [*task.controllers, *others, "module:Name"])
    return task.controller(source)


def _find_teacher(source: str, task: Task) -> Policy:
    if controller_values(source) or not (saved := find(source, pretrained_name(task.problem))):
        return untrained_controller("teacher", source, task, "a run folder", "a policy file")
    if not saved.flies(task.problem):
        raise UserError(f"teacher={source} learned on another spacecraft. Give this run the same env and spacecraft.")
    return saved.build()


def _lesson(env: TorchRLEnv, agent: Agent, teacher: Policy, steps: int, leads: bool) -> tuple[Tensor, Tensor]:
    """What the actor saw, and what the teacher would have done. Unless the teacher `leads`, the actor flies."""
    seen, wanted, step = [], [], env.reset()
    teacher.reset()
    for _ in range(-(-steps // env.task.count)):
        teacher.reset(env.task.steps == 0)
        seen.append(step["observation"])
        wanted.append(torch.from_numpy(env.output_for(teacher(env.task.measurement))))
        with torch.no_grad():
            action = wanted[-1] if leads else agent.pupil_action(seen[-1])
        action = (action + NOISE * torch.randn_like(action)).clamp(-1, 1)
        teacher.record_action(env.pipeline.corrected(env.features, action.numpy()))
        _, step = env.step_and_maybe_reset(TensorDict({"action": action}, env.batch_size))
    return torch.cat(seen), torch.cat(wanted)


def imitate(env: TorchRLEnv, agent: Agent, source: str, steps: int) -> None:
    """`env` must not hold its actions, as the teacher has to see every measurement."""
    teacher = _find_teacher(source, env.task)
    print(f"Imitating {source} for {steps:,} steps.", flush=True)
    optimiser = torch.optim.Adam([weights for weights in agent.parameters() if weights.requires_grad], fused=True)
    lessons: list[tuple[Tensor, Tensor]] = []
    with progress("Imitating", ROUNDS, warms_up=False):
        for rate in np.geomspace(FIRST_RATE, LAST_RATE, ROUNDS):
            lessons.append(_lesson(env, agent, teacher, -(-steps // ROUNDS), leads=not lessons))
            seen, wanted = (torch.cat(part) for part in zip(*lessons, strict=True))
            optimiser.param_groups[0]["lr"] = float(rate)
            for rows in torch.randint(len(seen), (min(UPDATES, len(seen) // 64 + 1), BATCH_SIZE)):
                # Holding takes small torques exactly, which a squared error would neglect.
                torch.nn.functional.smooth_l1_loss(agent.pupil_action(seen[rows]), wanted[rows], beta=0.02).backward()
                optimiser.step()
                optimiser.zero_grad()
            advance(1)
    agent.finish_imitation()
