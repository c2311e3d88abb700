"""Structured configs: typed, range-checked and closed to unknown keys. Their values live in YAML."""

import re
import reprlib
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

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
            fault = next((other for other in error.errors() if "_target_" in other["msg"]), fault)
            path = (part for part in (section, *fault["loc"]) if not re.match(r"$|constrained-|function-", str(part)))
            key = ".".join(map(str, path))
            if fault["type"] == "extra_forbidden" and (inner := _section_at(cls, fault["loc"][:-1])):
                raise unknown(f"{key.rpartition('.')[0]} key".strip(), fault["loc"][-1], inner.model_fields) from None
            if fault["type"] == "missing":
                raise UserError(f"{key} is missing. Give it a value.") from None
            raise UserError(f"{key}={reprlib.repr(fault['input']):.60} is not valid: {fault['msg']}.") from None


def _section_at(kind: Any, path: tuple[Any, ...]) -> type[Settings] | None:
    """Return the class of the section at this path, through optional sections and lists of them."""
    if not (isinstance(kind, type) and issubclass(kind, Settings)):
        return next(filter(None, (_section_at(inner, path) for inner in get_args(kind))), None)
    if not (names := tuple(part for part in path if isinstance(part, str))):
        return kind
    return _section_at(kind.model_fields[names[0]].annotation, names[1:]) if names[0] in kind.model_fields else None
