"""Stacks that are stated by their parts: the tug's controllers and its load guard, and its C export in MuJoCo."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adr.control.policy import Policy
from adr.deploy.runners import CRunner
from adr.dynamics.rotations import angle, shortest
from adr.envs.task import Task, make_task
from adr.evaluation.episodes import EVALUATION, Table, fly
from adr.evaluation.trials import Trial
from adr.policies import SavedPolicy
from benchmarks.common import main, print_table, timed, train
from benchmarks.mujoco_stack import Stack

TUG = "spacecraft=tug agent=ppo"
EPISODES, MUJOCO_EPISODES = 1109, 8


class RandomActions(Policy):
    """Corners of the action's cube, each kept for 1 to 40 periods. Every third episode flips one to and fro."""

    def __init__(self, task: Task, seed: int) -> None:
        super().__init__(task.chain([]))
        self._rng, self._step = np.random.default_rng(seed), 0

    def act(self, features: np.ndarray, starting: np.ndarray) -> np.ndarray:
        rows, self._step = np.arange(len(features))[:, None], 0 if starting.all() else self._step + 1
        drawn = self._rng.choice([-1.0, 1.0], (len(features), 3))
        changed = np.where((rows % 3 == 0) & (self._step > 0), -self._action, drawn)
        return np.where(self._step % (1 + rows // 3 % 40) == 0, changed, self._action)


def _cells(table: Table, limit_nm: float) -> dict[str, str]:
    loads_nm = table["grapple_torque_nm"]
    return {
        "Held": f"{table['held'].mean():.3f}",
        "Settling (s)": f"{table['settling_time_s'].mean():.1f}",
        "Propellant (kg)": f"{table['propellant_kg'].mean():.2f}",
        "Largest load, of the limit": f"{loads_nm.max() / limit_nm:.2f}",
    }


def tug(seeds: Sequence[int]) -> None:
    saved = SavedPolicy.read(train(TUG, seeds[0]) / "policy_final.pt")
    trial = Trial(saved.problem, EPISODES, (seeds[0], EVALUATION))
    task = trial.task(1)
    policies = {f"`{law}`": task.controller(law) for law in ("lqr", "pd_tuned")}
    policies |= {"PPO": saved.build(), "Random actions": RandomActions(task, seeds[0])}
    print_table(
        [{"Controller": name} | _cells(trial.fly(own), task.craft.load_limit_nm) for name, own in policies.items()]
    )


def _in_mujoco(runner: CRunner, task: Any, start: np.ndarray) -> tuple[float, float]:
    """The settling time and the peak load. The controller gets exact samples, but no fix where ours gets none."""
    craft, stack = task.craft, Stack(task.settings.spacecraft, start[:4], start[4:7])
    runner.reset()
    earlier, previous_w, settled_s = np.zeros(craft.thruster_count), start[3], 0.0
    for step in range(task.max_steps):
        fix = stack.attitude * (np.linalg.norm(stack.rate_rad_s) <= craft.sensors.tracker_max_rate_rad_s)
        on_times_s = runner(np.r_[fix, stack.rate_rad_s, previous_w]).copy()
        stack.fly(earlier - (craft.period_s - craft.delay_s), craft.delay_s)
        stack.fly(on_times_s, craft.period_s - craft.delay_s)
        earlier, previous_w = on_times_s, fix[3]
        errors = angle(shortest(stack.attitude)), np.linalg.norm(stack.rate_rad_s)
        if errors[0] > craft.angle_limit_rad or errors[1] > craft.rate_limit_rad_s:
            settled_s = (step + 2) * craft.period_s
    return settled_s, stack.peak_load_nm


def mujoco(seeds: Sequence[int]) -> None:
    """The nominal tug, from the same starts in both simulators."""
    saved = SavedPolicy.read(path := train(TUG, seeds[0]) / "policy_final.pt")
    stated = saved.problem.env["spacecraft"]
    exact = stated | {
        "uncertainty": {},
        "sensors": {"tracker_max_rate_deg_s": stated["sensors"]["tracker_max_rate_deg_s"]},
    }
    task: Any = make_task(saved.problem.with_env(spacecraft=exact), MUJOCO_EPISODES, (seeds[0], EVALUATION))
    task.reset(options=(options := task.draw(MUJOCO_EPISODES)))
    starts, ours = task.state.copy(), fly(task, saved.build(), options)
    with tempfile.TemporaryDirectory() as folder:
        timed("adr.export", f"policy={path}", "format=c", "export_anyway=true", f"hydra.run.dir={folder}")
        runner = CRunner(["gcc"], Path(folder), task.craft.thruster_count)
        theirs = np.array([_in_mujoco(runner, task, start) for start in starts]).T
    held_from_s = task.hold_from_step * task.period_s
    print_table(
        [
            {"Simulator": name, "Held": f"{(settling_s <= held_from_s).sum()} of {MUJOCO_EPISODES}"}
            | {"Settling (s)": f"{settling_s.mean():.1f}", "Largest load (N·m)": f"{loads_nm.max():.1f}"}
            for name, (settling_s, loads_nm) in {
                "MuJoCo": theirs,
                "Ours": (ours["settling_time_s"], ours["grapple_torque_nm"]),
            }.items()
        ]
    )


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (tug, mujoco)})
