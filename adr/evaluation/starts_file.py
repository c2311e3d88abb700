"""The `starts=` CSV: one start attitude a row, with its rate if given, as people and spreadsheets save it."""

import csv
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adr.dynamics.jit import Array
from adr.envs.tasks._attitude.task import QUATERNION_TOLERANCE
from adr.errors import UserError
from adr.spacecraft.units import LARGEST, Unit, factor
from adr.user_text import NUMBER, plain_signs, read_text

MAX_BYTES, MAX_LINE, HEADER_WITHIN = 10_000_000, 10_000, 100
QUATERNIONS = (("qx", "qy", "qz", "qw"), ("x", "y", "z", "w"))
RATE = re.compile(r"(?:w|ω|omega|rate)[\s_-]*+([xyz])(?![a-z])[\s_]*+(.*)", re.IGNORECASE)
BRACKETED = re.compile(r"\s*+[\[(]([^\])]*+)[\])]")
# A rate's unit in running text, unless a number before it makes it that number's.
RATE_UNIT = re.compile(
    r"(?i)(?<![\w/])(?<![0-9] )((?:m?deg(?:rees?)?|°|m?rad(?:ians?)?|rev)(?: ?/ ?| per |_)[a-z]++|rpm|m?dps)\b"
)
RAD_S = Unit("rad/s")
SPREADSHEET_ERROR = re.compile(r"#[A-Z][A-Z/0]++[!?]?$|##++$")


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    cells: list[str]
    quaternion: list[int]


def read_starts(path: Path) -> dict[str, Array]:
    """Read a file of starts, and return them as the options of a reset."""
    lines = plain_signs(read_text(path, MAX_BYTES)).split("\n")
    if too_long := [number for number, line in enumerate(lines, start=1) if len(line) > MAX_LINE]:
        raise UserError(f"{path}, line {too_long[0]} is longer than {MAX_LINE:,} characters. Shorten it.")
    header = _find_header(path, lines)
    rates = _rate_columns(path, header)
    wanted, starts, skipped = [*header.quaternion, *rates], list[list[float]](), list[int]()
    # Where a rate's column has no unit, one may stand above the header, beside it, or in a comment.
    remarks = [*lines[: header.line - 1], *(cell for cell in header.cells if RATE_UNIT.fullmatch(cell.strip("[]()")))]
    filled: set[int] = set()
    for number, cells in _rows(path, lines, header):
        where = f"{path}, line {number}"
        if not any(cells) or _names(cells) == _names(header.cells):
            continue
        # A # starts a comment only where it is not the label of a whole row.
        labelled = 0 not in wanted and any(NUMBER.fullmatch(cells[i]) for i in header.quaternion if i < len(cells))
        if cells[0].startswith("#") and not labelled and not SPREADSHEET_ERROR.match(cells[0]):
            if sum(bool(NUMBER.fullmatch(cell.lstrip("# "))) for cell in cells) >= 4:
                skipped.append(number)
            remarks.append(" ".join(cells))
            continue
        if not starts and _is_units_row(cells, header):
            rates = {
                column: unit or "".join(cells[column : column + 1]).strip("[]() -") for column, unit in rates.items()
            }
            continue
        if any(cells[len(header.cells) :]):
            raise UserError(f"{where} has more values than the header. With decimal commas, separate by semicolons.")
        cells += [""] * (len(header.cells) - len(cells))
        filled |= {column for column, cell in enumerate(cells) if cell}
        starts.append([_number(cells[column], header.cells[column], where) for column in wanted])
        length = sum(value * value for value in starts[-1][:4]) ** 0.5
        if not abs(length - 1) <= QUATERNION_TOLERANCE:
            raise UserError(f"{where}: the quaternion has length {length:.4g}, far from 1. Give a unit quaternion.")
    if not starts:
        raise UserError(f"{path} has no rows below its header. Add one row for each episode.")
    if ignored := [header.cells[i] or f"number {i + 1}" for i in sorted(filled - set(wanted))]:
        warnings.warn(f"{path}: these columns are not used: {', '.join(ignored):.200}.", stacklevel=1)
    if skipped:
        warnings.warn(f"{path}: a # leaves out the rows on these lines: {str(skipped)[1:-1]:.200}.", stacklevel=1)
    table = np.array(starts)
    if not rates:
        return {"quaternion": table}
    units = _rate_units(path, list(rates.values()), remarks)
    rate = table[:, 4:] * [factor(unit, RAD_S) for unit in units]
    fastest_deg_s = np.degrees(np.linalg.norm(rate, axis=1).max())
    print(f"{path}: took the rates in {', '.join(dict.fromkeys(units))}. The largest is {fastest_deg_s:.3g} deg/s.")
    return {"quaternion": table[:, :4], "rate": rate}


def _is_units_row(cells: list[str], header: Header) -> bool:
    plain = all(cell.strip("[]() ") in ("", "-", "1") for i, cell in enumerate(cells) if i in header.quaternion)
    return plain and not any(NUMBER.fullmatch(cell) and cell != "1" for cell in cells) and not "".join(cells).isdigit()


def _rate_units(path: Path, stated: list[str], remarks: list[str]) -> list[str]:
    for unit in filter(None, stated):
        if not factor(unit, RAD_S):
            raise UserError(f"{path}: '{unit:.40}' is not the unit of a rate. Give rad/s or deg/s.")
    if all(stated):
        return stated
    mentioned = (unit.replace("_", "/") for remark in remarks[:HEADER_WITHIN] for unit in RATE_UNIT.findall(remark))
    found = {factor(unit, RAD_S): unit for unit in (*mentioned, *filter(None, stated))}
    if len(found) > 1 or None in found:
        raise UserError(
            f"{path} leaves the rates' unit in doubt: it has {', '.join(found.values()):.80}. "
            "Give it on each of the three columns, as in 'wx (deg/s)'."
        )
    return [unit or next(iter(found.values()), "rad/s") for unit in stated]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.findall(r"""(?:"[^"]*+"|\S++)(?:\s++[\[(][^\])]*+[\])])?""", line)
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _rows(path: Path, lines: list[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of its line. A quoted cell may span lines."""
    below = lines[header.line :]
    if header.delimiter == " ":
        yield from ((number, _split(line, " ") or [""]) for number, line in enumerate(below, start=header.line + 1))
        return
    reader = csv.reader((f"{line}\n" for line in below), delimiter=header.delimiter, skipinitialspace=True)
    number = header.line + 1
    try:
        for cells in reader:
            # An unclosed quote would swallow the rows that follow it.
            swallowed = [line for cell in cells for line in cell.split("\n")[1:]]
            if any(sum(bool(NUMBER.fullmatch(c)) for c in _split(line, header.delimiter)) >= 4 for line in swallowed):
                raise csv.Error
            yield number, [cell.strip() for cell in cells] or [""]
            number = header.line + reader.line_num + 1
    except csv.Error:
        raise UserError(f"{path}, line {number} opens a quote that runs on over other rows. Close it.") from None


def _names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s_#'\"-]", "", BRACKETED.sub("", cell[:100])).lower() for cell in cells]


def _find_header(path: Path, lines: list[str]) -> Header:
    """Return the last line that names the columns before any numbers, since a title may name them too."""
    found = None
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        headers = [header for delimiter in ",;\t| " if (header := _as_header(path, index + 1, line, delimiter))]
        numbers = len(re.findall(r"(?<![\w.])[0-9]*+\.?[0-9]++(?![a-df-zA-DF-Z_])", line))
        if headers:
            found = headers[0]
        elif found and numbers >= 4:
            break
        elif numbers >= 4 and not re.search("[#:/]", line):
            warnings.warn(f"{path}: line {index + 1} holds numbers above the header, and is not flown.", stacklevel=1)
    if found:
        return found
    for line in lines[:HEADER_WITHIN]:
        if len(set(re.findall(r"(?i)\bq[ _]?([0-4])\b", line))) == 4:
            raise UserError(
                f"{path} has the header '{line.strip():.60}', which does not say which column is the scalar part. "
                "Name that one qw, and the others qx, qy, qz."
            )
    raise UserError(f"{path} has no header with the columns qx, qy, qz, qw. Add one; qw is the scalar part.")


def _as_header(path: Path, number: int, line: str, delimiter: str) -> Header | None:
    if delimiter == " ":  # numpy.savetxt marks its header as a comment.
        line = re.sub(r"^\s*+[#%]\s++", "", line)
    cells = _split(line, delimiter)
    names = _names(cells)
    for columns in QUATERNIONS:
        if set(columns) <= set(names):
            if any(names.count(column) > 1 for column in columns):
                raise UserError(f"{path}, line {number} names a quaternion column twice. Keep one.")
            return Header(number, delimiter, cells, [names.index(column) for column in columns])
    return None


def _rate_columns(path: Path, header: Header) -> dict[int, str]:
    """Return the columns of the rates about x, y and z, each with any unit that its name gives."""
    found = sorted(
        (match[1].lower(), i, match[2])
        for i, cell in enumerate(header.cells)
        if (match := RATE.fullmatch(cell.strip("# ")))
    )
    if found and [axis for axis, *_ in found] != ["x", "y", "z"]:
        raise UserError(f"{path}, line {header.line} must name the rates wx, wy and wz once each, or none of them.")
    return {column: ending.strip("[]() ").replace("_", "/") for _, column, ending in found}


def _number(cell: str, column: str, where: str) -> float:
    # Components and rates are small, so a comma in one can only be a decimal mark.
    if not NUMBER.fullmatch(cell) or not abs(float(cell.replace(",", "."))) <= LARGEST:
        raise UserError(f"{where}: {column.strip('# '):.20} is '{cell:.40}', not a number. Correct or remove the row.")
    return float(cell.replace(",", "."))
