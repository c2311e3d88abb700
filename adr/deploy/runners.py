"""Run exported policies from Python, and compare them with the original."""

import ctypes
import os
import shlex
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from adr.control.actuation.stage import COMMANDS
from adr.control.network import stretch
from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.task import Task
from adr.errors import UserError

C_FLAGS = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic"]
HARNESS = """
#include <time.h>
#include "adr_policy.h"
int state_bytes(void) { return (int)sizeof(adr_state); }
double seconds_per_step(const double *measurements, int count)
{
    adr_state state;
    double command[ADR_COMMANDS];
    const clock_t start = clock();
    for (int round = 0; round < 20; round++) {
        adr_reset(&state);
        for (int i = 0; i < count; i++) adr_step(&state, measurements + i * ADR_MEASUREMENTS, command);
    }
    return (double)(clock() - start) / CLOCKS_PER_SEC / (20.0 * count);
}
"""


class Runner(Protocol):
    @property
    def state(self) -> Array: ...

    def reset(self) -> None: ...

    def __call__(self, measurement: Array) -> Array: ...


class OnnxRunner:
    """With the session's defaults, as a user would run it."""

    def __init__(self, model: bytes, options: Any = None) -> None:
        import onnxruntime

        self._session = onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
        self.reset()

    def reset(self) -> None:
        self._state = {port.name: np.zeros((1, port.shape[1])) for port in self._session.get_inputs()[1:]}

    @property
    def state(self) -> Array:
        return self._state["state"][0] if self._state else np.empty(0)

    def __call__(self, measurement: Array) -> Array:
        command, *state = self._session.run(None, {"measurement": measurement[None].astype(np.float32), **self._state})
        self._state = dict(zip(self._state, state, strict=True))
        return command[0]


def c_compiler() -> list[str] | None:
    command = shlex.split(os.environ.get("CC") or ("gcc" if shutil.which("gcc") else "cc"))
    return command if shutil.which(command[0]) else None


def stack_bytes(report: Path) -> int | None:
    """From the compiler's report: all frames together, since nothing recurses."""
    return sum(int(line.split("\t")[1]) for line in report.read_text().splitlines()) if report.exists() else None


class CRunner:
    """Builds adr_policy.c, which must lie in `folder`, into a library there."""

    def __init__(self, compiler: list[str], folder: Path, commands: int) -> None:
        (folder / "harness.c").write_text(HARNESS)
        for arguments in (
            ["-c", "-fstack-usage", "adr_policy.c"],
            ["-shared", "harness.c", "adr_policy.o", "-lm", "-o", "policy.so"],
        ):
            built = subprocess.run(
                [*compiler, *C_FLAGS, "-fPIC", *arguments], cwd=folder, capture_output=True, text=True
            )
            if built.returncode:
                raise UserError(f"{compiler[0]} could not build the export. Set CC to another.\n{built.stderr[:500]}")
        self._library, self._commands = ctypes.CDLL(str(folder / "policy.so")), commands
        self._library.seconds_per_step.restype = ctypes.c_double
        self.object_bytes, self.state_bytes = (folder / "adr_policy.o").stat().st_size, self._library.state_bytes()
        self.state, self.stack_bytes = np.zeros(self.state_bytes // 8 + 1), stack_bytes(folder / "adr_policy.su")

    def reset(self) -> None:
        self._library.adr_reset(self.state.ctypes)

    def __call__(self, measurement: Array) -> Array:
        command = np.zeros(self._commands)
        self._library.adr_step(self.state.ctypes, np.array(measurement, dtype=np.float64).ctypes, command.ctypes)
        return command

    def seconds_per_step(self, measurements: Array) -> float:
        return self._library.seconds_per_step(np.array(measurements, dtype=np.float64).ctypes, len(measurements))


def compare(
    runner: Runner, policy: Policy, task: Task, steps: int, seen: Callable[[Array], None] = lambda _: None
) -> float:
    """Fly `runner` in closed loop with `policy` beside it. Returns their largest difference, in full scales."""
    middle, reach = (task.command_high + task.command_low) / 2, (task.command_high - task.command_low) / 2
    own_middle, own_reach = (task.action_high + task.action_low) / 2, (task.action_high - task.action_low) / 2
    actuation = task.chain([stage] if (stage := task.actuation_stage()) else [])
    differences, done = [], True
    for _ in range(steps):
        if done:
            observation = task.reset()
            runner.reset()
            policy.reset()
            actuation.allocate(1)
        measurement = observation[0].astype(np.float32)
        seen(measurement)
        command = runner(measurement)
        action = runner.state[: task.action_size].copy() if stage else (command - middle) / reach
        if stage:  # from the export's own action, since a pulse near the shortest may fire for one and not the other
            expected = actuation(measurement[None].astype(np.float64), action[None])[0, COMMANDS:]
            full = task.command_range()
            differences.append(
                np.abs(command / reach - expected if full is None else (command - expected) / full).max()
            )
        differences.append(np.abs(action - (policy(measurement) - own_middle) / own_reach).max())
        policy.record_action(action)
        observation, _, terminated, truncated = task.step(stretch(action, task.action_low, task.action_high)[None])
        done = terminated[0] or truncated[0] or task.steps[0] >= steps // 5
    return float(np.max(differences))
