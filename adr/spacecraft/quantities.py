"""Numbers as people type and print them: with a unit, a decimal comma, or as MATLAB and NumPy show a matrix."""

import re
from typing import Any

from adr.errors import UserError
from adr.spacecraft.units import Unit, factor

MAX_CHARACTERS = 1000
# Possessive, so that a long run of digits is not tried again from each of its places.
NUMBER = re.compile(r"[-+]?+([0-9]++[.,]?+[0-9]*+|\.[0-9]++)([eE][-+]?+[0-9]++)?+")
UNIT_STARTS = re.compile(r"(?<![0-9.,])[eE]|[eE](?![-+]?[0-9])|[^-+0-9.,;eE\s]")
GROUPED = re.compile(r"[-+]?[0-9]{1,3}([ ,.][0-9]{3})+([.,][0-9]+)?")
COMMON_FACTOR = re.compile(r"\s*+([-+0-9.eE]++)\s*+\*\s")  # MATLAB prints it above a matrix


class Quantity:
    """Reads the values of one key into its unit. `where` starts each message."""

    def __init__(self, where: str, unit: Unit, implied: str | None) -> None:
        self._where, self._unit, self.implied = where, unit, implied

    def read(self, text: str, bracketed: bool = False) -> Any:
        """A number, a list or a matrix. Semicolons and line ends part the rows."""
        if len(text) > MAX_CHARACTERS:
            raise UserError(f"{self._where} is longer than {MAX_CHARACTERS:,} characters. Shorten it.")
        common = COMMON_FACTOR.match(text)
        scale, text = (self._number(common[1]), text[common.end() :]) if common else (1.0, text)
        found = UNIT_STARTS.search(text)
        digits, stated = (text[: found.start()], text[found.start() :].strip()) if found else (text, "")
        rows = [row.strip() for row in re.split("[;\n]", digits) if row.strip()]
        if not rows:
            raise self._not_a_number(text)
        if not bracketed and GROUPED.fullmatch(digits.strip()) and not NUMBER.fullmatch(rows[0]):
            raise UserError(
                f"{self._where} is '{rows[0]:.40}', which could be one number or several. "
                "Write one with no separators, or several as [1, 2, 3]."
            )
        table = [[self._number(cell) for cell in _cells(row)] for row in rows]
        scale *= self._factor(stated)
        table = [[scale * value for value in row] for row in table]
        lines = [row[0] if len(row) == 1 else row for row in table]
        return lines[0] if len(lines) == 1 else lines

    def _factor(self, stated: str) -> float:
        given = stated or self.implied
        if given is None:
            raise UserError(f"{self._where} has no unit. Give one, such as {self._unit.symbol}.")
        ratio = factor(given, self._unit) if given else 1.0
        if ratio is None:
            expected = (
                f"in {self._unit.symbol}, or in a unit that converts to it"
                if self._unit.symbol
                else "as a plain number"
            )
            raise UserError(f"{self._where} has the unit '{given:.40}', which does not fit. Give it {expected}.")
        return ratio

    def _number(self, text: str) -> float:
        if not NUMBER.fullmatch(text):
            raise self._not_a_number(text)
        if re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", text):
            raise UserError(
                f"{self._where} is '{text}', whose comma could mark decimals or thousands. "
                f"Write {text.replace(',', '.')} or {text.replace(',', '')}."
            )
        return float(text.replace(",", "."))

    def _not_a_number(self, text: str) -> UserError:
        return UserError(f"{self._where} is '{text.strip():.40}', not a number. Write it like 1.5, 1e5 or 20 ms.")


def _cells(row: str) -> list[str]:
    """A comma between digits marks decimals, unless the cell is then no number."""
    words = re.split(r",?\s+", row.rstrip(","))
    return [cell for word in words for cell in ([word] if NUMBER.fullmatch(word) else word.split(","))]
