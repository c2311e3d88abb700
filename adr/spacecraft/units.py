"""The unit of each setting, and conversion into it. Pint is loaded only for a file that states a unit."""

import math
import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Annotated, Any

from pydantic import Field

LARGEST = 1e15
Size = Annotated[float, Field(ge=1e-12, le=LARGEST)]  # Beyond these, derived quantities overflow.
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Triple = Annotated[list[Annotated[float, Field(ge=-LARGEST, le=LARGEST)]], Field(min_length=3, max_length=3)]
# It is one for all axes, or one for each.
Amounts = Amount | Annotated[list[Amount], Field(min_length=3, max_length=3)]

MAX_UNIT_LENGTH = 40
# Pint reads "Nm" as a unit of yarn, and knows none of these spellings.
SPELLINGS = (
    (r"^[\[(]([^\[\]()]*)[\])]$", r"\1"),
    (r"(?<![^\W\d])([mkMuµμ]?)(?i:N)([cm]?)(?i:m)(s?)\b", r"\1N*\2m \3"),
    (r"\b([mkuµμ]?)n\b", r"\1N"),
    (r"(?i)\bkgf", "kilogram_force "),
    (r"(?i)\bkg(m?)", r"kg \1"),
    (r"(?i)\blbm", "lb "),
    (r"\bKm\b", "km"),
    (
        r"(?i)\b(degree|radian|(kilo)?(met(er|re)|gram)|second|minute|hour|newton|tonne)s?\b",
        lambda match: match[0].lower(),
    ),
    (r"(?i)\b(m?)dps\b", r"\1deg/s"),
    (r"(?i)\barc[- ]?(sec|min)\w*", lambda match: f"arc{match[1].lower()}"),
    (r"(?i)\b(rpm|deg|rad|sec)\b", lambda match: match[1].lower()),
    (r"(?i)\brevs?\b", "turn"),
    (r"(?i) per ", "/"),
    (r"\b([mk]?)(?i:hz)\b", r"\1Hz"),
    (r"(?:√|sqrt|rt[- ]?) ?\(?([a-zA-Z]+)(?: ?\))?", r"\1^0.5 "),
    (r"/ ?Hz\^0.5", "*s^0.5"),
    (r"[°º]", "deg"),
    (r"\"|″|''", "arcsec"),
    (r"['′]", "arcmin"),
    (r"^%$", "percent"),
    (r"²", "^2"),
    (r"\*\*", "^"),
    (r"(?<=[a-z])(\d)", r"^\1"),
    (r"[·⋅×]|(?<=[a-zA-Z ])[-.](?=[a-zA-Z])", "*"),
)
WEIGHTS = r"\b(oz|lb)s?\b"  # Data sheets mean a force by these as often as a mass.
# An mt is a tonne or a thousandth of one, and a ton is 907, 1,000 or 1,016 kg.
AMBIGUOUS = re.compile(r"(?i)(?<!metric[ _])\b(mt|tons?)\b")
# Pint computes exponents, so only one small one may follow each name.
FACTOR = r"[^\W\d]++(\^-?\d(\.5)?)?+"
PLAIN_UNIT = re.compile(rf"{FACTOR}([ */]++{FACTOR})*+")


@dataclass(frozen=True)
class Unit:
    """Marks a setting. A key that ends in its unit gives that ending as `suffix`."""

    symbol: str
    suffix: str = ""
    bound: bool = False  # It may be written with ±.
    share: bool = False  # It is a share of one.
    deviation: bool = False  # It may be given as 3σ.
    white: bool = False  # It may be given as a random walk.
    period: bool = False  # It may be given as a frequency.
    word: bool = False  # It is one of a few names, in place of a number.
    diagonal: bool = False  # Its three values may be given as a diagonal matrix.
    words_for_none: tuple[str, ...] = ()  # Each says outright what leaving the key out means.


RATIO, HERTZ, RANDOM_WALK = Unit(""), Unit("Hz"), Unit("deg/s^0.5")
ANGLE_BOUND, RATE_BOUND = Unit("deg", "_deg", bound=True), Unit("deg/s", "_deg_s", bound=True)
SHARE, WORD = Unit("", share=True, bound=True), Unit("", word=True)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _in_root_units(text: str) -> Any:
    for pattern, spelling in SPELLINGS:
        text = re.sub(pattern, spelling, text)  # type: ignore[call-overload]
    if "percent" in text and text != "percent" or text and not PLAIN_UNIT.fullmatch(text.strip()):
        raise ValueError(text)
    one = _registry().Quantity(1.0, _registry().parse_units(text))
    turns = sum(power for name, power in one.unit_items() if name.endswith("hertz"))
    return (one * _registry().turn ** turns).to_root_units()


@lru_cache(maxsize=1000)
def factor(given: str, wanted: Unit) -> float | None:
    """Return what one `given` is in the wanted unit, or None if it is no such quantity.

    A hertz is a turn each second.
    """
    if AMBIGUOUS.search(given):
        return None
    given = given.lower() if given.isupper() and given != "MN" else given  # In capitals, an M is no sign of mega.
    for reading in (given, re.sub(WEIGHTS, r"\1f", given)) if len(given) <= MAX_UNIT_LENGTH else ():
        try:
            source, target = _in_root_units(reading), _in_root_units(wanted.symbol)
        except Exception:  # Pint's parser raises many kinds
            continue
        ratio = source.magnitude / target.magnitude
        # Comparing the units, not their dimensions, keeps angles apart from plain numbers.
        if source.units == target.units and 0 < ratio < math.inf:
            return float(ratio)
    return None


def fits(given: str, wanted: Unit) -> bool:
    others = [unit for unit, allowed in ((HERTZ, wanted.period), (RANDOM_WALK, wanted.white)) if allowed]
    return any(factor(given, unit) for unit in (wanted, *others))
