"""A policy as dependency-free C99."""

import textwrap
from collections.abc import Iterable
from importlib.resources import files

import jinja2

from adr.control.network import NetworkPolicy
from adr.deploy.tracing import Symbol, Value, trace
from adr.dynamics.jit import Array
from adr.envs.task import Task

FILES = ("adr_policy.h", "adr_policy.c", "example.c")
EXPRESSIONS = {
    "add": "{} + {}", "subtract": "{} - {}", "multiply": "{} * {}", "divide": "{} / {}", "negative": "-{}",
    "absolute": "fabs({})", "sqrt": "sqrt({})", "sin": "sin({})", "cos": "cos({})", "arctan2": "atan2({}, {})",
    "maximum": "fmax({}, {})", "minimum": "fmin({}, {})", "less": "{} < {}", "select": "{} ? {} : {}",
}  # fmt: skip


def _name(value: Value) -> str:
    if not isinstance(value, Symbol):
        return repr(float(value)) if value >= 0 else f"({float(value)!r})"
    if value.operation in ("measurement", "state"):
        return f"{value.operation}[{value.detail}]"
    return f"{_name(value.operands[0])}[{value.detail}]" if value.operation == "element" else f"t{value.number}"


def _listing(entries: Iterable[str]) -> str:
    return textwrap.fill(
        ", ".join(entries), 116, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )


def _statement(step: Symbol) -> str:
    name, operands = _name(step), [_name(operand) for operand in step.operands]
    if step.operation == "matmul":
        size = step.detail**2
        return (
            f"const double {name}_in[] = {{\n{_listing(operands)}}};\n    double {name}[{size}];\n"
            f"    product({name}_in, {name}_in + {size}, {name}, {step.detail});"
        )
    kind = "int" if step.operation == "less" else "double"
    return f"const {kind} {name} = {EXPRESSIONS[step.operation].format(*operands)};"


def _floats(values: Array) -> str:
    return _listing(f"{value:.8e}f" for value in values.flat)


def c_sources(policy: NetworkPolicy, task: Task, sample: Array) -> dict[str, str]:
    """The files by name. `sample` is a measurement for the example. No text of the user's enters them."""
    program = trace(policy.pipeline)
    templates = jinja2.Environment(trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True)
    templates.filters |= {"floats": _floats, "name": _name, "doubles": lambda values: _listing(map(_name, values))}
    context = {
        "program": program,
        "statements": [_statement(step) for step in program.steps if step.operation in (*EXPRESSIONS, "matmul")],
        "multiplies": any(step.operation == "matmul" for step in program.steps),
        "layers": policy.layers,
        "activations": {layer.activation for layer in policy.layers},
        "sizes": [policy.pipeline.output_size, *(layer.size for layer in policy.layers)],
        "task": task,
        "sample": sample,
    }
    folder = files("adr.deploy")
    return {
        name: templates.from_string(folder.joinpath(f"{name}.j2").read_text("utf-8")).render(context) for name in FILES
    }
