"""The rigid part of each hardware example in Basilisk: on our commands, and under the C export of a trained agent."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import adr
from adr.deploy.runners import CRunner
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import EVALUATION, fly
from adr.experiment.problems import build_problem
from adr.options import load_option
from adr.policies import PRETRAINED
from benchmarks.basilisk_vehicle import Vehicle, hill_frame
from benchmarks.common import HARDWARE, main, print_table, timed, train

OPEN_EPISODES, OPEN_S = 10, 100
CLOSED_EPISODES = {"servicer": 16, "deorbit": 50, "earth_imager": 50}
HILL = {
    "zenith": (1, 0, 0),
    "nadir": (-1, 0, 0),
    "velocity": (0, 1, 0),
    "retrograde": (0, -1, 0),
    "orbit_normal": (0, 0, 1),
}
OPEN_STEP_S = 0.001  # with no feedback, Basilisk's rounding of each pulse adds up


def rigid_part(name: str, episodes: int, seed: int) -> PostCapture:
    """With its uncertainty and its sensors, and without modes. Only a target keeps its orbit."""
    problem = build_problem("rigid", spacecraft=name)
    stated = problem.env["spacecraft"]
    rigid = {"modes": [], "debris": [entry | {"modes": []} for entry in stated["debris"]]}
    stated = stated | rigid | ({} if stated["target"] else {"orbit": None})
    task = make_task(
        problem.replace(estimator=load_option("estimator", "adaptive")).with_env(spacecraft=stated),
        episodes,
        (seed, EVALUATION),
    )
    assert isinstance(task, PostCapture)
    return task


def open_loop(seeds: Sequence[int]) -> None:
    """Basilisk repeats the commands that PD gave in our simulator."""
    rows = []
    for name in (*HARDWARE, "servicer"):
        task = rigid_part(name, OPEN_EPISODES, seeds[0])
        observation, policy = task.reset(), task.controller("pd")
        vehicles = [Vehicle(task, row, OPEN_STEP_S) for row in range(task.count)]
        for _ in range(round(OPEN_S / task.period_s)):
            observation = task.step(policy(observation))[0]
            for vehicle, commands in zip(vehicles, task.commands, strict=True):
                vehicle.fly(commands)
        theirs = Rotation.from_quat([vehicle.state()[:4] for vehicle in vehicles])
        gap_deg = np.degrees((theirs.inv() * Rotation.from_quat(task.state[:, :4])).magnitude())
        rows.append(
            {"Spacecraft": name, "Mean difference (°)": f"{gap_deg.mean():.1e}", "Largest (°)": f"{gap_deg.max():.1e}"}
        )
    print_table(rows)


def _mission(task: PostCapture, row: int, step: int) -> tuple[Rotation, np.ndarray, list[np.ndarray]]:
    """The target from Basilisk's guidance, its inertial rate, and the mission's measurements. Cones are the Sun's."""
    stated, craft = task.settings.spacecraft, task.craft
    if not (task.mission and stated.target):
        return Rotation.identity(), np.zeros(3), []
    sky, phase = task.mission.record[row], craft.orbit_rad_s * step * task.period_s
    outward = -sky["nadir"] * np.cos(phase) - sky["later_nadir"] * np.sin(phase)
    ahead = sky["nadir"] * np.sin(phase) - sky["later_nadir"] * np.cos(phase)
    hill, rate = hill_frame(7e6 * outward, 7e6 * craft.orbit_rad_s * ahead)
    ways, axes = (
        [HILL[stated.target.toward], HILL[stated.target.second_toward]],
        [stated.target.axis, stated.target.second_axis],
    )
    target = hill * Rotation.align_vectors(ways, axes)[0]
    burning = [np.array([float(craft.burn.from_step <= step < craft.burn.until_step)])] * craft.has_burn
    return target, rate, [target.as_quat(), target.inv().apply(rate), *[sky["sun"].copy()] * craft.cone_count, *burning]


def _flight(task: PostCapture, row: int, runner: CRunner, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
    """In Basilisk, with sensor errors of our sizes: which steps met the requirements, and if it entered a cone."""
    vehicle, craft, within, previous, entered = Vehicle(task, row), task.craft, [], 1.0, False
    runner.reset()
    for step in range(task.max_steps + 1):
        state, (target, target_rate, mission) = vehicle.state(), _mission(task, row, step)
        attitude, rate, sensors = Rotation.from_quat(state[:4]), state[4:7], craft.sensors
        errors = (target.inv() * attitude).magnitude(), np.linalg.norm(rate - attitude.inv().apply(target_rate))
        within.append(errors[0] <= craft.angle_limit_rad and errors[1] <= craft.rate_limit_rad_s)
        for axis, half_rad, centre in zip(craft.cones.axes, craft.cones.half_angle_rad, mission[2:], strict=False):
            entered |= attitude.apply(axis) @ centre > np.cos(half_rad)
        fix = (attitude * Rotation.from_rotvec(rng.normal(0, sensors.attitude_noise_rad, 3))).as_quat()
        fix *= np.linalg.norm(rate) <= sensors.tracker_max_rate_rad_s
        gyro = rate + task.plant.truth.bias[row] + rng.normal(0, sensors.gyro_noise_rad_s, 3)
        vehicle.fly(runner(np.concatenate([fix, gyro, [previous], state[7:], *mission])))
        previous = fix[3]
    return np.array(within), entered


def closed_row(name: str, episodes: int, seed: int) -> dict[str, Any]:
    """PPO, trained on the whole spacecraft, flies the same draws in both simulators."""
    policy = PRETRAINED / f"{name}.pt"
    policy = policy if policy.exists() else train(f"spacecraft={name} agent=ppo", seed) / "policy_final.pt"
    ours, task = (
        fly(rigid_part(name, episodes, seed), adr.load_policy(policy)),
        rigid_part(name, episodes, seed),
    )
    task.reset()
    with tempfile.TemporaryDirectory() as folder:
        timed("adr.export", f"policy={policy}", "format=c", "export_anyway=true", f"hydra.run.dir={folder}")
        runner, rng = CRunner(["gcc"], Path(folder), task.craft.hardware_count), np.random.default_rng(seed)
        within, entered = map(
            np.array, zip(*(_flight(task, row, runner, rng) for row in range(task.count)), strict=True)
        )
    settling_s = np.minimum(task.max_steps + 1 - within[:, ::-1].argmin(axis=1), task.max_steps) * task.period_s
    held_from = task.craft.burn.from_step or task.hold_from_step
    return {
        "Spacecraft": name,
        "Episodes": episodes,
        "Held, Basilisk": f"{within[:, held_from:].all(axis=1).mean():.2f}",
        "Held, ours": f"{ours['held'].mean():.2f}",
        "Settling, Basilisk (s)": f"{settling_s.mean():.1f}",
        "Settling, ours (s)": f"{ours['settling_time_s'].mean():.1f}",
        "Cones entered": entered.sum() if task.craft.cone_count else "",
    }


def closed_loop(seeds: Sequence[int]) -> None:
    print_table([closed_row(name, episodes, seeds[0]) for name, episodes in CLOSED_EPISODES.items()])


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (open_loop, closed_loop)}, seeds=[3])
