"""Atomic writes, and text as people save it."""

import codecs
import csv
import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from adr.errors import UserError

MAX_YAML_DEPTH, MAX_YAML_VALUES = 12, 20_000
# Possessive, so that a long run of digits is not tried again from each of its places.
NUMBER = re.compile(r"[-+]?+([0-9]++[.,]?+[0-9]*+|\.[0-9]++)([eE][-+]?+[0-9]++)?+")
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    scratch = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        raise UserError(
            f"{path} could not be written: {error.strerror or error}. Make room, or write elsewhere."
        ) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    with atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_inert(column) for column in columns)
        writer.writerows([_inert(row.get(column, "")) for column in columns] for row in rows)


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    if not isinstance(cell, str) or not cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        return cell
    try:
        return cell if math.isfinite(float(cell)) else "'" + cell
    except ValueError:
        return "'" + cell


def read_text(path: Path, limit_bytes: int) -> str:
    """Decode a user's file, whatever its byte-order mark and line ends."""
    if not path.is_file():
        raise UserError(f"{path} is not a file. Check the path.")
    if path.stat().st_size > limit_bytes:
        raise UserError(f"{path} is larger than the limit of {limit_bytes:,} bytes. Check the path, or shorten it.")
    raw = path.read_bytes()
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:4]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or b"\0" in raw:
            raise UserError(f"{path} is not a text file, or is cut short. Save it as UTF-8 text.") from None
        text = raw.decode("cp1252", errors="replace")
        warnings.warn(
            f"{path} is not UTF-8, and was read as Windows-1252. If a name looks wrong, save it as UTF-8.", stacklevel=1
        )
    if "\0" in text:
        raise UserError(f"{path} is not a text file. Save it as plain text.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.translate({0xFEFF: None, 0x200B: None, 0x1A: None})


def plain_signs(text: str) -> str:
    """For numbers. Word processors turn a minus into a dash, and a space into one that does not break."""
    return re.sub("[\u2010-\u2014](?=[0-9.])", "-", text).translate({0xA0: " ", 0x202F: " ", 0x2212: "-"})


def check_yaml_size(text: str, loader: Any) -> None:
    """Refuse deep nesting, and aliases that make a small file expand without bound, before anything is built."""
    count, opened, sizes = 0, list[tuple[str | None, int]](), dict[str | None, int]()
    if re.search(rf"[\[{{]{{{MAX_YAML_DEPTH + 1}}}", text):  # the parser looks far ahead, and would give up first
        raise UserError(f"It is nested too deeply: the limit is {MAX_YAML_DEPTH} levels. Write it out more simply.")
    for event in yaml.parse(text, Loader=loader):
        if isinstance(event, yaml.AliasEvent):
            count += sizes.get(event.anchor, MAX_YAML_VALUES)  # an anchor that is still open would repeat for ever
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = 1 + len(event.value) // 100
            count += sizes[event.anchor]
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, began = opened.pop()
            sizes[anchor] = count - began
        if len(opened) > MAX_YAML_DEPTH or count > MAX_YAML_VALUES:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise UserError(
                f"Line {line} is nested too deeply, or repeats itself: the limits are "
                f"{MAX_YAML_DEPTH} levels and {MAX_YAML_VALUES:,} values, aliases expanded. Write it out more simply."
            )
