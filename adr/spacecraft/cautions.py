"""Warn of what a spacecraft file asks for and its hardware can hardly give."""

from adr.spacecraft.deadline import warn_if_tight
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.swing_limit import warn_if_out_of_reach


def warn_of_demands(craft: Spacecraft) -> None:
    if craft.limits_swing:
        warn_if_out_of_reach(craft)
    if craft.has_deadline:
        warn_if_tight(craft)
