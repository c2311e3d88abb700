"""The tug's C export in MuJoCo, which shares no equation with our simulator."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from adr.deploy.runners import CRunner
from adr.dynamics.rotations import angle, shortest
from adr.envs.task import make_task
from adr.evaluation.episodes import EVALUATION, fly
from adr.policies import SavedPolicy
from benchmarks.common import SEED, Row, table_of
from benchmarks.engineer import default_run, exported
from benchmarks.mujoco_stack import Stack

EPISODES = 8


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


def both_simulators() -> list[Row]:
    """The nominal tug, from the same starts in both simulators."""
    saved = SavedPolicy.read((run := default_run("tug")) / "policy_best.pt")
    stated = saved.problem.env["spacecraft"]
    exact = stated | {
        "uncertainty": {},
        "sensors": {"tracker_max_rate_deg_s": stated["sensors"]["tracker_max_rate_deg_s"]},
    }
    task: Any = make_task(saved.problem.with_env(spacecraft=exact), EPISODES, (SEED, EVALUATION))
    task.reset(options=(options := task.draw(EPISODES)))
    starts, ours = task.state.copy(), fly(task, saved.build(), options)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(exported(run), folder, dirs_exist_ok=True)  # The runner builds in the folder that it is given.
        runner = CRunner(["gcc"], Path(folder), task.craft.thruster_count)
        theirs = np.array([_in_mujoco(runner, task, start) for start in starts]).T
    flown = {"MuJoCo": theirs, "Ours": (ours["settling_time_s"], ours["grapple_torque_nm"])}
    return [
        {"simulator": name, "held": (settling_s <= task.hold_from_step * task.period_s).mean()}
        | {"settling_time_s": settling_s.mean(), "grapple_torque_nm": loads_nm.max()}
        for name, (settling_s, loads_nm) in flown.items()
    ]


TABLES = {"mujoco": table_of(both_simulators)}
