"""Read a CSV of telemetry. Its forms and units are those of a starts file."""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array
from adr.envs.tasks._attitude.task import QUATERNION_TOLERANCE
from adr.errors import UserError
from adr.evaluation.attitude_table import HEADER_WITHIN, MAX_LINE, AttitudeTable, unit_in
from adr.fitting.telemetry import Columns, Telemetry, columns_of
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.thrusters import MAX_THRUSTERS
from adr.spacecraft.units import LARGEST, Unit, factor
from adr.user_text import read_lines

MAX_ROWS = 10_000_000
MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-")
# These columns may go by a shorter or a longer name.
SPELLINGS = {"time_s": "(?:time|t)", **{f"thruster_{n}": f"thruster_0*{n}(?:_on_time|_on)?" for n in range(1, 100)}}


def read_telemetry(path: Path, craft: Spacecraft) -> Telemetry:
    """Read the columns that this spacecraft has, in SI units and with the times counted from the first row."""
    table, columns = AttitudeTable(path, read_lines(path, MAX_LINE)), columns_of(craft)
    _refuse_if_too_long(path)
    if not table.rate_columns:
        raise UserError(f"{path} has no columns wx, wy and wz. Add the gyro's samples.")
    _refuse_other_hardware(table, craft)
    found = {field: [_column(table, name, each.unit) for name in each.names] for field, each in _named(columns)}
    places = {field: [column for column, _ in each] for field, each in found.items()}
    places |= {"attitude": table.header.quaternion, "rate_rad_s": table.rate_columns}
    rows, lines = _numbers(table, [column for field in columns for column in places[field]])
    fields = Blocks(**{field: len(each.names) for field, each in columns.items()}).split(rows)
    units = {field: [unit or table.unit_below(column) for column, unit in each] for field, each in found.items()}
    for field, stated in (units | {"rate_rad_s": table.rate_units()}).items():
        fields[field] *= [_factor(path, unit, columns[field].unit) for unit in stated]
    _keep_fixes(fields["attitude"])
    return Telemetry(**fields | {"time_s": _checked_times(path, fields["time_s"][:, 0], lines)})


def _named(columns: dict[str, Columns]) -> list[tuple[str, Columns]]:
    """Return the fields whose columns the table does not find by itself."""
    return [(field, each) for field, each in columns.items() if field not in ("attitude", "rate_rad_s")]


def _refuse_if_too_long(path: Path) -> None:
    """Counting the lines takes seconds, where reading them all would take minutes and gigabytes."""
    feeds = returns = 0
    with path.open("rb") as file:
        while block := file.read(2**24):
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
            if max(feeds, returns) > MAX_ROWS + HEADER_WITHIN:
                raise _too_long(path)


def _too_long(path: Path) -> UserError:
    return UserError(f"{path} has more than {MAX_ROWS:,} rows. Keep the part with the slews.")


def _matches(table: AttitudeTable, name: str) -> list[tuple[int, str]]:
    """Return each column whose name starts so, with the rest of that name."""
    words = SPELLINGS.get(name, name).replace("_", r"[\s_-]*+")
    pattern = re.compile(rf"{words}(?![a-z0-9])[\s_]*+(.*)", re.IGNORECASE)
    found = (pattern.fullmatch(cell.strip("#'\" ")) for cell in table.header.cells)
    return [(column, unit_in(match[1])) for column, match in enumerate(found) if match]


def _column(table: AttitudeTable, name: str, unit: Unit) -> tuple[int, str]:
    """Return the place of a column, and any unit that its name gives."""
    where, alike = f"{table.path}, line {table.header.line}", _matches(table, name)
    fitting = [(column, given) for column, given in alike if not given or factor(given, unit)]
    if len(fitting) > 1:
        raise UserError(f"{where} names {name} twice. Keep one.")
    if fitting:
        return fitting[0]
    if alike:
        raise UserError(f"{where} has '{table.header.cells[alike[0][0]]:.40}'. Give {name} in {unit.symbol}.")
    raise UserError(f"{where} has no column {name}, which this spacecraft needs. Add it, or check spacecraft=.")


def _refuse_other_hardware(table: AttitudeTable, craft: Spacecraft) -> None:
    further = [f"thruster_{number + 1}" for number in range(craft.thruster_count, MAX_THRUSTERS + 1)]
    for name in (f"wheel_{craft.wheel_count + 1}_torque", f"wheel_{craft.wheel_count + 1}_speed", *further):
        if _matches(table, name):
            raise UserError(
                f"{table.path} has the column {name}, and the spacecraft has {craft.wheel_count} wheels and "
                f"{craft.thruster_count} thrusters. List all of them in its file, or check spacecraft=."
            )


def _numbers(table: AttitudeTable, wanted: list[int]) -> tuple[Array, Array]:
    """Return the wanted cells of each row, and the number of its line."""
    values, lines = array("d"), array("q")
    for line, cells in table.rows(wanted):
        values.extend(_row(table, cells, wanted, line))
        lines.append(line)
    if len(lines) > MAX_ROWS:
        raise _too_long(table.path)
    if not lines:
        raise UserError(f"{table.path} has no rows below its header. Add one row for each sample.")
    return np.frombuffer(values).reshape(len(lines), -1), np.frombuffer(lines, dtype=np.int64)


def _row(table: AttitudeTable, cells: list[str], wanted: list[int], line: int) -> list[float]:
    text = "".join(cells)
    if "," in text and "." in text:
        cell = next(cell for cell in cells if "," in cell)
        raise UserError(
            f"{table.path}, line {line} has '{cell:.40}' beside numbers with a decimal point. "
            "Write all numbers with one decimal mark, and with no separator of thousands."
        )
    try:  # Checking each cell by itself would take three times as long.
        numbers = [float(cell.replace(",", ".")) for cell in cells] if "," in text else list(map(float, cells))
        if sum(map(abs, numbers)) <= LARGEST and "_" not in text:
            return numbers
    except ValueError:
        pass
    return [
        math.nan if column != wanted[0] and cell.lower() in MISSING else table.number(cell, column, line)
        for cell, column in zip(cells, wanted, strict=True)
    ]


def _factor(path: Path, given: str, unit: Unit) -> float:
    ratio = factor(given, unit) if given and unit.symbol else 1.0
    if ratio is None:
        raise UserError(f"{path} has the unit '{given:.40}' where {unit.symbol} is needed. Correct the row of units.")
    return ratio


def _keep_fixes(attitude: Array) -> None:
    """Normalise the quaternions in place. One that is far from unit length is no fix."""
    length = np.linalg.norm(attitude, axis=1, keepdims=True)
    attitude /= np.where(np.abs(length - 1) <= QUATERNION_TOLERANCE, length, np.nan)


def _checked_times(path: Path, time_s: Array, lines: Array) -> Array:
    if len(early := np.flatnonzero(np.diff(time_s) <= 0)):
        before, row = early[0], early[0] + 1
        raise UserError(
            f"{path}, line {lines[row]} has the time {time_s[row]:.15g} s, which is not after the "
            f"{time_s[before]:.15g} s above it. Sort the rows, remove repeated ones, and write times with all digits."
        )
    return time_s - time_s[0]
