"""Numbers as people type and print them: with a unit, a decimal comma, or as MATLAB and NumPy show a matrix."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from adr.errors import UserError
from adr.spacecraft.units import AMBIGUOUS, HERTZ, RANDOM_WALK, Unit, factor
from adr.user_text import NUMBER, plain_signs

MAX_CHARACTERS = 1000
UNIT_STARTS = re.compile(r"(?<![0-9.,])[eE]|[eE](?![-+]?[0-9])|[^-+±0-9.,;eE\s]")
GROUPED = re.compile(r"[-+]?[0-9]{1,3}([ ,.][0-9]{3})+([.,][0-9]+)?")
COMMON_FACTOR = re.compile(r"([-+0-9.eE]++)\s*+\*\s")  # MATLAB prints it above a matrix
BRACKETS = re.compile(r"(?:(?:np\.|numpy\.)?array\()?\[")
SIGMAS = re.compile(r"(?i)[\s,]*+\(?(?:(?<![\w^])([1-6])[\s-]?(?:σ|sigma)|\brms)\)?$")


@dataclass(frozen=True)
class Entry:
    number: float
    unit: str = ""


def _entries(values: Any) -> Iterator[Entry]:
    if isinstance(values, Entry):
        yield values
    else:
        for value in values:
            yield from _entries(value)


def stated_unit(values: Any) -> str:
    """Return the first unit among these entries, if any has one."""
    return next((entry.unit for entry in _entries(values) if entry.unit), "")


def _with_square_brackets(text: str) -> str:
    """Give tuples square brackets. A parenthesis opens one where a value could start, and else belongs to a unit."""
    characters, opened = list(text), list[tuple[int, bool]]()
    for index, character in enumerate(text):
        if character == "(":
            opened.append((index, text[:index].rstrip()[-1:] in ("", "(", "[", ",", ";")))
        elif character == ")" and opened:
            start, is_tuple = opened.pop()
            if is_tuple:
                characters[start], characters[index] = "[]"
    return "".join(characters)


def _each(values: Any, change: Any) -> Any:
    return change(values) if isinstance(values, Entry) else [_each(value, change) for value in values]


@dataclass(frozen=True)
class Quantity:
    """Reads the values of one key. `where` starts each message, and `implied` is the unit that the key gives."""

    where: str
    unit: Unit
    implied: str | None
    period_s: float

    def parse(self, text: str) -> Any:
        """Parse text into an `Entry`, or into lists of them."""
        text = re.sub(" {2,}", " ", plain_signs(text).replace("+/-", "±").replace("+-", "±")).strip().rstrip(";")
        if len(text) > MAX_CHARACTERS:
            raise UserError(f"{self.where} is longer than {MAX_CHARACTERS:,} characters. Shorten it.")
        text = _with_square_brackets(text) if text.startswith(("(", "[")) else text
        if not (opening := BRACKETS.match(text)):
            return self._table(text, bracketed=False)
        values, rest = self._list(text[opening.end() :])
        return self._with_unit(values, rest.removeprefix(")"))

    def convert(self, values: Any) -> Any:
        stated = {entry.unit for entry in _entries(values)} - {""}
        bare = [entry for entry in _entries(values) if entry.number and not entry.unit]
        if bare and len(stated) == 1:
            (unit,) = stated
            if self._converted(Entry(1, unit)) != self._converted(Entry(1)):
                raise UserError(
                    f"{self.where} has '{unit:.40}' on only some of its numbers. "
                    "Put it on each, or once behind one pair of brackets around them all."
                )
        return _each(values, self._converted)

    def _list(self, text: str) -> tuple[list[Any], str]:
        """Parse from just inside a bracket, and return its values and the text behind its end."""
        if not text.lstrip().startswith("["):
            inside, closed, rest = text.partition("]")
            if not closed:
                raise self._not_a_number(text)
            return self._row(inside), rest
        rows = []
        while (text := text.lstrip(",; \n")).startswith("["):
            row, text = self._list(text[1:])
            unit = re.split(r"[,;\[\]]", text, maxsplit=1)[0]
            rows.append(self._with_unit(row, unit))
            text = text[len(unit) :]
        if not text.startswith("]"):
            raise self._not_a_number(text)
        return rows, text[1:]

    def _row(self, inside: str) -> list[Any]:
        if (
            ";" not in inside
            and len(cells := re.split(r",(?!\s*+$)", inside)) > 1
            and not re.search(r"[0-9.] *\n *[-+.0-9]", inside)
        ):
            return [self._table(cell.strip().rstrip(","), bracketed=False) for cell in cells]
        values = self._table(inside, bracketed=True)
        return values if isinstance(values, list) else [values]

    def _table(self, text: str, bracketed: bool) -> Any:
        """Parse numbers that have one unit behind them all. Semicolons and line ends part the rows."""
        common = COMMON_FACTOR.match(text)
        scale, text = (self._number(common[1]), text[common.end() :]) if common else (1.0, text)
        found = UNIT_STARTS.search(text)
        digits, unit = (text[: found.start()], text[found.start() :].strip()) if found else (text, "")
        rows = [row.strip() for row in re.split("[;\n]", digits.replace("± ", "±")) if row.strip()]
        if not rows:
            raise self._not_a_number(text)
        if not bracketed and GROUPED.fullmatch(digits.strip()) and not NUMBER.fullmatch(rows[0]):
            raise UserError(
                f"{self.where} is '{rows[0]:.40}', which could be one number or several. "
                "Write one with no separators, or several as [1, 2, 3]."
            )
        table = [[Entry(scale * self._number(cell), unit) for cell in _cells(row)] for row in rows]
        lines = [row[0] if len(row) == 1 else row for row in table]
        return lines[0] if len(lines) == 1 else lines

    def _with_unit(self, values: Any, unit: str) -> Any:
        return _each(values, lambda entry: replace(entry, unit=entry.unit or unit.strip()))

    def _converted(self, entry: Entry) -> float:
        number, given, wanted = entry.number, entry.unit, self.unit
        if wanted.deviation and (sigmas := SIGMAS.search(given)):
            number, given = number / int(sigmas[1] or 1), given[: sigmas.start()]
        if not (given := given or self.implied or ""):
            if self.implied is None:
                raise UserError(f"{self.where} has no unit. Give one, such as {wanted.symbol}.")
            return number
        if ratio := factor(given, wanted):
            return number * ratio
        if wanted.period and number and (ratio := factor(given, HERTZ)):
            return 1 / (number * ratio)
        if wanted.white and (ratio := factor(given, RANDOM_WALK)):
            return number * ratio / self.period_s**0.5
        if AMBIGUOUS.search(given):
            raise UserError(
                f"{self.where} has the unit '{given:.40}', which is ambiguous. Write t for 1,000 kg, or kg."
            )
        expected = f"in {wanted.symbol}, or in a unit that converts to it" if wanted.symbol else "as a plain number"
        comment = " A comment starts with #." if given.startswith("%") else ""
        raise UserError(f"{self.where} has the unit '{given:.40}', which does not fit. Give it {expected}.{comment}")

    def _number(self, text: str) -> float:
        if text.startswith("±") and not self.unit.bound:
            raise UserError(f"{self.where} has a ±, which fits only a bound. Give the value alone.")
        if not NUMBER.fullmatch(text := text.removeprefix("±")):
            raise self._not_a_number(text)
        if re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", text):
            raise UserError(
                f"{self.where} is '{text}', whose comma could mark decimals or thousands. "
                f"Write {text.replace(',', '.')} or {text.replace(',', '')}."
            )
        return float(text.replace(",", "."))

    def _not_a_number(self, text: str) -> UserError:
        return UserError(f"{self.where} is '{text.strip():.40}', not a number. Write it like 1.5, 1e5 or 20 ms.")


def _cells(row: str) -> list[str]:
    """Split a row into cells. A comma between digits marks decimals, unless the cell is then no number."""
    words = re.split(r",?\s+", row.rstrip(","))
    return [cell for word in words for cell in ([word] if NUMBER.fullmatch(word.lstrip("±")) else word.split(","))]
