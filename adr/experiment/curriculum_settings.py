"""The keys of the `curriculum` group. configs/curriculum has their defaults and meanings."""

from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from adr.errors import unknown
from adr.experiment.statement import Statement
from adr.own.plugins import TARGET, is_part
from adr.schema import Count, Fraction, NonNegative, Positive, Settings

MAX_CANDIDATES = 1_000_000


class CurriculumSettings(Settings):
    """With no further keys, this is `curriculum=none`."""

    name: str


class OwnCurriculumSettings(CurriculumSettings):
    """Its further keys are the `_target_` and the keywords of its class."""

    model_config = ConfigDict(extra="allow")

    @property
    def part(self) -> dict[str, Any]:
        return self.model_dump(exclude={"name"})


class RoundSettings(CurriculumSettings):
    """A curriculum that acts between rounds of equal length."""

    steps: Count
    rounds: Count

    def rounds_in(self, env_steps: int) -> int:
        """Return how many rounds have ended. They go on at the same pace in a run that is made longer."""
        return env_steps * self.rounds // self.steps


class RampSettings(RoundSettings):
    start: Positive
    end: Annotated[float, Field(ge=1, le=5)]
    increment: Positive
    success: Fraction

    @model_validator(mode="after")
    def _widens(self) -> Self:
        if self.start > self.end:
            raise ValueError("its start is above its end, and a ramp only widens. Lower curriculum.start")
        return self


class AdversarySettings(RoundSettings):
    candidates: Annotated[int, Field(ge=2, le=MAX_CANDIDATES)]
    kept: Count
    share: Annotated[float, Field(gt=0, le=1)]
    noise: NonNegative
    gain_db: Annotated[float, Field(ge=0, le=40)]
    delay: Annotated[float, Field(ge=0, le=10)]
    cases: str | None

    @model_validator(mode="after")
    def _keeps_some(self) -> Self:
        if self.kept > self.candidates:
            raise ValueError("it would keep more cases than it flies. Lower curriculum.kept")
        return self


BUILT_IN: dict[str, type[CurriculumSettings]] = {
    "none": CurriculumSettings,
    "ramp": RampSettings,
    "adversary": AdversarySettings,
}


def tested_errors(statement: Statement) -> dict[str, float]:
    """Return the reserve that a run's curriculum asks for. Ours work on the errors that the closing table tests."""
    if statement["curriculum.name"] not in ("ramp", "adversary") or statement["env.task"] != "capture":
        return {}
    return statement.published("env.ordinary_errors") if statement.get("env.from_file") else {"wrong_model": 1.0}


def parse_curriculum(values: dict[str, Any]) -> CurriculumSettings:
    if is_part(values):
        return OwnCurriculumSettings.parse(values, "curriculum")
    if (name := values.get("name")) not in BUILT_IN:
        raise unknown("curriculum", name, [*BUILT_IN, f"a class under {TARGET}"])
    return BUILT_IN[name].parse(values, "curriculum")
