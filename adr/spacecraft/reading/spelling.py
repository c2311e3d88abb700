"""How a value was typed, which says whether its number could mean something else."""

import re
from dataclasses import dataclass

Key = tuple[str | int, ...]  # from the top of the file, such as ("panels", 0, "width")
POINT_OR_THOUSANDS = re.compile(r"[-+±]?[1-9][0-9]{0,2}\.[0-9]{3}(?![0-9eE.,;]|\s+[-+.0-9])")
MILLI_OR_MEGA = re.compile(r"MN(?=[A-Z*·. -])[^a-z]*|mn[^A-Z]*")


@dataclass(frozen=True)
class Spelling:
    line: str = ""  # as a message gives it. JSON has none
    text: str = ""  # of a scalar
    unit: str = ""  # behind the number, or in the key

    def larger_reading(self) -> str | None:
        """Advice, if a number that looks too small could be read as a larger one."""
        if found := POINT_OR_THOUSANDS.match(self.text):
            thousands, decimals = found[0].replace(".", ""), f"{float(found[0].lstrip('±')):g}"
            decimals += "0" if decimals == found[0] else ""
            return f"The point in '{found[0]}' could mark thousands. Write {thousands} or {decimals}, with its unit."
        if MILLI_OR_MEGA.fullmatch(self.unit):
            rest = self.unit[2:].lower()
            return f"'{self.unit:.40}' could start with milli or mega. Write mN{rest:.40} or MN{rest:.40}."
        return None


def name_of(key: Key) -> str:
    """For example, "'width' of entry 1 of 'panels'"."""
    return " of ".join(f"entry {part + 1}" if isinstance(part, int) else f"'{part}'" for part in reversed(key))
