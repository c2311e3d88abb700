"""The `starts=` CSV: one start attitude a row, with its rate if given."""

from pathlib import Path

import numpy as np

from adr.dynamics.jit import Array
from adr.envs.tasks._attitude.task import QUATERNION_TOLERANCE
from adr.errors import UserError
from adr.evaluation.attitude_table import RAD_S, AttitudeTable
from adr.spacecraft.units import factor
from adr.user_text import read_text

MAX_BYTES = 10_000_000


def read_starts(path: Path) -> dict[str, Array]:
    """Read a file of starts, and return them as the options of a reset."""
    table = AttitudeTable(path, read_text(path, MAX_BYTES).split("\n"))
    wanted, rows = [*table.header.quaternion, *table.rate_columns], list[list[float]]()
    for line, cells in table.rows(wanted):
        rows.append([table.number(cell, column, line) for cell, column in zip(cells, wanted, strict=True)])
        length = sum(value * value for value in rows[-1][:4]) ** 0.5
        if not abs(length - 1) <= QUATERNION_TOLERANCE:
            raise UserError(
                f"{path}, line {line}: the quaternion has length {length:.4g}, far from 1. Give a unit quaternion."
            )
    if not rows:
        raise UserError(f"{path} has no rows below its header. Add one row for each episode.")
    starts = np.array(rows)
    if not table.rate_columns:
        return {"quaternion": starts}
    units = table.rate_units()
    rate = starts[:, 4:] * [factor(unit, RAD_S) for unit in units]
    fastest_deg_s = np.degrees(np.linalg.norm(rate, axis=1).max())
    print(f"{path}: took the rates in {', '.join(dict.fromkeys(units))}. The largest is {fastest_deg_s:.3g} deg/s.")
    return {"quaternion": starts[:, :4], "rate": rate}
