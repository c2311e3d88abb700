"""Stacks that are stated by their parts: the tug's controllers, its C export in MuJoCo, and random stacks."""

import json
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from filelock import FileLock, Timeout

from adr.control.policy import Policy
from adr.deploy.runners import CRunner
from adr.dynamics.rotations import angle, shortest
from adr.envs.task import Task, make_task
from adr.evaluation.episodes import EVALUATION, Table, fly
from adr.evaluation.trials import Trial
from adr.evaluation.verification.checks import VerifySettings
from adr.evaluation.verification.precheck import failed_checks
from adr.experiment.problems import build_problem
from adr.policies import SavedPolicy
from adr.tuning.gains import with_tuned_gains
from benchmarks import random_stacks
from benchmarks.common import RUNS, main, print_table, timed, train
from benchmarks.mujoco_stack import Stack

TUG = "spacecraft=tug agent=ppo"
EPISODES, RANDOM_EPISODES, MUJOCO_EPISODES, STACKS = 1109, 100, 8, 20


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


def _random_stack(number: int, seed: int) -> dict[str, Any]:
    (path := RUNS / f"stack_{number}.yaml").write_text(yaml.safe_dump(stated := random_stacks.draw(number)))
    problem = with_tuned_gains(
        build_problem("rigid", spacecraft=path, estimator="modal", observation="residual"), "lqr"
    )
    trial = Trial(problem, RANDOM_EPISODES, (seed, EVALUATION))
    task = trial.task(1)
    free_hz = task.craft.free_modes.frequency_rad_s / (2 * np.pi)
    row = {"Stack": number, "Chaser; debris (kg)": f"{stated['mass']:,.0f}; {stated['debris'][0]['mass']:,.0f}"}
    row |= {"Free modes (Hz)": f"{free_hz[0]:.2f} to {free_hz[-1]:.2f}", "Control (Hz)": f"{1 / task.period_s:.0f}"}
    row |= _cells(trial.fly(task.controller("lqr")), task.craft.load_limit_nm)
    shaken_nm = trial.fly(RandomActions(task, number))["grapple_torque_nm"].max()
    row |= {"With random actions": f"{shaken_nm / task.craft.load_limit_nm:.2f}"}
    failures = failed_checks(problem, make_task(problem).controller("lqr"), VerifySettings.defaults(), 100)
    return row | {"Checks that it fails": ", ".join(failure.check for failure in failures)}


def random(seeds: Sequence[int]) -> None:
    """`lqr`, tuned as a run would tune it. The tuner was tried on other stacks. Processes can share the work."""
    RUNS.mkdir(parents=True, exist_ok=True)
    paths = [RUNS / f"stack_{number}_seed_{seeds[0]}.json" for number in range(STACKS)]
    for number, path in enumerate(paths):
        with suppress(Timeout), FileLock(path.with_suffix(".lock"), timeout=0):
            if not path.exists():
                path.write_text(json.dumps(_random_stack(number, seeds[0])))
    print_table([json.loads(path.read_text()) for path in paths if path.exists()])


def tuned(seeds: Sequence[int]) -> None:
    """`pd_tuned` on the examples whose modes are as slow as the loop."""
    rows = []
    for name, estimator in (("envisat_stack", "adaptive"), ("deorbit", "identifying"), ("servicer", "identifying")):
        trial = Trial(
            with_tuned_gains(build_problem("rigid", spacecraft=name, estimator=estimator)), 1000, (seeds[0], EVALUATION)
        )
        table = trial.fly(trial.task(1).controller("pd_tuned"))
        rows.append(
            {"Spacecraft": name}
            | {key: f"{table[key].mean():.4g}" for key in ("held", "settling_time_s", "propellant_kg")}
        )
        print(rows[-1], file=sys.stderr, flush=True)
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (tug, mujoco, random, tuned)})
