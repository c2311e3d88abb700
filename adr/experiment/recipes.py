"""Which recipe a run gets, and that recipe's values for its task and its spacecraft."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from adr.errors import unknown
from adr.experiment.statement import Statement
from adr.nested import merged
from adr.options import options
from adr.spacecraft.failures import FAILURES
from adr.spacecraft.model import Spacecraft

FOR_QUIET, FOR_LQR = "of requirement.swing_deg", "lqr is the better law"
USUAL_REASONS = ("", FOR_QUIET, FOR_LQR)  # of a command that changes no part of the experiment
STEERING = ("steering", "slow_steering")  # the observations of recipe=steering
BUDGET_US, HELD_BUDGET_US = 150e6, 240e6  # of a run whose steps last for one period, and for several
FILE_SHARE = 0.7  # of that, for a spacecraft file. Its run also tunes, and further steps gain at most 4%
ACTING_US = 0.4  # of the actor, in each period
EARLY_PART = 12  # a little sooner than a tenth, since an evaluation waits for a whole batch


class Recipe(NamedTuple):
    name: str
    reason: str  # why `fast` picked it
    values: dict[str, Any]  # in the form of a run's config, with its choice for each group under `options`
    additions: dict[str, Any]  # those that `fast` adds to it


def choose_recipe(statement: Statement, craft: Spacecraft | None, prefers_lqr: bool = False) -> Recipe:
    asked = statement.get("recipe") or "published"
    name, reason = _pick(statement, craft, prefers_lqr) if asked == "fast" else (asked, "")
    if name != "published" and name not in statement.recipes:
        raise unknown("recipe", name, options("recipe"))
    cases = list(reversed(statement.get("tuning.cases") or []))
    if statement.get("spacecraft"):
        cases.append("spacecraft")
        if FAILURES.keys() & (statement.get("perturb") or {}).keys():
            cases.append("failure")
    additions = merged({}, *_layers(statement.recipes, "fast", cases)) if asked == "fast" else {}
    values = merged({"options": {}}, *_layers(statement.recipes, name, cases), additions)
    if craft:
        values = merged(values, _for_spacecraft(values, craft, statement))
    return Recipe(name, reason, merged(_schedule(values), values), additions)


def _pick(statement: Statement, craft: Spacecraft | None, prefers_lqr: bool) -> tuple[str, str]:
    """Return what `fast` picks, and why."""
    if not craft:
        return "direct", "this task has no law to steer"
    if statement.get("teacher"):
        return "taught", "there is a teacher"
    named = statement.get("observation.name")
    shipped = named if named in options("observation") else statement.get("observation.family") or named
    observation = statement.get("observation._target_") or shipped
    if not observation and (craft.limits_swing or prefers_lqr):
        return "residual", FOR_QUIET if craft.limits_swing else FOR_LQR
    if observation == "residual":
        return "residual", "of observation=residual"
    if observation not in (None, *STEERING):
        return "direct", "this observation has no law to steer"
    if statement["reward.family"] in (..., "arrival", "quiet"):
        return "steering", ""
    return "steering_dense", "this reward is not `arrival`"


def _layers(recipes: dict[str, Any], name: str, cases: list[str]) -> Iterator[dict[str, Any]]:
    """Yield, weakest first, the recipe that this one builds on, its general values, and those of each case."""
    recipe = recipes.get(name, {})
    if "builds_on" in recipe:
        yield from _layers(recipes, recipe["builds_on"], cases)
    yield {key: value for key, value in recipe.items() if key != "cases"}
    yield from (recipe.get("cases", {}).get(case, {}) for case in cases)


def _for_spacecraft(values: dict[str, Any], craft: Spacecraft, statement: Statement) -> dict[str, Any]:
    """Return the choices that the recipe leaves to the spacecraft, and fewer steps if that is slow to simulate."""
    suited = {
        "estimator": suited_estimator(craft, statement, values.get("calibrates", False)),
        # An agent that sees an arm and its panels ring learns to chatter.
        "observation": "slow_steering" if craft.has_jointed_parts else "steering",
    }
    found: dict[str, Any] = {"options": {key: suited[key] for key in suited if values["options"].get(key) == "suited"}}
    if learning_us := values.get("learning_us"):
        affordable = BUDGET_US / (learning_us + craft.step_cost_us)
        if decisions := values["collection"].get("decisions"):
            periods = periods_held(craft.manoeuvre_s / craft.period_s, decisions)
            affordable = HELD_BUDGET_US / (learning_us + periods * (craft.step_cost_us + ACTING_US))
        affordable *= FILE_SHARE if statement.get("spacecraft") else 1.0
        found["steps"] = int(float(f"{min(values['steps'], affordable):.2g}"))
    return found


def _schedule(values: dict[str, Any]) -> dict[str, Any]:
    """Both values follow the recipe's steps and not the run's, so that a longer run extends a shorter one."""
    steps, found = values.get("steps", 0), {}
    if values.get("agent", {}).get("final_learning_rate"):
        found["agent"] = {"anneal_steps": steps}
    if 0 < steps // EARLY_PART < values.get("evaluation", {}).get("every", 0) / 1.1:
        found["evaluation"] = {"first": steps // EARLY_PART}
    return found


def periods_held(manoeuvre_steps: float, decisions: float | None) -> int:
    """Return for how many periods training holds its exploration noise, to make this many decisions in a manoeuvre."""
    return max(1, round(manoeuvre_steps / decisions)) if decisions else 1


def suited_estimator(craft: Spacecraft, statement: Statement, calibrates: bool = False) -> str:
    """A quiet slew needs the modes' frequencies, and so does a stack whose slow modes ring beside fast ones.

    Around keep-out cones, the law and the guard must know what torque the wheels really have.
    A recipe that `calibrates` keeps `adaptive` for other hardware, where that holds as often and costs less.
    """
    if craft.debris_count <= 1 and (craft.has_jointed_parts or (craft.debris_count and craft.has_fast_modes)):
        return "calibrating" if calibrates else "modal"
    if craft.calls_for_identification or (craft.cone_count and craft.slews_on_wheels):
        return "identifying"
    if calibrates and (craft.limits_swing or not craft.hardware_count):
        return "calibrating"
    uncertain = statement.get("spacecraft") or craft.uncertainty.frequency or statement["perturb.modal"] is not ...
    if craft.limits_swing and uncertain:
        return "modal"
    return "kalman" if craft.ideal else "adaptive"
