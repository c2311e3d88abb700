"""The rigid part of each hardware example in Basilisk: on our commands, and under the C export of a trained agent."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import adr
from adr.deploy.runners import CRunner
from adr.envs.choices import build_problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import EVALUATION, fly
from benchmarks.basilisk_vehicle import Vehicle
from benchmarks.common import HARDWARE, main, print_table, timed, train

OPEN_EPISODES, OPEN_S, CLOSED_EPISODES = 10, 100, 50
OPEN_STEP_S = 0.001  # with no feedback, Basilisk's rounding of each pulse adds up


def rigid_part(name: str, episodes: int, seed: int) -> PostCapture:
    """With its uncertainty and its sensors, and without modes or an orbit."""
    problem = build_problem("rigid", estimator="adaptive", spacecraft=name)
    task = make_task(
        problem.with_env(spacecraft=problem.env["spacecraft"] | {"modes": [], "orbit": None}),
        episodes,
        (seed, EVALUATION),
    )
    assert isinstance(task, PostCapture)
    return task


def open_loop(seeds: Sequence[int]) -> None:
    """Basilisk repeats the commands that PD gave in our simulator."""
    rows = []
    for name in HARDWARE:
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


def _within_requirements(task: PostCapture, row: int, runner: CRunner, rng: np.random.Generator) -> np.ndarray:
    """At each step of one episode in Basilisk, with sensor errors of our sizes."""
    vehicle, sensors, within, previous = Vehicle(task, row), task.craft.sensors, [], 1.0
    runner.reset()
    for _ in range(task.max_steps + 1):
        state = vehicle.state()
        attitude, speed = Rotation.from_quat(state[:4]), np.linalg.norm(state[4:7])
        within.append(attitude.magnitude() <= task.craft.angle_limit_rad and speed <= task.craft.rate_limit_rad_s)
        fix = (attitude * Rotation.from_rotvec(rng.normal(0, sensors.attitude_noise_rad, 3))).as_quat()
        fix *= speed <= sensors.tracker_max_rate_rad_s
        gyro = state[4:7] + task.plant.fleet.bias[row] + rng.normal(0, sensors.gyro_noise_rad_s, 3)
        vehicle.fly(runner(np.r_[fix, gyro, previous, state[7:]]))
        previous = fix[3]
    return np.array(within)


def closed_loop(seeds: Sequence[int]) -> None:
    """The default agent, trained on the whole spacecraft, flies the same draws in both simulators."""
    rows = []
    for name in HARDWARE:
        policy = train(f"spacecraft={name}" + " agent=sac" * (name == "envisat_stack"), seeds[0]) / "policy_best.pt"
        ours, task = (
            fly(rigid_part(name, CLOSED_EPISODES, seeds[0]), adr.load_policy(policy)),
            rigid_part(name, CLOSED_EPISODES, seeds[0]),
        )
        task.reset()
        with tempfile.TemporaryDirectory() as folder:
            timed("adr.export", f"policy={policy}", "format=c", f"hydra.run.dir={folder}")
            runner, rng = CRunner(["gcc"], Path(folder), task.craft.hardware_count), np.random.default_rng(seeds[0])
            within = np.array([_within_requirements(task, row, runner, rng) for row in range(task.count)])
        settling_s = np.minimum(task.max_steps + 1 - within[:, ::-1].argmin(axis=1), task.max_steps) * task.period_s
        rows.append(
            {
                "Spacecraft": name,
                "Held, Basilisk": f"{within[:, task.hold_from_step :].all(axis=1).mean():.2f}",
                "Held, ours": f"{ours['held'].mean():.2f}",
                "Settling, Basilisk (s)": f"{settling_s.mean():.1f}",
                "Settling, ours (s)": f"{ours['settling_time_s'].mean():.1f}",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (open_loop, closed_loop)}, seeds=[3])
