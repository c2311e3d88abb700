"""Export a controller. Nothing is written unless it agrees with the Python policy."""

import re
import tempfile
from contextlib import ExitStack, closing
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from adr.deploy.c.source import CSource
from adr.deploy.design import Design
from adr.deploy.runners import CRunner, OnnxRunner, Runner, c_compiler, compare, record
from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.files import atomic

CHECK_STEPS, TOLERANCE = 1000, 1e-4
SELF_TEST_STEPS, SELF_TEST_TOLERANCE = 50, 1e-3
STACK_ALLOWANCE, LIBRARY_BYTES = 1.15, 1024  # Other targets spill more, and the math library adds frames.


def _verify(runner: Runner, design: Design, measurements: list[Array]) -> str:
    difference = compare(runner, design.policy, design.task, CHECK_STEPS, measurements.append)
    if not difference <= TOLERANCE:
        raise UserError(f"The export differs from the policy by {difference:.1e} of full scale, so it was not written.")
    return (
        f"Checked over {CHECK_STEPS:,} closed-loop steps: within {difference:.1e} of full scale of the Python policy."
    )


def _flies_its_block_alike(runner: CRunner, block: bytes, measurements: Array) -> bool:
    runner.reset()
    built_in = [runner(measurement) for measurement in measurements]
    runner.reset()
    return runner.load(block) == 0 and np.allclose([runner(measurement) for measurement in measurements], built_in)


def _export_onnx(design: Design, folder: Path, prefix: str) -> list[str]:
    if prefix != "adr":
        raise UserError("prefix= names the C symbols. Add format=c, or drop it.")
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


def _export_c(design: Design, folder: Path, prefix: str) -> list[str]:
    source, compiler = CSource(design, prefix), c_compiler()
    flight = record(design.policy, design.task, SELF_TEST_STEPS) | {"tolerance": np.array(SELF_TEST_TOLERANCE)}
    sources = source.files(flight, (source.stack_bound, "by an estimate"))
    block, block_name = source.block(), f"{prefix}_parameters.bin"
    lines = ["NOT checked against the Python policy: there is no C compiler. Install gcc or set CC, and export again."]
    if compiler:
        with tempfile.TemporaryDirectory() as scratch, ExitStack() as loaded:
            for name, text in sources.items():
                Path(scratch, name).write_text(text, encoding="utf-8")
            runner = loaded.enter_context(closing(CRunner(compiler, Path(scratch), design.command_count, prefix)))
            measurements = list[Array]()
            if not runner.passes_self_test():
                raise UserError("The export fails its own self-test, so it was not written.")
            lines = [
                _verify(runner, design, measurements),
                f"One step takes {1e6 * runner.seconds_per_step(np.array(measurements)):.1f} µs here at -O2. "
                f"The object file has {runner.object_bytes:,} bytes, and the state {runner.state_bytes:,}.",
            ]
            if not _flies_its_block_alike(runner, block, flight["measurements"]):
                raise UserError(f"The export flies otherwise with {block_name} loaded, so it was not written.")
            lines.append(f"A program that calls {prefix}_load needs {runner.room_bytes:,} more bytes of RAM.")
            plain, optimised = runner.stack_bytes("-O0"), runner.stack_bytes("-O2")
        if plain and optimised:
            known = (
                f"by the {optimised} at -O2 and the {plain} at -O0 that -fstack-usage measured on the exporting "
                "machine, with an allowance for other targets. Measure it again with your own compiler"
            )
            sources = source.files(flight, (round(STACK_ALLOWANCE * max(plain, optimised)) + LIBRARY_BYTES, known))
    with ExitStack() as written:  # No file replaces an earlier export's until all are complete.
        for name, text in sources.items():
            written.enter_context(atomic(folder / name)).write_text(text, encoding="utf-8")
        written.enter_context(atomic(folder / block_name)).write_bytes(block)
    if not design.layers:
        (folder / f"{prefix}_weights.h").unlink(missing_ok=True)
    fits = f"{block_name} fits every build whose {prefix.upper()}_LAYOUT starts with {source.layout.hex()[:16]}."
    return [*lines, fits, f"Wrote {', '.join([*sources, block_name])} in {folder}"]


FORMATS = {"onnx": _export_onnx, "c": _export_c}


def export(design: Design, form: str, folder: Path, prefix: str = "adr") -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", prefix):
        raise UserError(f"prefix={prefix:.60} is no C name. Give up to 40 letters, digits and _, with a letter first.")
    task, guided = design.task, design.policy.pipeline.guided
    holds = {
        "the estimator": task.problem.estimator["name"] != "none",
        "the classical law": guided or not design.layers,
        "the features": design.layers,
        "the network": design.layers,
        "the guard and the allocation": design.actuation is not None,
    }
    held = [name for name, is_held in holds.items() if is_held]
    lines = [
        f"The export holds {', '.join(held)}. Call it every {task.period_s:g} s.",
        f"In: {task.observation_layout}. Out: {task.command_unit}.",
    ]
    lines += [f"{label}: {text}." for label, text in design.standing.items()]
    return "\n".join(lines + FORMATS[form](design, folder, prefix))
