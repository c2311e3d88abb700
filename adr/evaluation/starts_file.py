"""The `starts=` CSV: one start attitude a row, as people and spreadsheets save it."""

import csv
import re
from pathlib import Path

import numpy as np

from adr.dynamics.jit import Array
from adr.envs.tasks._attitude.task import QUATERNION_TOLERANCE
from adr.errors import UserError
from adr.files import read_text
from adr.spacecraft.file import NUMBER

MAX_BYTES = 10_000_000
COLUMNS = ("qx", "qy", "qz", "qw")
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's error, such as #N/A or #DIV/0!


def read_starts(path: Path) -> Array:
    lines = read_text(path, MAX_BYTES).split("\n")
    first, delimiter, header = _find_header(path, lines)
    starts = []
    for number, line in enumerate(lines[first + 1 :], start=first + 2):
        cells = _split(line, delimiter)
        if not any(cells) or COMMENT.match(cells[0]) or _names(cells) == header:
            continue
        where = f"{path}, line {number}"
        if any(cells[len(header) :]):
            raise UserError(f"{where} has more values than the header. With decimal commas, separate by semicolons.")
        cells += [""] * len(header)
        quaternion = [_number(cells[header.index(column)], column, where) for column in COLUMNS]
        length = float(np.linalg.norm(quaternion))
        if not abs(length - 1) <= QUATERNION_TOLERANCE:
            raise UserError(f"{where}: the quaternion has length {length:.4g}, far from 1. Give a unit quaternion.")
        starts.append(quaternion)
    if not starts:
        raise UserError(f"{path} has no rows below its header. Add one row for each episode.")
    return np.array(starts)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s_#'-]", "", cell).lower() for cell in cells]


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:100]):
        for delimiter in ",;\t| ":
            names = _names(_split(line, delimiter))
            if set(COLUMNS) <= set(names):
                if any(names.count(column) > 1 for column in COLUMNS):
                    raise UserError(f"{path}, line {index + 1} names a quaternion column twice. Keep one.")
                return index, delimiter, names
    raise UserError(f"{path} has no header with the columns qx, qy, qz, qw. Add one; qw is the scalar part.")


def _number(cell: str, column: str, where: str) -> float:
    # A component is at most 1, so a comma in it can only be a decimal mark.
    if not NUMBER.fullmatch(cell):
        raise UserError(f"{where}: {column} is '{cell[:40]}', not a number. Correct or remove the row.")
    return float(cell.replace(",", "."))
