"""Export a policy. Nothing is written unless it agrees with the Python policy."""

import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from adr.deploy.c_source import c_sources
from adr.deploy.runners import CRunner, OnnxRunner, Runner, c_compiler, compare
from adr.dynamics.jit import Array
from adr.envs.task import Task, make_task
from adr.errors import UserError
from adr.files import atomic, write_text
from adr.policies import SavedPolicy

CHECK_STEPS, TOLERANCE = 1000, 1e-4


def _verify(runner: Runner, saved: SavedPolicy, task: Task, measurements: list[Array]) -> str:
    difference = compare(runner, saved.build(), task, CHECK_STEPS, measurements.append)
    if not difference <= TOLERANCE:
        raise UserError(f"The export differs from the policy by {difference:.1e} of full scale, so it was not written.")
    return (
        f"Checked over {CHECK_STEPS:,} closed-loop steps: within {difference:.1e} of full scale of the Python policy."
    )


def _export_onnx(saved: SavedPolicy, task: Task, folder: Path) -> list[str]:
    if not (find_spec("onnx") and find_spec("onnxruntime")):
        raise UserError("format=onnx needs the onnx extra: pip install onnx onnxruntime")
    from adr.deploy.onnx_graph import onnx_model

    model = onnx_model(saved.build(), task)
    lines = [_verify(OnnxRunner(model.SerializeToString()), saved, task, [])]
    with atomic(folder / "policy.onnx") as scratch:
        scratch.write_bytes(model.SerializeToString())
    if len(model.graph.input) > 1:
        lines.append("Start `state` at zero, and feed `next_state` back into it on every step.")
    return [*lines, f"Wrote {folder / 'policy.onnx'}"]


def _export_c(saved: SavedPolicy, task: Task, folder: Path) -> list[str]:
    sources, compiler = c_sources(saved.build(), task, task.reset()[0]), c_compiler()
    lines = ["NOT checked against the Python policy: there is no C compiler. Install gcc or set CC, and export again."]
    if compiler:
        with tempfile.TemporaryDirectory() as scratch:
            for name, text in sources.items():
                Path(scratch, name).write_text(text, encoding="utf-8")
            runner, measurements = CRunner(compiler, Path(scratch), task.action_size), list[Array]()
            lines = [
                _verify(runner, saved, task, measurements),
                f"One step takes {1e6 * runner.seconds_per_step(np.array(measurements)):.1f} µs here at -O2. "
                f"The object file has {runner.object_bytes:,} bytes, and the state {runner.state_bytes:,}.",
            ]
    for name, text in sources.items():
        write_text(folder / name, text)
    return [*lines, f"Wrote {', '.join(sources)} in {folder}"]


FORMATS = {"onnx": _export_onnx, "c": _export_c}


def export(saved: SavedPolicy, form: str, folder: Path) -> str:
    task = make_task(saved.problem, seed=0)
    held = (
        "the features and the network"
        if saved.problem.estimator["name"] == "none"
        else "the estimator, the features and the network"
    )
    lines = [
        f"The export holds {held}. Call it every {task.period_s:g} s.",
        f"In: {task.observation_layout}. Out: {task.command_unit}.",
    ]
    return "\n".join(lines + FORMATS[form](saved, task, folder))
