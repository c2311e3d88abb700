"""A table with an attitude and a rate in each row, as people and spreadsheets save it."""

import csv
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from adr.errors import UserError
from adr.spacecraft.units import LARGEST, Unit, factor
from adr.user_text import NUMBER, plain_signs

MAX_LINE, HEADER_WITHIN = 10_000, 100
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


class AttitudeTable:
    """Finds the header among the first lines, and then gives the rows one by one."""

    def __init__(self, path: Path, lines: Iterable[str]) -> None:
        rest = _plain_lines(path, lines)
        first = list(islice(rest, HEADER_WITHIN))
        self.path, self.header = path, _find_header(path, first)
        self._below, self._rates = chain(first[self.header.line :], rest), _rate_columns(path, self.header)
        self._units_row: list[str] = []
        # Where a rate's column has no unit, one may stand above the header, beside it, or in a comment.
        beside = (cell for cell in self.header.cells if RATE_UNIT.fullmatch(cell.strip("[]()")))
        self._remarks = [*first[: self.header.line - 1], *beside]

    @property
    def rate_columns(self) -> list[int]:
        return list(self._rates)

    def unit_below(self, column: int) -> str:
        """Return what a row of units says of this column. It is known once the rows have been read."""
        return "".join(self._units_row[column : column + 1]).strip("[]() -")

    def rate_units(self) -> list[str]:
        """Return the unit of each rate. They are known once the rows have been read."""
        stated = [unit or self.unit_below(column) for column, unit in self._rates.items()]
        return _rate_units(self.path, stated, self._remarks)

    def rows(self, wanted: Sequence[int]) -> Iterator[tuple[int, list[str]]]:
        """Yield the number of each row's line with its wanted cells, and at the end warn of what was left out."""
        header, names, is_first = self.header, _names(self.header.cells), True
        width, skipped = len(names), list[int]()
        unwanted, filled = set(range(width)) - set(wanted), set[int]()
        for number, cells in _rows(self.path, self._below, header):
            if not any(cells) or (_names(cells[:1]) == names[:1] and _names(cells) == names):
                continue
            if self._is_comment(cells, wanted):
                if sum(bool(NUMBER.fullmatch(cell.lstrip("# "))) for cell in cells) >= 4:
                    skipped.append(number)
                if len(self._remarks) < HEADER_WITHIN:
                    self._remarks.append(" ".join(cells))
                continue
            if is_first and _is_units_row(cells, header):
                self._units_row = cells
                continue
            if any(cells[width:]):
                raise UserError(
                    f"{self.path}, line {number} has more values than the header. "
                    "With decimal commas, separate by semicolons."
                )
            cells += [""] * (width - len(cells))
            filled.update(column for column in unwanted if cells[column])
            is_first = False
            yield number, [cells[column] for column in wanted]
        if ignored := [header.cells[i] or f"number {i + 1}" for i in sorted(filled)]:
            warnings.warn(f"{self.path}: these columns are not used: {', '.join(ignored):.200}.", stacklevel=1)
        if skipped:
            lines = str(skipped)[1:-1]
            warnings.warn(f"{self.path}: a # leaves out the rows on these lines: {lines:.200}.", stacklevel=1)

    def _is_comment(self, cells: list[str], wanted: Sequence[int]) -> bool:
        """A # starts a comment only where it is not the label of a whole row."""
        if not cells[0].startswith("#") or SPREADSHEET_ERROR.match(cells[0]):
            return False
        return 0 in wanted or not any(NUMBER.fullmatch(cells[i]) for i in self.header.quaternion if i < len(cells))

    def number(self, cell: str, column: int, line: int) -> float:
        """Read a cell, in which a comma is a decimal mark."""
        if not NUMBER.fullmatch(cell) or not abs(float(cell.replace(",", "."))) <= LARGEST:
            raise UserError(
                f"{self.path}, line {line}: {self.header.cells[column].strip('# '):.20} is '{cell:.40}', not a number. "
                "Correct or remove the row."
            )
        return float(cell.replace(",", "."))


def unit_in(ending: str) -> str:
    """Return the unit that follows a column's name, as in '(deg/s)' or 'deg_s'."""
    return ending.strip("[]() ").replace("_", "/")


def _plain_lines(path: Path, lines: Iterable[str]) -> Iterator[str]:
    for number, line in enumerate(lines, start=1):
        if len(line) > MAX_LINE:
            raise UserError(f"{path}, line {number} is longer than {MAX_LINE:,} characters. Shorten it.")
        yield line if line.isascii() else plain_signs(line)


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


def _rows(path: Path, below: Iterable[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of its line. A quoted cell may span lines."""
    if header.delimiter == " ":
        yield from ((number, _split(line, " ") or [""]) for number, line in enumerate(below, start=header.line + 1))
        return
    reader = csv.reader((f"{line}\n" for line in below), delimiter=header.delimiter, skipinitialspace=True)
    number = header.line + 1
    try:
        for cells in reader:
            # An unclosed quote would swallow the rows that follow it.
            spans_lines = header.line + reader.line_num > number
            swallowed = [line for cell in cells for line in cell.split("\n")[1:]] if spans_lines else []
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
    for index, line in enumerate(lines):
        headers = [header for delimiter in ",;\t| " if (header := _as_header(path, index + 1, line, delimiter))]
        numbers = len(re.findall(r"(?<![\w.])[0-9]*+\.?[0-9]++(?![a-df-zA-DF-Z_])", line))
        if headers:
            found = headers[0]
        elif found and numbers >= 4:
            break
        elif numbers >= 4 and not re.search("[#:/]", line):
            warnings.warn(f"{path}: line {index + 1} holds numbers above the header, and is left out.", stacklevel=1)
    if found:
        return found
    for line in lines:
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
    return {column: unit_in(ending) for _, column, ending in found}
