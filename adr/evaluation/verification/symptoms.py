"""What each episode of a verification shows beside its metrics, so that a failure can be traced to its cause."""

import numpy as np

from adr.dynamics.attitude import FIRST_MODE, INVERSE, MODE_WIDTH
from adr.dynamics.jit import Array, records
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import Table
from adr.spacecraft.parts.sensors import is_fix

GUARDS = "load_guarded", "rate_guarded", "cone_guarded"  # The actuation's memory has these flags.
FULL_TORQUE, FULL_WHEEL = 0.95, 0.95  # From these shares on, an actuator counts as at its limit.
SLEW_STRIDE = 4  # The slew is looked at in every so many steps. Its shares need no more.


def fullest_wheel(task: PostCapture) -> Array:
    """Return the largest share of its capacity that a wheel holds."""
    speeds = task.state[:, task.craft.state["wheel_speeds"]]
    return np.abs(speeds / task.craft.wheels.max_speed_rad_s).max(axis=1, initial=0.0)


class SymptomWatch:
    """Notes what holds each slew back, and what moves the body in the hold window."""

    def __init__(self, task: PostCapture) -> None:
        self._task, self._slewing, self._slew_looks = task, np.ones(task.count, dtype=bool), np.zeros(task.count)
        self._at_limit = {name: np.zeros(task.count) for name in (*GUARDS, "full_torque", "full_wheel")}
        self._mode_rates, self._no_fix_steps = np.zeros((task.count, task.craft.modes)), np.zeros(task.count)
        self._arrival_s = np.full(task.count, np.inf)

    def note(self, step: int) -> None:
        task = self._task
        if step % SLEW_STRIDE == 0 and self._slewing.any():
            self._note_slew(step)
        if step >= task.hold_from_step:
            self._mode_rates = np.maximum(self._mode_rates, np.abs(task.state[:, task.craft.state["mode_rates"]]))
            self._no_fix_steps += ~is_fix(task.measured.T)

    def _note_slew(self, step: int) -> None:
        task = self._task
        arrives = self._slewing & (task.angle_rad() < task.craft.angle_limit_rad)
        self._arrival_s[arrives] = step * task.period_s
        self._slewing &= ~(arrives | task.terminated)
        now = {
            "full_torque": np.abs(task.action).max(axis=1) > FULL_TORQUE,
            "full_wheel": fullest_wheel(task) > FULL_WHEEL,
        }
        if task.driver and task.driver.layout is not None:
            memory = records(task.driver.memory, task.driver.layout)
            now |= {name: memory[name] > 0 for name in GUARDS if name in (memory.dtype.names or ())}
        self._slew_looks += self._slewing
        for name, is_at_limit in now.items():
            self._at_limit[name] += is_at_limit & self._slewing

    def table(self) -> Table:
        """Return the share of each slew at each limit, when it first reached the target, and the hold's symptoms."""
        task, bodies = self._task, self._task.plant.truth.bodies
        table = {name: looks / np.maximum(self._slew_looks, 1) for name, looks in self._at_limit.items()}
        coupling = bodies[:, FIRST_MODE:].reshape(task.count, task.craft.modes, MODE_WIDTH)[..., :3]
        turning = np.linalg.norm(coupling @ np.linalg.inv(bodies[:, :INVERSE].reshape(-1, 3, 3)), axis=2)
        return table | {
            "arrival_s": self._arrival_s,
            "no_fix": self._no_fix_steps / (task.max_steps - task.hold_from_step + 1),
            # The body turns this fast to make up for each mode's momentum, as (episode, mode).
            "mode_rates_rad_s": turning * self._mode_rates,
        }
