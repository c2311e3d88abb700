"""`curriculum=adversary`: search for the cases that the agent flies worst, and train on them.

It follows Sampling for Learnability (arXiv 2408.15099), with the agent's regret against its law as the score.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adr.curricula.flights import Ending, Flights, fly_cases
from adr.curricula.given_cases import given_cases
from adr.dynamics.jit import Array
from adr.envs.running_curriculum import Controllers, RunningCurriculum
from adr.envs.task import Options, Task, make_task, uniform
from adr.errors import UserError
from adr.evaluation.key_metrics import success_of
from adr.evaluation.worst_case import SIGMA_LIMIT
from adr.experiment.curriculum_settings import AdversarySettings

FLYING_AT_ONCE = 128
GAIN, DELAY = -2, -1  # the columns that follow an episode's draws
AS_DRAWN = (0.0, -np.inf)  # in those columns: the same loop gain, and no added delay


class Cases(NamedTuple):
    """A case is a row of standard normal numbers, and a stream for its noise and its random delay."""

    numbers: Array
    streams: Array

    @classmethod
    def as_drawn(cls, draws: Array, streams: Array) -> "Cases":
        return cls(np.hstack([draws, np.tile(AS_DRAWN, (len(draws), 1))]), streams)

    @property
    def size(self) -> int:
        return len(self.streams)

    def at(self, indices: Array) -> "Cases":
        return Cases(self.numbers[indices], self.streams[indices])

    def joined(self, others: "Cases") -> "Cases":
        return Cases(np.vstack([self.numbers, others.numbers]), np.concatenate([self.streams, others.streams]))


def scores_of(agent: Flights, law: Flights | None) -> Array:
    """Return how much there is to learn from each case. One that neither controller can hold teaches nothing."""
    if law is None:
        return 1.0 - agent.succeeded
    return np.where(agent.succeeded | law.succeeded, law.returns - agent.returns, 0.0)


class Adversary(RunningCurriculum):
    def __init__(self, settings: AdversarySettings, task: Task, ending: Ending, seed: Sequence[int]) -> None:
        if (success := success_of(task)) is None or not task.draw_size:
            raise UserError(
                "curriculum=adversary needs episodes that it can draw and a rule for success, and "
                f"env={task.problem.env['name']} lacks one of them. Drop it."
            )
        self._settings, self._task, self._ending, self._success = settings, task, ending, success.name
        self._random, self._rounds = np.random.default_rng(seed), 0
        self._given = self._kept = Cases.as_drawn(np.zeros((0, task.draw_size)), np.zeros(0, dtype=np.uint64))
        self._found: dict[str, float] = {}

    def begin(self) -> None:
        """The file's cases go into checkpoints, so a resumed run does not need the file."""
        if self._settings.cases:
            self._given = Cases.as_drawn(*given_cases(Path(self._settings.cases).expanduser(), self._task))

    def _options(self, cases: Cases) -> dict[str, Array]:
        options, settings = {"draws": cases.numbers[:, :GAIN], "stream": cases.streams}, self._settings
        if "torque_factor" in self._task.reset_options:
            options["torque_factor"] = 10 ** (uniform(cases.numbers[:, GAIN], -settings.gain_db, settings.gain_db) / 20)
            options["added_delay_s"] = uniform(cases.numbers[:, DELAY], 0.0, settings.delay * self._task.period_s)
        return options

    @property
    def _pool(self) -> Cases:
        return self._given.joined(self._kept)

    @property
    def _share(self) -> float:
        """A few cases get no more episodes each than many would, since the agent would learn them by heart."""
        return self._settings.share * min(1.0, (self._given.size + self._kept.size) / self._settings.kept)

    def reset_options(self, count: int) -> Options | None:
        replayed = self._random.random(count) < self._share
        if not replayed.any():
            return None
        fresh, pool = self._task.draw(count), self._pool
        starts = Cases.as_drawn(fresh["draws"], fresh["stream"])
        starts.numbers[replayed], starts.streams[replayed] = pool.at(
            self._random.integers(pool.size, size=replayed.sum())
        )
        return self._options(starts)

    def _candidates(self) -> Cases:
        """Half are fresh, and half are earlier cases with noise added."""
        count, pool, random = self._settings.candidates, self._pool, self._random
        streams = random.integers(2**63, size=count, dtype=np.uint64)
        candidates = Cases(random.standard_normal((count, pool.numbers.shape[1])), streams)
        if pool.size:
            varied = slice(count - count // 2, None)
            parents = pool.at(random.integers(pool.size, size=count // 2))
            moved = parents.numbers + self._settings.noise * candidates.numbers[varied]
            candidates.numbers[varied], streams[varied] = moved.clip(-SIGMA_LIMIT, SIGMA_LIMIT), parents.streams
        return candidates

    def before_batch(self, env_steps: int, controllers: Controllers) -> None:
        rounds = self._settings.rounds_in(env_steps)
        if rounds > self._rounds:
            self._rounds = rounds
            self._search(controllers)

    def _search(self, controllers: Controllers) -> None:
        candidates = self._candidates()
        task = make_task(self._task.problem, min(FLYING_AT_ONCE, candidates.size), seed=0)
        fly = partial(fly_cases, task, cases=self._options(candidates), ending=self._ending, success=self._success)
        policy, its_law = controllers(task)
        agent, law = fly(policy), None if its_law is None else fly(its_law)
        task.close()
        scores = scores_of(agent, law)
        best = np.argsort(-scores, kind="stable")[: self._settings.kept]  # among equals, the fresh ones come first
        self._kept = candidates.at(best[scores[best] > 0])
        self._found = {"agent_failures": float(1 - agent.succeeded.mean())}
        if law is not None:
            self._found |= {"law_failures": float(1 - law.succeeded.mean()), "regret": float(scores[best].mean())}

    def numbers(self) -> dict[str, float]:
        return {"cases": self._pool.size, "share": self._share, **self._found}

    def state_dict(self) -> dict[str, Any]:
        cases = {"given": self._given._asdict(), "kept": self._kept._asdict()}
        return cases | {"random": self._random.bit_generator.state, "rounds": self._rounds, "found": self._found}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._given, self._kept = Cases(**state["given"]), Cases(**state["kept"])
        self._random.bit_generator.state, self._rounds, self._found = state["random"], state["rounds"], state["found"]
