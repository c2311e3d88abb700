"""How a value was typed, which says whether its number could mean something else."""

import re
from dataclasses import dataclass

Key = tuple[str | int, ...]  # It starts at the top of the file, as in ("panels", 0, "width").
POINT_OR_THOUSANDS = re.compile(r"[-+±]?[1-9][0-9]{0,2}\.[0-9]{3}(?![0-9eE.,;]|\s+[-+.0-9])")
MILLI_OR_MEGA = re.compile(r"MN(?=[A-Z*·. -])[^a-z]*|mn[^A-Z]*")


@dataclass(frozen=True)
class Spelling:
    line: str = ""  # It is worded for a message. JSON has none.
    text: str = ""  # Only a scalar has one.
    unit: str = ""  # It stood behind the number, or in the key.

    def larger_reading(self) -> str | None:
        """Return advice if a number that looks too small could be read as a larger one."""
        if found := POINT_OR_THOUSANDS.match(self.text):
            thousands, decimals = found[0].replace(".", ""), f"{float(found[0].lstrip('±')):g}"
            decimals += "0" if decimals == found[0] else ""
            return f"The point in '{found[0]}' could mark thousands. Write {thousands} or {decimals}, with its unit."
        if MILLI_OR_MEGA.fullmatch(self.unit):
            rest = self.unit[2:].lower()
            return f"'{self.unit:.40}' could start with milli or mega. Write mN{rest:.40} or MN{rest:.40}."
        return None


def name_of(key: Key) -> str:
    """Return what a message calls a key, such as "'width' of entry 1 of 'panels'"."""
    return " of ".join(f"entry {part + 1}" if isinstance(part, int) else f"'{part}'" for part in reversed(key))
