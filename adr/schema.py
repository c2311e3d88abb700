"""Structured configs: typed, range-checked and closed to unknown keys. Their values live in YAML."""

import re
import reprlib
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_serializer

from adr.errors import UserError, unknown

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Natural = Annotated[int, Field(ge=0)]
Cores = Annotated[int, Field(ge=1, le=1024)] | None
Episodes = Annotated[int, Field(ge=1, le=1_000_000)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]


def _names_its_class(values: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(values.get("_target_"), str):
        raise ValueError("an own part needs a _target_, such as mylab.Jerk")
    return values


OwnPart = Annotated[dict[str, Any], AfterValidator(_names_its_class)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    may_stand_alone: ClassVar[bool] = False  # in a file, in place of a list of them

    @classmethod
    def parse(cls, values: Mapping[str, Any], section: str = "") -> Self:
        """Check `values`, and name the first bad key as the user would type it."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            causes = (fault.get("ctx", {}).get("error") for fault in error.errors())
            if cause := next((cause for cause in causes if isinstance(cause, UserError)), None):
                raise cause from None
            fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            fault = next((own for own in error.errors() if "_target_" in own["msg"]), fault)
            path = (part for part in (section, *fault["loc"]) if not re.match(r"$|constrained-|function-", str(part)))
            key = ".".join(map(str, path))
            if fault["type"] == "extra_forbidden" and len(fault["loc"]) == 1:
                raise unknown(f"{section} key".strip(), fault["loc"][0], cls.model_fields) from None
            if fault["type"] == "missing":
                raise UserError(f"{key} is missing. Give it a value.") from None
            raise UserError(f"{key}={reprlib.repr(fault['input']):.60} is not valid: {fault['msg']}.") from None


class GrowingSettings(Settings):
    """Stored runs are recognised by their keys, so the `later_keys` appear only where they are used."""

    later_keys: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _as_first_released(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value or key not in self.later_keys}
