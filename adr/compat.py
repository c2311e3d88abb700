"""The rules by which what earlier releases stored, or were written against, still works."""

import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

REVISION = 6  # of the recipes. A run that began under an earlier one goes on as it began
DIRECT_STUDIES_REVISION = 5  # from which the thesis's presets train agents with no law
# Stored runs may lack these metrics, and so does a spacecraft without the hardware.
OPTIONAL_METRICS = (
    *("held", "hold_effort_nms", "peak_rate_deg_s", "propellant_kg", "peak_wheel_momentum", "torque_variation"),
    *(
        "kept_out",
        "keep_out_margin_deg",
        "guardable",
        "burn_error_deg",
        "swing_deg",
        "grapple_torque_nm",
        "tip_deflection_m",
    ),
)
MOVED = {
    "adr.evaluation.tuning": "adr.tuning.gains",
    "adr.cli.nested": "adr.nested",
    "adr.control.signals": "adr.control.layouts",
    **{f"adr.spacecraft.{part}": f"adr.spacecraft.parts.{part}" for part in ("burn", "sensors", "thrusters", "wheels")},
}


class MovedModules:
    """An import hook that gives a moved module under its former name."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def restore_arrays(arrays: Mapping[str, Any], stored: Mapping[str, Any]) -> None:
    """A checkpoint may hold fewer arrays, and fewer columns at the end of each."""
    for name in arrays.keys() & stored.keys():
        arrays[name][..., : stored[name].shape[-1]] = stored[name]


def restore_memory(memories: Sequence[Any], stored: Sequence[Any]) -> None:
    """It may also lack a pipeline's first stages."""
    for memory, values in zip(reversed(memories), reversed(stored), strict=False):
        memory[:, : values.shape[1]] = values


def with_newer_magnitudes(stored_env: Mapping[str, Any], env: Mapping[str, Any]) -> dict[str, Any]:
    """A perturbation that is newer than a policy has its magnitude, and its row of the suite, in today's config."""
    newer = env["magnitudes"] if env["task"] == stored_env["task"] else {}
    listed = [name for name in env.get("robustness", ()) if name in newer.keys() - stored_env["magnitudes"].keys()]
    robustness = {"robustness": [*stored_env.get("robustness", ()), *listed]} if listed else {}
    return {**stored_env, "magnitudes": newer | stored_env["magnitudes"], **robustness}


def former_tuning_keys(stated: Callable[[str], Any], key: str) -> list[str]:
    """Where a user's file may still give a recipe's value: under `all` or an agent's name."""
    scopes = ["taught."] * (stated("teacher") not in (None, ...))
    if key not in ("observation.name", "reward.name"):
        steers = all("${" in str(stated(f"{group}.name")) for group in ("observation", "reward"))
        scopes += ["arrival."] * (stated("reward.name") == "arrival" or (steers and stated("env.task") == "capture"))
    scopes += ["spacecraft."] * (stated("spacecraft") not in (None, ...)) + [""]
    names = stated("agent.name"), "all"
    return [f"tuning.{stated('recipe')}.{scope}{name}.{key}" for scope in scopes for name in names]


def former_default_observation(revision: int, name: str) -> bool:
    """Whether a run got this observation without asking. One that starts from it must ask."""
    return revision < 3 and name in ("guided", "scaled")
