"""Write the telemetry of a simulated flight."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.task import Options
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import fly, to_rows
from adr.files import write_csv
from adr.fitting.telemetry import Telemetry, columns_of
from adr.spacecraft.model import Spacecraft


def record(task: PostCapture, policy: Policy, options: Options | None = None) -> Telemetry:
    """Fly the one episode of this task, and return what a ground station would get of it."""
    moments: list[tuple[Array, Array]] = []
    fly(task, policy, options, lambda: moments.append((task.measurement[0].copy(), task.commands[0].copy())))
    # The commands that answer a sample are known only after the step that follows it.
    measurements, commands = np.array([each for each, _ in moments[:-1]]), np.array([each for _, each in moments[1:]])
    craft, measured = task.craft, (task.software.sensed + task.craft.mission).split(measurements)
    torque_nm, on_time_s = np.split(commands, [craft.wheel_count if craft.hardware_count else 3], axis=1)
    return Telemetry(
        time_s=craft.period_s * np.arange(len(commands)),
        attitude=measured["attitude"],
        rate_rad_s=measured["rate"],
        torque_nm=torque_nm if craft.hardware_count else torque_nm * craft.max_torque_nm,
        wheel_rad_s=measured["wheel_speeds"],
        on_time_s=on_time_s,
        burning=measured["burning"],
    )


def write_telemetry(path: Path, telemetry: Telemetry, craft: Spacecraft) -> None:
    fields, columns = asdict(telemetry), columns_of(craft)
    names = [name for each in columns.values() for name in each.names]
    values = np.column_stack([fields[field] for field in columns])
    write_csv(path, to_rows(dict(zip(names, values.T, strict=True))))
