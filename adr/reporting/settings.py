"""The keys of the report command."""

from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field, field_validator

from adr.errors import UserError
from adr.schema import Settings

NARROWEST_IN, WIDEST_IN = 2, 20


def _as_list(names: Any) -> Any:
    return [] if names is None else [names] if isinstance(names, str) else names


Names = Annotated[list[str], BeforeValidator(_as_list)]


class ReportSettings(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    baseline: str | None = None
    metrics: Names = []
    labels: dict[str, str] = Field(default_factory=dict)
    width: float | None = None
    against: Names = []
    under: str | None = None

    @field_validator("labels", mode="before")
    @classmethod
    def _is_a_mapping(cls, labels: Any) -> Any:
        if labels is not None and not isinstance(labels, dict):
            raise UserError("labels= pairs each name with its new text, as in 'labels={td7: TD7, ppo: Baseline}'.")
        return labels or {}

    @field_validator("width", mode="before")
    @classmethod
    def _is_in_inches(cls, width: Any) -> Any:
        if width is not None and not (isinstance(width, int | float) and NARROWEST_IN <= width <= WIDEST_IN):
            raise UserError(
                f"width={width!s:.40} is not a number of inches from {NARROWEST_IN} to {WIDEST_IN}. "
                "A paper's column is about width=3.4, and its page about width=7."
            )
        return width
