"""Own parts, sound and faulty, that the example lab lacks."""

from collections import deque
from pathlib import Path

import numpy as np
import torch
from pytorch_lightning import Callback
from torch import nn

from adr.agents.sac import SAC, SACSettings
from adr.parts import Controller, Curriculum, Observation, Perturbation, RewardTerm


class Constant(RewardTerm):
    def __init__(self, value=1.0):
        self.value = value

    def __call__(self, step):
        return np.full(len(step.time_s), self.value)


class Fading(RewardTerm):
    """Its state is shared by all episodes."""

    calls = 0

    def __init__(self):
        self.legacy, self.generator = np.random.RandomState(1), torch.Generator().manual_seed(2)

    def __call__(self, step):
        self.calls += 1
        return step.angle / self.calls + self.legacy.rand() + torch.rand(1, generator=self.generator).item()


class Wandering(Perturbation):
    """Every hook, with state and noise at each step."""

    def reset(self, rows, random):
        if not hasattr(self, "bias"):
            self.bias, self.sign = np.zeros((self.episodes, 3)), np.zeros(self.episodes)
        self.bias[rows], self.sign[rows] = 0.0, random.choice([-1, 1], size=len(rows))
        self.random = random

    def torque(self, step):
        return self.sign[:, None] * np.ones(3)

    def actuate(self, action, step):
        return 0.9 * action

    def measure(self, measurement, step):
        self.bias += self.random.normal(0, 1e-4, size=(self.episodes, 3))
        measurement[:, 4:7] += self.bias
        return measurement


class Spinning(Curriculum):
    """It has state, noise and a delay that the plant did not expect."""

    seen = 0

    def draw(self, episode, random):
        episode.rate = 1e-4 * self.seen * random.normal(size=(len(episode), 3))
        episode.delay_s = random.uniform(0, 0.2 * self.seen, size=len(episode)).clip(max=4)

    def update(self, ended):
        self.seen += len(ended["rows"])


class Weightless(Curriculum):
    def draw(self, episode, random):
        episode.inertia *= 0


class Push(Perturbation):
    def torque(self, step):
        return np.tile([50.0, 0, 0], (len(step.rate), 1))


class Dead(Perturbation):
    def actuate(self, action, step):
        return 0 * action


class Stacked(Observation):
    def reset(self, rows):
        if not hasattr(self, "past"):
            self.past = deque([np.zeros((self.episodes, 3))] * 2, maxlen=2)
        for frame in self.past:
            frame[rows] = 0.0

    def __call__(self, estimate):
        features = np.hstack([estimate.quaternion, *self.past, estimate.modes])
        self.past.append(estimate.rate)
        return features


class Integrating(Controller):
    total = 0.0

    def __call__(self, measurement):
        self.total = 0.9 * self.total + measurement[:, :3]
        return -0.5 * self.total - 70 * measurement[:, 4:7]


def pd(measurement):
    return -6 * measurement[:, :3] - 72 * measurement[:, 4:7]


class Residual(nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        self.entry, self.inner, self.norm = nn.Linear(inputs, 6), nn.Linear(6, 6, bias=False), nn.LayerNorm(6)
        self.out, self.unused = nn.Linear(6 + inputs, outputs), nn.Linear(1, 1)

    def forward(self, x):
        hidden = self.entry(x)
        hidden = self.norm(hidden + torch.relu(self.inner(hidden)))
        return self.out(torch.cat([hidden, x], dim=1))


class Exotic(nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        self.body = nn.Sequential(nn.Linear(inputs, 6), nn.BatchNorm1d(6), nn.GELU(), nn.Dropout(0.1))
        self.mix, self.offset = nn.Parameter(0.1 * torch.randn(6, outputs)), nn.Parameter(torch.ones(1), False)
        self.generator = torch.Generator().manual_seed(0)

    def forward(self, x):
        if self.training:
            x = x + 0.01 * torch.randn(x.shape, generator=self.generator)
        return torch.sin(self.body(x) @ self.mix + self.offset)


class CountingSettings(SACSettings):
    patience: int


class Counting(SAC):
    def __init__(self, settings: CountingSettings, shape):
        super().__init__(settings, shape)
        self.seen, self.generator = np.zeros(1), np.random.default_rng(0)

    def learn(self, rollout):
        self.seen += self.settings.patience * self.generator.random()
        super().learn(rollout._replace(reward=rollout.reward + float(self.seen[0])))


class Tally(Callback):
    def __init__(self):
        self.batches = np.zeros(1)

    def on_train_batch_end(self, *_):
        self.batches += 1

    def state_dict(self):
        return {"batches": self.batches}

    def load_state_dict(self, state):
        self.batches = state["batches"]


class Column(RewardTerm):
    def __call__(self, step):
        return step.angle[:, None]


class NotANumber(RewardTerm):
    def __call__(self, step):
        return np.log(-step.angle)


class Silent(RewardTerm):
    pass


class Idle(Perturbation):
    def torques(self, step):
        return step.rate


class OneTorque(Perturbation):
    def torque(self, step):
        return np.array([1.0, 0, 0])


class Peeking(Observation):
    def __call__(self, estimate):
        return estimate.angle


class Flat(Observation):
    def __call__(self, estimate):
        return estimate.rate[:, 0]


class Narrow(nn.Linear):
    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs + 1)


class Buggy(RewardTerm):
    def __call__(self, step):
        return np.loadtxt(Path("nowhere").read_text())
