"""One of each part that `adr` lets you replace. conf/ chooses among them, and docs/own-parts.md explains them."""

import json
from pathlib import Path

import numpy as np
import torch
from pytorch_lightning import Callback
from pytorch_lightning.loggers import Logger
from torch import nn
from torch.nn import functional

from adr.agents.networks import blend
from adr.agents.off_policy import saturation_cost
from adr.agents.td3 import TD3
from adr.envs.task import EnvSettings, Metric, Panel, Task, columns
from adr.parts import Controller, CriticObservation, Curriculum, Observation, Perturbation, RewardTerm


class Jerk(RewardTerm):
    def __call__(self, step):
        return -((step.action - step.previous_action) ** 2).sum(axis=1)


class Ripple(Perturbation):
    """A torque about x, with a phase of its own in each episode."""

    def __init__(self, torque_nm):
        self.torque_nm, self.phase_rad = torque_nm, None

    def reset(self, rows, random):
        if self.phase_rad is None:
            self.phase_rad = np.zeros(self.episodes)
        self.phase_rad[rows] = random.uniform(0, 2 * np.pi, size=len(rows))

    def torque(self, step):
        return self.torque_nm * np.sin(step.time_s + self.phase_rad)[:, None] * [1, 0, 0]


class Heavier(Perturbation):
    """Up to 30% more inertia than the controller knows of."""

    def draw(self, episode, random):
        episode.inertia *= random.uniform(1, 1.3, size=(len(episode), 1, 1))


class Widening(Curriculum):
    """Training episodes start with a tumble that grows while nearly all of them converge."""

    def __init__(self, widest_rad_s=0.02):
        self.widest_rad_s, self.rate_rad_s = widest_rad_s, 0.0

    def draw(self, episode, random):
        episode.rate = self.rate_rad_s * random.normal(size=(len(episode), 3))

    def update(self, ended):
        if ended["converged"].mean() > 0.9:
            self.rate_rad_s = min(self.rate_rad_s + 1e-4, self.widest_rad_s)


class Plain(Observation):
    """The attitude and the rate, and both again at the scale of the requirements."""

    def __call__(self, estimate):
        fine = np.tanh(np.c_[20 * estimate.quaternion[:, :3], 100 * estimate.rate])
        return np.c_[estimate.quaternion, 10 * estimate.rate, fine]


class Truth(CriticObservation):
    """The critics also see the true modes and the drawn inertia."""

    def __call__(self, step):
        return np.c_[step.modes, step.inertia.reshape(-1, 9) / 1e5]


class Normed(nn.Sequential):
    def __init__(self, inputs, outputs, width):
        hidden = nn.Linear(inputs, width), nn.LayerNorm(width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        super().__init__(*hidden, nn.Linear(width, outputs))


class MyTD3(TD3):
    """TD3 with a Huber loss, and with no noise on its target action."""

    def __init__(self, settings, shape, huber_delta):
        super().__init__(settings, shape)
        self.huber_delta = huber_delta

    def update(self, batch):
        with torch.no_grad():
            next_action = self.target_actor(batch.next_observation).tanh()
            next_value = self.target_critic(self.critic_input(batch.next_observation, next_action)).amin(dim=0)
            target = batch.reward + self.gamma * batch.continues * next_value
        values = self.critic(self.critic_input(batch.observation, batch.action))
        critic_loss = functional.huber_loss(values, target.expand_as(values), delta=self.huber_delta)
        self.critic_optimiser.descend(critic_loss)
        self.losses["critic"] = critic_loss.detach()
        if self.branch():  # every policy_delay updates
            raw = self.actor(batch.observation)
            value = self.critic(self.critic_input(batch.observation, raw.tanh()), member=0, frozen=True)
            self.actor_optimiser.descend(saturation_cost(raw, self.settings.saturation_weight) - value.mean())
            blend(self.target_actor, self.actor, self.settings.tau)
            blend(self.target_critic, self.critic, self.settings.tau)


class Sliding(Controller):
    """Sliding-mode control, with a boundary layer about the surface ω + slope·q = 0."""

    def __init__(self, slope_rad_s=0.08, layer_rad_s=(0.025, 0.006, 0.006)):
        self.slope_rad_s, self.layer_rad_s = slope_rad_s, np.array(layer_rad_s)

    def __call__(self, measurement):
        error, rate = measurement[:, :3], measurement[:, 4:7]
        return np.clip(-(rate + self.slope_rad_s * error) / self.layer_rad_s, -1, 1)


class Cart(Task):
    """Bring a point mass to rest at the origin."""

    metrics = (Metric("success", "Success", +1, is_rate=True), Metric("distance_m", "Distance (m)"))
    ranking, objective = ("success", "distance_m"), "distance_m"
    observations, observation_layout, command_unit = ("raw",), "position in m, speed in m/s", "force in N"
    command_low, command_high = np.array([-1.0]), np.array([1.0])

    def __init__(self, problem, count):
        sizes = {"observation_size": 2, "action_size": 1, "draw_size": 1, "period_s": 0.1, "max_steps": 100}
        super().__init__(problem, count, EnvSettings.parse(problem.env, "env"), **sizes)

    def begin(self, rows, draws, options):
        self.observation[rows] = draws * [1, 0]

    def advance(self, previous_action):
        self.observation += self.period_s * np.hstack([self.observation[:, 1:], self.action])
        self.rewards[:] = -np.abs(self.observation[:, :1])  # the reported reward, then the one to train on

    def measure(self):
        distance_m = np.abs(self.observation[:, 0])
        return {"success": distance_m < 0.05, "distance_m": distance_m}

    def signals(self):
        return columns("{}", self.observation, ["position_m", "speed_m_s"])

    def panels(self):
        return [Panel("State", ["position_m", "speed_m_s"])]


class JsonLines(Logger):
    name, version = "json_lines", 0

    def __init__(self, path):
        super().__init__()
        self.path = Path(path)

    def log_hyperparams(self, params, *args, **kwargs):
        pass

    def log_metrics(self, metrics, step=None):
        with self.path.open("a") as file:
            print(json.dumps(metrics), file=file)


class StopWhen(Callback):
    """End the training once an evaluation reaches this value."""

    def __init__(self, metric, at_least):
        self.metric, self.at_least = metric, at_least

    def on_validation_end(self, trainer, agent):
        if trainer.callback_metrics[self.metric] >= self.at_least:
            trainer.should_stop = True
