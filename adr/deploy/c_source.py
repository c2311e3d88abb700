"""A policy as dependency-free C99."""

import json
import textwrap
from collections.abc import Iterable
from importlib.resources import files

import jinja2
import numpy as np

from adr.control.laws.guide import AUTHORITY
from adr.control.policy import LARGEST_MEASUREMENT
from adr.deploy.design import Design
from adr.deploy.tracing import Program, Symbol, Value
from adr.dynamics.fan import Fan
from adr.dynamics.jit import Array

FILES = ("adr_policy.h", "adr_policy.c", "example.c")
EXPRESSIONS = {
    "add": "{} + {}", "subtract": "{} - {}", "multiply": "{} * {}", "divide": "{} / {}", "negative": "-{}",
    "absolute": "fabs({})", "sqrt": "sqrt({})", "sin": "sin({})", "cos": "cos({})", "arctan2": "atan2({}, {})",
    "maximum": "fmax({}, {})", "minimum": "fmin({}, {})", "less": "{} < {}", "select": "{} ? {} : {}",
}  # fmt: skip


def _name(value: Value) -> str:
    if not isinstance(value, Symbol):
        return repr(float(value)) if value >= 0 else f"({float(value)!r})"
    if value.operation in ("measurement", "action", "state"):
        return f"{value.operation}[{value.detail}]"
    return f"{_name(value.operands[0])}[{value.detail}]" if value.operation == "element" else f"t{value.number}"


def _listing(entries: Iterable[str]) -> str:
    return textwrap.fill(
        ", ".join(entries), 116, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )


def _statement(step: Symbol, fans: list[Fan]) -> str:
    name, operands = _name(step), [_name(operand) for operand in step.operands]
    if step.operation == "matmul":
        size = step.detail**2
        return (
            f"const double {name}_in[] = {{\n{_listing(operands)}}};\n    double {name}[{size}];\n"
            f"    product({name}_in, {name}_in + {size}, {name}, {step.detail});"
        )
    if step.operation == "fan":
        size, fan = len(fans[step.detail].values[0]), f"fan{step.detail}"
        tables = f"{fan}_inverses, {fan}_edges, {len(fans[step.detail].edges)}, {fan}_values, {size}"
        return f"double {name}[{size}];\n    interpolate({tables}, {', '.join(operands)}, {name});"
    kind = "int" if step.operation == "less" else "double"
    return f"const {kind} {name} = {EXPRESSIONS[step.operation].format(*operands)};"


def _floats(values: Array) -> str:
    return _listing(f"{value:.8e}f" for value in values.flat)


def _comment(facts: dict[str, str]) -> str:
    """A user's text cannot end the comment, or form a trigraph in it."""
    lines = []
    for label, text in facts.items():
        plain = (
            json.dumps(text)[1:-1].replace("*/", "*\\u002f").replace("/*", "\\u002f*").replace("??", "\\u003f\\u003f")
        )
        lines += textwrap.wrap(plain, 116, initial_indent=f" * {label + ':':<13}", subsequent_indent=" *" + " " * 14)
    return "\n".join(line + "." * line.endswith("\\") for line in lines)


def stack_bound(design: Design) -> int:
    """In bytes, if every local value had a place of its own."""
    doubles = 200
    for program in filter(None, (design.chain.observe, design.chain.actuate)):
        doubles += (
            len(program.steps)
            + len(program.memory)
            + sum(len(s.operands) for s in program.steps if s.operation == "matmul")
        )
    return 8 * doubles + 4 * (design.policy.pipeline.output_size + sum(len(layer.bias) for layer in design.layers))


def c_sources(design: Design, sample: Array, stack: tuple[int, str]) -> dict[str, str]:
    """The files by name. `sample` is a measurement for the example, and `stack` its bytes and how they are known."""
    chain, pipeline = design.chain, design.policy.pipeline
    steps = [step for program in filter(None, (chain.observe, chain.actuate)) for step in program.steps]

    def statements(program: Program) -> list[str]:
        return [
            _statement(step, chain.fans) for step in program.steps if step.operation in (*EXPRESSIONS, "matmul", "fan")
        ]

    templates = jinja2.Environment(trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True)
    templates.filters |= {"floats": _floats, "name": _name, "statements": statements}
    templates.filters["doubles"] = lambda values: _listing(map(_name, np.ravel(np.array(values, dtype=object))))
    templates.filters["integers"] = lambda values: _listing(map(str, values.flat))
    context = {
        "design": design,
        "chain": chain,
        "fans": {step.detail: chain.fans[step.detail] for step in steps if step.operation == "fan"},
        "multiplies": any(step.operation == "matmul" for step in steps),
        "layers": design.layers,
        "activations": {layer.activation for layer in design.layers},
        "pipeline": pipeline,
        "sizes": [pipeline.output_size, *(layer.size for layer in design.layers)],
        "authority": AUTHORITY,
        "task": design.task,
        "facts": _comment(design.facts() | {"Stack": f"adr_step uses at most {stack[0]} bytes, {stack[1]}."}),
        "stack_bytes": stack[0],
        "largest": LARGEST_MEASUREMENT,
        "sample": sample,
    }
    folder = files("adr.deploy")
    return {
        name: templates.from_string(folder.joinpath(f"{name}.j2").read_text("utf-8")).render(context) for name in FILES
    }
