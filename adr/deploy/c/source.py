"""A policy as dependency-free C99, which also builds as C++."""

import hashlib
import json
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jinja2
import numpy as np

from adr.control.actuation.skeleton import COMMANDS
from adr.control.pipeline import Stage
from adr.control.policy import LARGEST_MEASUREMENT
from adr.control.sensing.identification.report import STATUSES
from adr.control.vehicle import BODY
from adr.deploy.c.functions import call_code, specialise, summary
from adr.deploy.c.parameters import POINTER, Block, Parameters
from adr.deploy.c.unit import Unit, listing, struct
from adr.deploy.c.values import Group, Record, Settings, Storage, Untranslatable, View, literal
from adr.deploy.controller import ANY_REPLACED, COUNTS, LOST, REPLACED, Mode, Sample, modes_of
from adr.deploy.design import Design
from adr.errors import UserError

FRAMES_BYTES = 6000  # The small functions' locals take this much without optimisation.
CALLS = ("reset", "step", "applied", "set_mode", "disable", "telemetry", "health", "self_test", "load", "load_into")
TYPES = ("state", "estimates", "status", "record", "parameters", "room")
MACROS = ("measurements", "commands", "period_s", "stack_bytes", "policy_h", "no_main", "parameter_bytes", "layout")


@dataclass(frozen=True)
class Step:
    """A stage, as the wrapper that gives it its work space."""

    name: str
    comment: str
    stage: Stage
    inputs: int
    parameters_type: str
    memory_type: str
    work: str
    call: str

    def arguments(self, inputs: str, action: str, out: str) -> Iterator[tuple[str, str]]:
        """Yield each parameter that the wrapper uses, and what is passed for it."""
        for name, declared, passed in (
            (POINTER, f"const {self.parameters_type} *", POINTER),
            ("inputs", "const double *", inputs),
            ("action", "const double *", action),
            ("memory", f"{self.memory_type} *", f"&state->{self.name}"),
        ):
            if re.search(rf"\b{name}\b", self.call) or (name == "inputs" and self.stage.carried):
                yield declared + name, passed
        yield "double *out", out


class CSource:
    def __init__(self, design: Design, prefix: str) -> None:
        names = [*CALLS, *TYPES, *MACROS, *STATUSES, *Mode.__members__, *Sample.__members__]
        public = [spell(f"{prefix}_{name}") for name in names for spell in (str, str.upper)]
        self.design, self.prefix = design, prefix
        self._unit = Unit(public, Parameters(design.task.command_range() is not None), f"{prefix}_parameters")
        self._memory_types: dict[Any, str] = {}
        self._work_types: dict[Any, str] = {}
        self.steps, size = list[Step](), design.task.observation_size
        try:
            for stage in design.policy.pipeline.stages:
                self.steps.append(self._step(stage, size))
                size = stage.output_size
            correction = design.policy.pipeline.correction
            self.correction = correction and self._step(correction, size)
            if actuation := design.actuation:
                size = self.steps[0].stage.output_size if actuation.follows_intake else design.task.observation_size
            self.actuation = actuation and self._step(actuation, size)
        except Untranslatable as error:
            raise UserError(
                f"A stage has no C form: {error}. docs/architecture.md lists what a stage may use."
            ) from None
        self._all_steps = [step for step in (*self.steps, self.correction, self.actuation) if step]
        self._constants, self._functions = self._unit.definitions(" ".join(step.call for step in self._all_steps))
        self._block = self._parameters()
        self._templates = _templates()
        self.layout = self._digest()

    def _parameters(self) -> Block:
        """Add the values that the templates read to those of the stages, and return all that are in use."""
        design, unit = self.design, self._unit
        values: dict[str, Any] = dict(zip(("command_middle", "command_reach"), design.command_scale, strict=True))
        if self.actuation and not any(step.stage.remembers("applied") for step in self.steps):
            values["action_per_command"] = design.task.action_per_command()
        if design.policy.pipeline.guided:
            values["law_scale"] = design.policy.pipeline.guide_scale
        for name, value in values.items():
            unit.parameter(name, value.astype(float) if isinstance(value, np.ndarray) else float(value))
        for number, layer in enumerate(design.layers, start=1):
            tables = {"weight": layer.weight, "bias": layer.bias}
            tables |= {name: layer.norm[name] for name in ("gain", "shift") if layer.norm}
            for name, table in tables.items():
                values[f"{name}{number}"] = unit.parameters.table(f"{name}{number}", table, f"{name}{number}", "float")
        return unit.parameters.among({*values, *re.findall(rf"\b{POINTER}->(\w+)", "\n".join(self._functions))})

    def _digest(self) -> bytes:
        """Return the SHA-256 of the code without its values and comments, and of what its inputs and outputs mean.

        Two exports with the same digest differ in their blocks alone.
        """
        context = self._context() | {"values": "", "facts": "", "stack_bytes": 0, "layout": b""}
        code = " ".join(self._templates.get_template(f"{name}.j2").render(context) for name in ("policy.h", "policy.c"))
        task = self.design.task
        words = [*re.sub(r"(?s)/\*.*?\*/", " ", code).split(), task.observation_layout, task.command_unit]
        return hashlib.sha256(" ".join(words).encode()).digest()

    def block(self) -> bytes:
        """Return the content of the file that the C's `load` takes."""
        return self._block.packed(self.layout)

    def _step(self, stage: Stage, inputs: int) -> Step:
        taken = [step.name for step in self.steps]
        name = stage.function.__name__.strip("_")
        if name in taken:
            name += f"_{len(taken)}"
        layout = stage.layout or np.dtype([("values", "f8", (stage.memory_size,))])
        kind = self._memory_types.setdefault(layout, f"{self.prefix}_{name}_memory") if stage.memory_size else ""
        memory = Record("memory", kind, layout)
        work: Any = View.of("work", stage.work_shape, Storage())
        declared = f"double work[{' * '.join(map(str, stage.work_shape))}];"
        if stage.work_layout:
            work = Record("&work", self._work_types.setdefault(stage.work_layout, f"{name}_work"), stage.work_layout)
            declared = f"{work.kind} work;"
        arguments = [
            View.of("inputs", (inputs - stage.carried,), Storage()),
            View.of("action", (self.design.task.action_size,), Storage()),
            memory if stage.layout else memory.member("values"),
            Settings(stage.parameters),
            work,
            View.of("out", (stage.output_size - stage.carried,), Storage()),
        ]
        called = specialise(self._unit, stage.function, arguments)
        return Step(
            name,
            summary(stage.function),
            stage,
            inputs,
            self._unit.parameters_type,
            kind,
            declared if 4 in called.used else "",
            call_code(called, arguments),
        )

    def _field(self, name: str, of_actuation: bool = False) -> str:
        """Return the C expression for a field of the first memory that has it, or "" if none does."""
        steps: list[Any] = [self.actuation] if of_actuation else [*self.steps, self.actuation]
        return next((f"state->{step.name}.{name}" for step in steps if step and step.stage.remembers(name)), "")

    @property
    def stack_bound(self) -> int:
        """The bytes of stack that a step would take if no two stages shared their work space."""
        stages = [step.stage for step in self._all_steps]
        doubles = sum(stage.output_size + int(np.prod(stage.work_shape)) for stage in stages)
        doubles += self.design.task.observation_size + max(stage.output_size for stage in stages) if stages else 0
        floats = self.design.policy.pipeline.output_size + sum(len(layer.bias) for layer in self.design.layers)
        return 8 * doubles + 4 * floats + FRAMES_BYTES

    def _context(self) -> dict[str, Any]:
        design, prefix, pipeline = self.design, self.prefix, self.design.policy.pipeline
        text = "\n".join(self._functions)
        sizes = sorted({3, 4, *map(int, re.findall(r"[Tt]uple(\d+)", text))})
        return {
            "p": prefix,
            "P": prefix.upper(),
            "design": design,
            "task": design.task,
            "pipeline": pipeline,
            "layers": design.layers,
            "sizes": [pipeline.output_size, *(layer.size for layer in design.layers)],
            "activations": {layer.activation for layer in design.layers},
            "steps": self.steps,
            "correction": self.correction,
            "actuation": self.actuation,
            "all_steps": self._all_steps,
            "memory_types": [struct(name, layout) for layout, name in self._memory_types.items()],
            "work_types": [struct(name, layout) for layout, name in self._work_types.items()],
            "groups": [Group(size) for size in sizes],
            "constants": self._constants,
            "functions": self._functions,
            "block": self._block,
            "uses": lambda name: bool(re.search(rf"\b{name}\b", re.sub(r"(?s)/\*.*?\*/", "", text))),
            "statuses": STATUSES,
            "field": self._field,
            "step_field": lambda name: any(step.stage.remembers(name) for step in self.steps),
            "modes": {"all": list(Mode), "offered": modes_of(design.policy)},
            "flags": {"all": list(Sample), "lost": LOST, "replaced": REPLACED, "any_replaced": list(ANY_REPLACED)},
            "counts": COUNTS,
            "at": {"commands": COMMANDS, "body": BODY},
            "largest": LARGEST_MEASUREMENT,
        }

    def files(self, record: dict[str, np.ndarray], stack: tuple[int, str]) -> dict[str, str]:
        """Return each file's text by its name.

        `record` is a flight for the self-test, and `stack` has the bytes of stack and how they are known.
        """
        design, prefix = self.design, self.prefix
        built_in = {parameter.built_in for parameter in self._block.parameters}
        context = self._context() | {
            "facts": _comment(design.facts() | {"Stack": f"{prefix}_step uses at most {stack[0]} bytes, {stack[1]}."}),
            "stack_bytes": stack[0],
            "record": record,
            "layout": self.layout,
            "tables": [definition for name, definition in self._unit.tables.items() if name in built_in],
        }
        context["values"] = self._templates.get_template("values.c.j2").render(context)
        names = ["policy.h", "policy.c", "weights.h", "self_test.c", "example.c"]
        if not design.layers:
            names.remove("weights.h")
        texts = {name: self._templates.get_template(f"{name}.j2").render(context) for name in names}
        return {name if name == "example.c" else f"{prefix}_{name}": text for name, text in texts.items()}


def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("adr.deploy.c", "")
    templates = jinja2.Environment(loader=loader, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True)
    templates.filters["floats"] = lambda values: listing(f"{value:.8e}f" for value in values.astype(np.float32).flat)
    templates.filters["doubles"] = lambda values: listing(literal(float(value)).code for value in np.ravel(values))
    templates.filters["bytes"] = lambda values: listing(f"0x{value:02x}" for value in values)
    return templates


def _comment(facts: dict[str, str]) -> str:
    """Write the facts as the lines of a comment. A user's text cannot end it, or form a trigraph in it."""
    lines = []
    for label, text in facts.items():
        plain = (
            json.dumps(text)[1:-1].replace("*/", "*\\u002f").replace("/*", "\\u002f*").replace("??", "\\u003f\\u003f")
        )
        lines += textwrap.wrap(plain, 116, initial_indent=f" * {label + ':':<13}", subsequent_indent=" *" + " " * 14)
    return "\n".join(f"{line}." if line.endswith("\\") else line for line in lines)
