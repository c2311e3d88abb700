"""The statements of one C function. A local stands between marks, as ⟨name#number⟩, until its name is settled."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field

MARK = re.compile(r"⟨(\w+)#\d+⟩")
WIDTH = 120


@dataclass
class Statement:
    code: str
    target: str = ""  # This is the local that it declares or sets.
    kind: str = ""  # Only a declaration has one.
    has_effect: bool = False  # It does more than set its target.
    body: list["Statement"] | None = None
    otherwise: list["Statement"] = field(default_factory=list)


def walk(block: list[Statement]) -> Iterator[Statement]:
    for statement in block:
        yield statement
        yield from walk([*(statement.body or ()), *statement.otherwise])


def prune(block: list[Statement]) -> None:
    """Drop what the export's constants have made idle: locals that nothing reads, and empty loops."""
    before = -1
    while before != (before := sum(1 for _ in walk(block))):
        _drop_idle(
            block,
            {
                mark[0]
                for statement in walk(block)
                for mark in MARK.finditer(statement.code)
                if mark[0] != statement.target
            },
        )


def _drop_idle(block: list[Statement], read: set[str]) -> None:
    for statement in list(block):
        if statement.body is not None:
            _drop_idle(statement.body, read)
            _drop_idle(statement.otherwise, read)
        idle = bool(statement.target) and statement.target not in read
        if idle and statement.has_effect:
            statement.target = statement.kind = ""
        elif idle or (statement.body == [] and not statement.otherwise):
            block[:] = [other for other in block if other is not statement]


def render(block: list[Statement], changed: set[str], depth: int = 1) -> Iterator[str]:
    margin = "    " * depth
    for statement in block:
        if statement.body is not None:
            yield f"{margin}{statement.code} {{"
            yield from render(statement.body, changed, depth + 1)
            if statement.otherwise:
                yield f"{margin}}} else {{"
                yield from render(statement.otherwise, changed, depth + 1)
            yield f"{margin}}}"
        elif statement.kind:
            kind = statement.kind if statement.target in changed else f"const {statement.kind}"
            yield f"{margin}{kind} {statement.target} = {statement.code};"
        elif statement.target:
            yield f"{margin}{statement.target} {statement.code};"
        else:
            yield f"{margin}{statement.code};"


def wrapped(line: str) -> str:
    margin = " " * (len(line) - len(line.lstrip()) + 8)
    return textwrap.fill(line, WIDTH, subsequent_indent=margin, break_long_words=False, break_on_hyphens=False)
