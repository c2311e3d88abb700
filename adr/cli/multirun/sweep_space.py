"""A sweep's search space: its first trial, one key at a time, and the choices of a begun study."""

import json
from typing import TYPE_CHECKING, Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from adr.cli.job import statement_of
from adr.errors import UserError, unknown
from adr.experiment.resolve import completed
from adr.experiment.stored import with_inheritance

if TYPE_CHECKING:
    import optuna


def _nearest(value: Any, distribution: Any) -> Any:
    """The value of the distribution that is nearest to `value`, or None if there is no telling."""
    numeric = isinstance(value, int | float)
    if not hasattr(distribution, "choices"):
        if not numeric:
            return None
        low, step, inside = distribution.low, distribution.step, min(max(value, distribution.low), distribution.high)
        return low + step * round((inside - low) / step) if step else inside
    if numeric and all(isinstance(choice, int | float) for choice in distribution.choices):
        return min(distribution.choices, key=lambda choice: abs(choice - value))
    text = "null" if value is None else str(value).replace(" ", "")
    return next((choice for choice in distribution.choices if str(choice) == text), None)


def recipe_trial(config: DictConfig) -> dict[str, Any]:
    """The recipe's own values. Random trials alone may never find one that converges."""
    from hydra_plugins.hydra_optuna_sweeper._impl import create_params_from_overrides

    preset = [f"{key}={value}" for key, value in (config.hydra.sweeper.params or {}).items()]
    space, fixed, _ = create_params_from_overrides([*preset, *config.hydra.overrides.task])
    recipe = completed(with_inheritance(statement_of(config)))[0]
    values = {key: _nearest(recipe.published(key.lstrip("+")), space[key]) for key in space if key not in fixed}
    return {key: value for key, value in values.items() if value is not None}


def narrowed(params: dict[str, str], typed: list[Any], wanted: str | list[str]) -> dict[str, str]:
    """To the keys of `sweep_by`."""
    ranged = [override.key_or_group for override in typed if override.is_sweep_override()]
    fixed = {override.key_or_group for override in typed} - {*ranged}
    keys = [key if "." in key else f"agent.{key}" for key in ([wanted] if isinstance(wanted, str) else wanted)]
    for key in keys:
        if key in fixed:
            raise UserError(f"sweep_by={key} cannot vary a key that the command fixes. Drop {key}=, or give a range.")
        if key not in (*params, *ranged):
            raise UserError(f"{unknown('sweep_by key', key, list(params))} Or give it a range: '{key}=interval(0,1)'.")
    if others := [key for key in ranged if key not in keys]:
        raise UserError(f"sweep_by holds the other keys still, but {others[0]} has a range. Drop one of the two.")
    return {key: values for key, values in params.items() if key in keys}


def with_stored_choices(params: dict[str, str], study: "optuna.Study") -> dict[str, str]:
    """Optuna refuses to change a study's choices, and a later release's space may have more."""
    stored = {key: space for trial in study.trials for key, space in trial.distributions.items()}
    choices = {key: space.choices for key, space in stored.items() if key in params and hasattr(space, "choices")}
    return params | {key: f"choice({','.join(map(json.dumps, values))})" for key, values in choices.items()}


def typed_overrides(config: DictConfig) -> list[Any]:
    return list(OverridesParser.create().parse_overrides(list(config.hydra.overrides.task)))
