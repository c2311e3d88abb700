"""What the config files can ask for: the recipe's value of a key, and the values that follow from the spacecraft."""

from functools import partial
from typing import Any

from omegaconf import DictConfig, Node, OmegaConf

from adr.compat import former_tuning_keys
from adr.options import GROUPS, is_left_open, option_config, options, stated
from adr.recipes.choice import look_up, pick
from adr.recipes.spacecraft import craft_of, suited_estimator, suited_steering

TRAINING_BUDGET_US, DECIDING_BUDGET_US = 150e6, 240e6
EARLY_PART = 12  # a little sooner than a tenth, since an evaluation waits for a whole batch
ACTING_US = 0.4  # of the actor, in each period


def _from_recipe(default: Any = ..., *, _node_: Node, _root_: DictConfig) -> Any:
    """`${recipe:X}`. Without X, it falls back on the chosen option's value, or on zero."""
    key = _node_._get_full_key("")
    group, _, own = key.partition(".")
    for former in former_tuning_keys(partial(stated, _root_), key):
        if stated(_root_, former) is not ...:
            return OmegaConf.select(_root_, former)
    if group in GROUPS and own == GROUPS[group]:
        return look_up(_root_, f"options.{group}", default)
    chooses = group in GROUPS and stated(_root_, f"{group}.{GROUPS[group]}") is not ...
    if chooses and (chosen := _root_[group][GROUPS[group]]) in options(group):
        if stated(option := option_config(group, chosen), own) is not ... and not is_left_open(option, own):
            return option[own]
        default = option.get(own, 0.0) if default is ... else default
        if group == "reward" and chosen != look_up(_root_, "options.reward", None):
            return default  # the recipe's weights are for its own reward
    return look_up(_root_, key, 0.0 if default is ... else default)


def periods_held(manoeuvre_steps: float, decisions: float | None) -> int:
    """For how many periods training holds its exploration noise, to make this many decisions in a manoeuvre."""
    return max(1, round(manoeuvre_steps / decisions)) if decisions else 1


def _affordable(steps: int, learning_us: int, *, _root_: DictConfig) -> int:
    """These steps, or fewer where the spacecraft is slow to simulate."""
    craft = craft_of(_root_)
    return int(float(f"{min(steps, TRAINING_BUDGET_US / (learning_us + craft.step_cost_us)):.2g}")) if craft else steps


def _affordable_decisions(decisions: int, learning_us: int, *, _root_: DictConfig) -> int:
    """Likewise, for steps that last for several periods."""
    if not (craft := craft_of(_root_)):
        return decisions
    hold = periods_held(craft.manoeuvre_s / craft.period_s, look_up(_root_, "collection.decisions", None))
    affordable = DECIDING_BUDGET_US / (learning_us + hold * (craft.step_cost_us + ACTING_US))
    return int(float(f"{min(decisions, affordable):.2g}"))


def _first_evaluation(*, _root_: DictConfig) -> int | None:
    """It follows the recipe's steps and not the run's, so that a longer run extends a shorter one."""
    first = look_up(_root_, "steps", 0) // EARLY_PART
    return first if 0 < first < look_up(_root_, "evaluation.every", 0) / 1.1 else None


def _estimator_for(usual: str = "", *, _root_: DictConfig) -> str:
    return suited_estimator(_root_, calibrates=usual == "calibrating")


def _at_most(value: Any, limit: Any) -> Any:
    return limit if value is not None and isinstance(limit, int | float) and 0 < limit < value else value


OmegaConf.register_resolver("recipe", _from_recipe, replace=True)
OmegaConf.register_resolver("chosen_recipe", lambda *, _root_: pick(_root_)[0], replace=True)
OmegaConf.register_resolver("estimator_for", _estimator_for, replace=True)
OmegaConf.register_resolver("steering_for", lambda *, _root_: suited_steering(_root_), replace=True)
OmegaConf.register_resolver("affordable", _affordable, replace=True)
OmegaConf.register_resolver("affordable_decisions", _affordable_decisions, replace=True)
OmegaConf.register_resolver("first_evaluation", _first_evaluation, replace=True)
OmegaConf.register_resolver("at_most", _at_most, replace=True)
