"""Which setting a key means, however it is spelled, and the unit that it carries."""

import re
from difflib import SequenceMatcher

from pydantic.fields import FieldInfo

from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.units import RATIO, Unit, fits


def plain(key: str) -> str:
    return re.sub(r"[\s_-]", "", key).lower()


def keys_of(section: type[Settings]) -> dict[str, FieldInfo]:
    """Return a section's fields, under the names that a file gives them."""
    return {field.alias or name: field for name, field in section.model_fields.items()}


def unit_of(section: type[Settings], key: str) -> Unit:
    return next((mark for mark in keys_of(section)[key].metadata if isinstance(mark, Unit)), RATIO)


def meaning(typed: str, section: type[Settings], where: str) -> tuple[str, str | None]:
    """Return the setting that a key means, and the unit that the key gives.

    The unit is "" for the setting's usual one, and None if one is still needed.
    """
    words = re.findall(r"[^\s_()\[\]-]+", typed)
    if exact := [key for key in keys_of(section) if plain(key) == plain(typed)]:
        return exact[0], ""
    readings = []  # Each setting is tried with each way to cut the key into a name and a unit.
    for key in keys_of(section):
        stem = key.removesuffix(unit_of(section, key).suffix)
        for count in range(1, len(words) + 1):
            likeness = SequenceMatcher(None, plain("".join(words[:count])), plain(stem)).ratio()
            readings.append((likeness, count, key, stem))
    likeness, count, key, stem = max(readings, default=(0, 0, "", ""))
    rest = [word for word in words[count:] if word.lower() != "per"]
    if likeness == 1:
        unit = unit_of(section, key)
        if not rest:
            return key, None
        if fitting := [given for given in ("/".join(rest), "*".join(rest)) if fits(given, unit)]:
            return key, fitting[0]
        if unit.symbol:
            raise UserError(
                f"'{typed}'{where} ends in '{' '.join(rest)}', which is no unit of {stem}. "
                f"Write '{stem}:', and the unit behind the number."
            )
    if plain(typed).startswith(("controlrate", "controlfreq", "samplerate", "updaterate")):
        raise UserError(f"'{typed}'{where} is no key. Give control_period, in seconds: 1 / rate, or as in '10 Hz'.")
    if plain(typed) == "keepin":
        raise UserError(
            f"'{typed}'{where} is no key. To stay within an angle of the Sun, give keep_out the opposite axis and "
            "180° less that angle."
        )
    unit = unit_of(section, key) if key else RATIO
    in_unit = any(fits(given, unit) for given in ("/".join(rest), "*".join(rest)))
    meant = "_".join([stem, *words[count:]]) if rest and in_unit else key
    hint = f" Did you mean '{meant}'?" if 0.7 < likeness < 1 else ""
    raise UserError(f"Unknown key{where}: '{typed}'.{hint} Choose from: {', '.join(keys_of(section))}.")
