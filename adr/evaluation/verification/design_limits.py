"""The limits that a training run designs to: those of `suite=verify`, with the changes that the user has typed."""

from collections.abc import Mapping
from typing import Any

from adr.errors import UserError
from adr.evaluation.verification.checks import VerifySettings

ONLY_FOR_THE_SUITE = "confidence", "models", "strict", "rival", "full_sweeps"


def design_limits(changes: Mapping[str, Any]) -> VerifySettings:
    if idle := [key for key in ONLY_FOR_THE_SUITE if key in changes]:
        raise UserError(f"verify.{idle[0]} is no limit, so it does nothing in training. Give it to adr evaluate.")
    return VerifySettings.parse(dict(VerifySettings.defaults()) | dict(changes), "verify")
