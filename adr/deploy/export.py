"""Export a controller. Nothing is written unless it agrees with the Python policy."""

import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from adr.deploy.c_source import c_sources, stack_bound
from adr.deploy.design import Design
from adr.deploy.runners import CRunner, OnnxRunner, Runner, c_compiler, compare
from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.files import atomic, write_text

CHECK_STEPS, TOLERANCE = 1000, 1e-4
STACK_ALLOWANCE = 1.5  # other targets spill more, and the math library has frames of its own


def _verify(runner: Runner, design: Design, measurements: list[Array]) -> str:
    difference = compare(runner, design.policy, design.task, CHECK_STEPS, measurements.append)
    if not difference <= TOLERANCE:
        raise UserError(f"The export differs from the policy by {difference:.1e} of full scale, so it was not written.")
    return (
        f"Checked over {CHECK_STEPS:,} closed-loop steps: within {difference:.1e} of full scale of the Python policy."
    )


def _export_onnx(design: Design, folder: Path) -> list[str]:
    if not (find_spec("onnx") and find_spec("onnxruntime")):
        raise UserError("format=onnx needs the onnx extra: pip install onnx onnxruntime")
    from adr.deploy.onnx_graph import onnx_model

    model = onnx_model(design)
    lines = [_verify(OnnxRunner(model.SerializeToString()), design, [])]
    with atomic(folder / "policy.onnx") as scratch:
        scratch.write_bytes(model.SerializeToString())
    if len(model.graph.input) > 1:
        lines.append("Start `state` at zero, and feed `next_state` back into it on every step.")
    return [*lines, f"Wrote {folder / 'policy.onnx'}"]


def _export_c(design: Design, folder: Path) -> list[str]:
    sample, compiler = design.task.reset()[0], c_compiler()
    sources = c_sources(design, sample, (stack_bound(design), "even if no two values share a place"))
    lines = ["NOT checked against the Python policy: there is no C compiler. Install gcc or set CC, and export again."]
    if compiler:
        with tempfile.TemporaryDirectory() as scratch:
            for name, text in sources.items():
                Path(scratch, name).write_text(text, encoding="utf-8")
            runner, measurements = CRunner(compiler, Path(scratch), design.command_count), list[Array]()
            lines = [
                _verify(runner, design, measurements),
                f"One step takes {1e6 * runner.seconds_per_step(np.array(measurements)):.1f} µs here at -O2. "
                f"The object file has {runner.object_bytes:,} bytes, and the state {runner.state_bytes:,}.",
            ]
        if runner.stack_bytes:
            known = (
                f"by the {runner.stack_bytes} that -O2 -fstack-usage measured on the exporting machine, with an "
                "allowance for other targets. Measure it again with your own compiler"
            )
            sources = c_sources(design, sample, (round(STACK_ALLOWANCE * runner.stack_bytes) + 1024, known))
    for name, text in sources.items():
        write_text(folder / name, text)
    return [*lines, f"Wrote {', '.join(sources)} in {folder}"]


FORMATS = {"onnx": _export_onnx, "c": _export_c}


def export(design: Design, form: str, folder: Path) -> str:
    task, guided = design.task, design.policy.pipeline.guided
    held = ["the estimator"] * (task.problem.estimator["name"] != "none")
    held += ["the classical law"] * (guided or not design.layers) + ["the features", "the network"] * bool(
        design.layers
    )
    held += ["the guard and the allocation"] * (design.chain.actuate is not None)
    lines = [
        f"The export holds {', '.join(held)}. Call it every {task.period_s:g} s.",
        f"In: {task.observation_layout}. Out: {task.command_unit}.",
    ]
    return "\n".join(lines + FORMATS[form](design, folder))
