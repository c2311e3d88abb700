"""Write a fitted spacecraft file, in plain numbers of each key's usual unit."""

import warnings
from pathlib import Path
from typing import Any

import yaml

from adr.errors import UserError
from adr.files import write_text
from adr.fitting.unknowns import Values
from adr.schema import Settings
from adr.spacecraft.file import read_spacecraft
from adr.spacecraft.reading.keys import keys_of, unit_of
from adr.spacecraft.settings import SpacecraftSettings

HEADING = "# Fitted to telemetry by adr fit. Units are SI, and frequencies are in rad/s, unless a key names another.\n"
DIGITS = 7


def write_fitted(path: Path, file: Values) -> None:
    """A size that is out of all proportion is read only with its unit, so such a file gets units."""
    settings, causes = SpacecraftSettings.parse(file), []
    for with_units in (False, True):
        write_text(path, _text(settings, with_units))
        try:
            with warnings.catch_warnings(action="ignore"):
                read_spacecraft(path)
            return
        except UserError as error:
            causes.append(error)
    write_text(path, _text(settings, with_units=False))
    warnings.warn(f"The fitted spacecraft cannot be flown as it is. {causes[-1]}", stacklevel=1)


def _text(settings: SpacecraftSettings, with_units: bool) -> str:
    values = _section(settings, with_units)
    if settings.grapple and settings.max_torque is not None:  # Beside a cap, a grapple must say that it has no limit.
        values["grapple"].setdefault("max_torque", "none")
    return HEADING + yaml.safe_dump(values, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120)


def _section(section: Settings, with_units: bool) -> dict[str, Any]:
    values = {}
    for (key, field), (_, value) in zip(keys_of(type(section)).items(), section, strict=True):
        if value != field.get_default(call_default_factory=True):
            unit = unit_of(type(section), key).symbol if with_units else ""
            values[key] = _value(value, unit, with_units)
    return dict(sorted(values.items(), key=lambda pair: pair[0] != "name"))


def _value(value: Any, unit: str, with_units: bool) -> Any:
    if isinstance(value, Settings):
        return _section(value, with_units)
    if isinstance(value, list):
        return [_value(entry, unit, with_units) for entry in value]
    if isinstance(value, float):
        return f"{value:.{DIGITS}g} {unit}" if unit else float(f"{value:.{DIGITS}g}")
    return value
