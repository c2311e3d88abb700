"""Run exported policies from Python, and compare them with the original."""

import _ctypes
import ctypes
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from adr.control.network import stretch
from adr.control.policy import Policy
from adr.deploy.controller import FlightController as Reference
from adr.dynamics.jit import Array
from adr.envs.task import Task
from adr.errors import UserError

C_FLAGS = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic"]
HARNESS = """
#include <time.h>
#include "adr_policy.h"
int state_bytes(void) { return (int)sizeof(adr_state); }
int room_bytes(void) { return (int)sizeof(adr_room); }
int load(adr_state *state, const void *bytes, int size) { return adr_load(state, bytes, (size_t)size); }
double seconds_per_step(const double *measurements, int count)
{
    static adr_state state;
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
    """Runs an ONNX export with the session's defaults, as a user would."""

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
        command, *further = self._session.run(
            None, {"measurement": measurement[None].astype(np.float32), **self._state}
        )
        self._state = dict(zip(self._state, further, strict=False))
        return command[0]


def c_compiler() -> list[str] | None:
    command = shlex.split(os.environ.get("CC") or ("gcc" if shutil.which("gcc") else "cc"))
    return command if shutil.which(command[0]) else None


def stack_bytes(folder: Path, prefix: str) -> int | None:
    """Return the deepest chain of calls, by the compiler's report of each frame. Nothing recurses."""
    if not (report := folder / f"{prefix}_policy.su").exists():
        return None
    frames: Counter[str] = Counter()
    for line in report.read_text().splitlines():
        frames[re.findall(r"(\w+)[^:\s]*(?:\(.*)?\t", line)[0]] += int(line.split("\t")[1])
    source = (folder / f"{prefix}_policy.c").read_text()
    bodies = dict(re.findall(r"(?ms)^\w[\w ]*? (\w+)\([^{;]*\)\s+\{(.*?)\}\n(?! |\})", source))

    @cache
    def deepest(name: str) -> int:
        return frames[name] + max(map(deepest, {*re.findall(r"(\w+)\(", bodies[name])} & bodies.keys()), default=0)

    return deepest(f"{prefix}_step")


class CRunner:
    """Builds the policy's C file, which must lie in `folder`, into a library there."""

    def __init__(self, compiler: list[str], folder: Path, commands: int, prefix: str = "adr") -> None:
        self._compiler, self._folder, self._prefix = compiler, folder, prefix
        (folder / "harness.c").write_text(HARNESS.replace("adr_", f"{prefix}_").replace("ADR_", f"{prefix.upper()}_"))
        self._build("-c", f"{prefix}_policy.c")
        self._build("-shared", "harness.c", f"{prefix}_policy.o", "-lm", "-o", "policy.so")
        self._library, self._commands = ctypes.CDLL(str(folder / "policy.so")), commands
        self._library.seconds_per_step.restype = ctypes.c_double
        self.object_bytes = (folder / f"{prefix}_policy.o").stat().st_size
        self.state_bytes, self.room_bytes = self._library.state_bytes(), self._library.room_bytes()
        self.state = np.zeros(self.state_bytes // 8 + 1)

    def close(self) -> None:
        """Unload the library. Windows cannot delete its folder until then."""
        if sys.platform == "win32":
            _ctypes.FreeLibrary(self._library._handle)
        else:
            _ctypes.dlclose(self._library._handle)
        del self._library

    def _build(self, *arguments: str) -> None:
        command = [*self._compiler, *C_FLAGS, "-fPIC", *arguments]
        built = subprocess.run(command, cwd=self._folder, capture_output=True, text=True)
        if built.returncode:
            raise UserError(f"{command[0]} could not build the export. Set CC to another.\n{built.stderr[:500]}")

    def stack_bytes(self, level: str) -> int | None:
        self._build(level, "-fstack-usage", "-c", f"{self._prefix}_policy.c")
        return stack_bytes(self._folder, self._prefix)

    def passes_self_test(self) -> bool:
        self._build(f"{self._prefix}_self_test.c", f"{self._prefix}_policy.o", "-lm", "-o", "self_test")
        return subprocess.run([self._folder / "self_test"], capture_output=True).returncode == 0

    def reset(self) -> None:
        getattr(self._library, f"{self._prefix}_reset")(self.state.ctypes)

    def load(self, block: bytes) -> int:
        return self._library.load(self.state.ctypes, block, len(block))

    def __call__(self, measurement: Array) -> Array:
        command = np.zeros(self._commands)
        step = getattr(self._library, f"{self._prefix}_step")
        step(self.state.ctypes, np.array(measurement, dtype=np.float64).ctypes, command.ctypes)
        return command

    def call(self, name: str, *arguments: Any) -> int:
        """Call any other function of the export that takes the state first."""
        passed = (argument.ctypes if isinstance(argument, np.ndarray) else argument for argument in arguments)
        return getattr(self._library, f"{self._prefix}_{name}")(self.state.ctypes, *passed)

    def seconds_per_step(self, measurements: Array) -> float:
        return self._library.seconds_per_step(np.array(measurements, dtype=np.float64).ctypes, len(measurements))


def _step(task: Task, action: Array, steps: int) -> Array | None:
    """Step the task, and return the next measurement as ONNX takes it, or None once the episode is long enough."""
    observation, _, terminated, truncated = task.step(stretch(action, task.action_low, task.action_high)[None])
    return None if terminated[0] or truncated[0] or task.steps[0] >= steps else observation[0].astype(np.float32)


def record(policy: Policy, task: Task, steps: int) -> dict[str, Array]:
    """Record the first steps of one episode of the Python policy."""
    reference, measurements, actions, commands = Reference(policy, task), [], [], []
    measurement: Array | None = task.reset()[0].astype(np.float32)
    while measurement is not None:
        action = reference.action(measurement)
        measurements.append(measurement)
        actions.append(action)
        commands.append(reference.command(measurement, action))
        measurement = _step(task, action, steps)
    flight = {
        "measurements": measurements,
        "actions": actions,
        "commands": commands,
        "full_scale": reference.full_scale,
    }
    return {name: np.array(values) for name, values in flight.items()}


def compare(
    runner: Runner, policy: Policy, task: Task, steps: int, seen: Callable[[Array], None] = lambda _: None
) -> float:
    """Fly `runner` in closed loop with `policy` beside it, and return their largest difference in full scales."""
    reference, differences, measurement = Reference(policy, task), [], None
    for _ in range(steps):
        if measurement is None:
            measurement = task.reset()[0].astype(np.float32)
            runner.reset()
            reference.reset()
        seen(measurement)
        command = runner(measurement)
        action = (
            runner.state[: task.action_size].copy()
            if task.actuation_stage()
            else (command - reference.middle) / reference.reach
        )
        differences.append(np.abs(action - reference.action(measurement)).max())
        # Both start from the export's action, since a pulse near the shortest may fire for one and not the other.
        differences.append(np.abs((command - reference.command(measurement, action)) / reference.full_scale).max())
        measurement = _step(task, action, steps // 5)
    return float(np.max(differences))
