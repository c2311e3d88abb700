"""The unit of each setting, and conversion into it. Pint is loaded only for a file that states a unit."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

from pydantic import Field

LARGEST = 1e15
Size = Annotated[float, Field(ge=1e-12, le=LARGEST)]  # beyond these, derived quantities overflow
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Triple = Annotated[list[float], Field(min_length=3, max_length=3)]

MAX_UNIT_LENGTH = 40
# Pint reads "Nm" as a unit of yarn, and knows none of these spellings.
SPELLINGS = (
    (r"(?<![^\W\d])([mkMuµμ]?)(?i:Nm)(s?)\b", r"\1N*m \2"),
    (r"(?i)\bkgm", "kg*m"),
    (r"(?i)\b(rpm|deg|rad)\b", lambda match: match[1].lower()),
    (r"\b([mk]?)(?i:hz)\b", r"\1Hz"),
    (r"√\(?kg\)?|sqrt\(kg\)", "kg^0.5 "),
    (r"[°º]", "deg"),
    (r"%", "percent"),
    (r"²", "^2"),
    (r"\*\*", "^"),
    (r"(?<=[a-z])(\d)", r"^\1"),
    (r"[·⋅×]|(?<=[a-zA-Z])[-.](?=[a-zA-Z])", "*"),
)
# Pint computes exponents, so only one small one may follow each name.
FACTOR = r"[^\W\d]++(\^-?\d(\.5)?)?+"
PLAIN_UNIT = re.compile(rf"{FACTOR}([ */]++{FACTOR})*+")


@dataclass(frozen=True)
class Unit:
    """Marks a setting. A key that ends in its unit gives that ending as `suffix`."""

    symbol: str
    suffix: str = ""


RATIO = Unit("")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _in_root_units(text: str) -> Any:
    for pattern, spelling in SPELLINGS:
        text = re.sub(pattern, spelling, text)  # type: ignore[call-overload]
    if text and not PLAIN_UNIT.fullmatch(text.strip()):
        raise ValueError(text)
    one = _registry().Quantity(1.0, _registry().parse_units(text))
    turns = sum(power for name, power in one.unit_items() if name.endswith("hertz"))
    return (one * _registry().turn ** turns).to_root_units()


def factor(given: str, wanted: Unit) -> float | None:
    """What one `given` is in the wanted unit, or None if it is no such quantity. A hertz is a turn each second."""
    if len(given) > MAX_UNIT_LENGTH:
        return None
    try:
        source, target = _in_root_units(given), _in_root_units(wanted.symbol)
    except Exception:  # Pint's parser raises many kinds
        return None
    ratio = source.magnitude / target.magnitude
    # Comparing the units, not their dimensions, keeps angles apart from plain numbers.
    return float(ratio) if source.units == target.units and 0 < ratio < math.inf else None
