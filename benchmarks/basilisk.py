"""Fly the pretrained rigid policy in Basilisk (the basilisk extra), and compare the trajectories with ours."""

from collections.abc import Sequence

import numpy as np
from Basilisk.simulation import extForceTorque, spacecraft
from Basilisk.utilities import SimulationBaseClass, macros
from scipy.spatial.transform import Rotation

import adr
from adr.control.policy import Policy
from adr.envs.choices import build_problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import EVALUATION, trace
from adr.spacecraft.model import Spacecraft
from benchmarks.common import main, print_table

EPISODES, STEP_S = 50, 0.1


def fly_in_basilisk(policy: Policy, craft: Spacecraft, start: np.ndarray, steps: int) -> np.ndarray:
    """The quaternion and the rate at each control step."""
    simulation, body, thrusters = (
        SimulationBaseClass.SimBaseClass(),
        spacecraft.Spacecraft(),
        extForceTorque.ExtForceTorque(),
    )
    simulation.CreateNewProcess("process").addTask(simulation.CreateNewTask("dynamics", macros.sec2nano(STEP_S)))
    body.hub.mHub, body.hub.IHubPntBc_B = 8000.0, craft.inertia.tolist()
    body.hub.sigma_BNInit = Rotation.from_quat(start).as_mrp()[:, None].tolist()
    body.addDynamicEffector(thrusters)
    for model in (thrusters, body):
        simulation.AddModelToTask("dynamics", model)
    simulation.InitializeSimulation()
    policy.reset()
    states, previous = [], start
    for step in range(steps + 1):
        simulation.ConfigureStopTime(macros.sec2nano(step * craft.period_s))
        simulation.ExecuteSimulation()
        message = body.scStateOutMsg.read()
        attitude = Rotation.from_mrp(np.array(message.sigma_BN)).as_quat()
        attitude *= np.sign(attitude @ previous)
        states.append(np.r_[attitude, message.omega_BN_B])
        torque_nm = policy(np.r_[states[-1], previous[3]]) * craft.max_torque_nm
        thrusters.extTorquePntB_B, previous = torque_nm[:, None].tolist(), attitude
    return np.array(states)


def rigid(seeds: Sequence[int]) -> None:
    policy, rows = adr.load_policy("pretrained", "rigid"), []
    for seed in seeds:
        task = make_task(build_problem("rigid"), EPISODES, (seed, EVALUATION))
        assert isinstance(task, PostCapture)
        metrics, signals = trace(task, policy)
        ours, craft = np.stack([signals[f"q{axis}"].T for axis in "xyzw"], axis=-1), task.craft
        theirs = np.array([fly_in_basilisk(policy, craft, path[0], task.max_steps) for path in ours])
        within = 2 * np.arccos(theirs[..., 3].clip(-1, 1)) <= craft.angle_limit_rad
        within &= np.linalg.norm(theirs[..., 4:], axis=-1) <= craft.rate_limit_rad_s
        settling_s = np.minimum(task.max_steps + 1 - within[:, ::-1].argmin(axis=1), task.max_steps) * craft.period_s
        gap = Rotation.from_quat(ours.reshape(-1, 4)).inv() * Rotation.from_quat(theirs[..., :4].reshape(-1, 4))
        rows.append(
            {
                "Episodes": EPISODES,
                "Converged, Basilisk": within[:, -1].mean(),
                "Converged, ours": metrics["converged"].mean(),
                "Settling, Basilisk (s)": f"{settling_s.mean():.2f}",
                "Settling, ours (s)": f"{metrics['settling_time_s'].mean():.2f}",
                "Largest attitude difference (°)": f"{np.degrees(gap.magnitude().max()):.1e}",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {"rigid": rigid}, seeds=[0])
