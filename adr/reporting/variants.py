"""Group runs into variants, and find what varied between them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from adr.errors import UserError
from adr.evaluation.episodes import Row
from adr.reporting.run_records import SOURCE, Run

LISTED = 6
HEAD_STARTS = ("init", "demonstrations", "teacher")
METHODS = ("curriculum", "critic_observation")
# A change of one of these brings many other keys with it, which then need no mention.
CHOICES = ("agent", "recipe", "perturb", "reward", "observation", "estimator", *METHODS, *HEAD_STARTS, "spacecraft")
GAINS = ("env.pd_tuned", "env.guide", "env.lqr")


@dataclass(frozen=True)
class Variant:
    """A variant holds the runs that differ only in their seed."""

    label: str
    terms: list[str]  # These make up the label, as `td7` and `perturb=gyro_noise` do.
    keys: dict[str, Any]
    runs: list[Run]
    changed: list[str]  # In these varied keys, it departs from the usual value.

    @property
    def departures(self) -> int:
        return len(self.changed)

    @property
    def methods(self) -> list[str]:
        """The groups of further methods, such as a curriculum, that it trained with."""
        return [group for group in METHODS if self.keys.get(group, "none") != "none"]

    @property
    def plant(self) -> dict[str, Any]:
        """The keys that describe what is flown. A classical controller's results depend on them too."""
        return {key: value for key, value in self.keys.items() if key.startswith("env.") and not key.startswith(GAINS)}


def _grouped(runs: Iterable[Run], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[tuple(run.keys.get(key) for key in keys)].append(run)
    return groups


def _varying(groups: dict[tuple[Any, ...], list[Run]], keys: Iterable[str]) -> list[str]:
    """Return the keys that have more than one value within some group."""
    return [key for key in keys if any(len({run.keys.get(key) for run in runs}) > 1 for runs in groups.values())]


def _sets(typed: str, key: str) -> bool:
    """Return whether an override of `typed` sets `key`: as a whole, in part, or through a recipe's value."""
    return f"{key}.".startswith(f"{typed}.") or typed.startswith(f"{key}.") or typed.endswith(f".{key}")


def _was_edited(key: str, runs: Sequence[Run]) -> bool:
    return key.startswith(SOURCE) and len({run.keys[key] for run in runs if key in run.keys}) > 1


def _varied_keys(runs: Sequence[Run], choices: list[str]) -> list[str]:
    """Leave out a key that only follows from typed ones, as the final learning rate does from the first."""
    varying = _varying(_grouped(runs, choices), dict.fromkeys(key for run in runs for key in run.keys))
    words = {word for run in runs for word in run.settings.overrides if "${" not in word}
    typed = {word.partition("=")[0].lstrip("+~") for word in words} - {"env", *CHOICES}
    stated = [key for key in varying if _was_edited(key, runs) or any(_sets(name, key) for name in typed)]
    independent = _varying(_grouped(runs, [*choices, *stated]), varying)
    return [key for key in varying if key in stated or key in independent]


def _is_of_a_study(run: Run) -> bool:
    return any(word.startswith(("study=", "sweep=")) for word in run.settings.overrides)


def without_repeats(runs: Sequence[Run]) -> tuple[list[Run], list[Row]]:
    """Refuse one seed twice in a variant. Only where two studies or sweeps trained the very same run is one dropped."""
    first: dict[Any, Run] = {}
    dropped: dict[str, str] = {}
    for run in sorted(runs, key=lambda run: -len(run.comparison)):  # The one with the larger suite is kept.
        keys = frozenset((key, value) for key, value in run.keys.items() if value is not None)
        if (kept := first.setdefault((keys, run.settings.seed), run)) is run:
            continue
        other_study = _is_of_a_study(run) and _is_of_a_study(kept) and run.settings.overrides != kept.settings.overrides
        if not (other_study and run.episodes.equals(kept.episodes)):
            raise UserError(
                f"{kept.place} and {run.place} have the same settings and the same seed, {run.settings.seed}, so they "
                "are not two samples. Move one of them away, or give runs= a folder that holds only one."
            )
        dropped[run.place] = f"The same run as {kept.place}, which is counted."
    reasons = [{"Run": place, "Reason": reason} for place, reason in dropped.items()]
    return [run for run in runs if run.place not in dropped], reasons


def _shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _short_place(place: str) -> str:
    """A sweep's long folder names end in a digest, which is enough to find them by."""
    digest = re.search(r"-([0-9a-f]{6})[0-9a-f]*(/seed\d+)?$", place)
    return f"run {digest[1]}" if digest and len(place) > 40 else place[-40:]


def find_variants(runs: Sequence[Run]) -> tuple[list[Variant], list[str], list[str]]:
    """Return the variants, the group choices that varied, and the keys that varied beyond them."""
    choices = [key for key in CHOICES if len({run.keys.get(key) for run in runs}) > 1]
    varied = _varied_keys(runs, choices)
    variants: list[Variant] = []
    for chosen, family in _grouped(runs, choices).items():
        groups = _grouped(family, varied)
        commonest = [Counter(values).most_common(2) for values in zip(*groups, strict=True)]
        usual = [top[0][0] if len(top) == 1 or top[0][1] > top[1][1] else ... for top in commonest]
        for values, members in groups.items():
            unusual = {key: value for key, value, common in zip(varied, values, usual, strict=True) if value != common}
            changed = [f"{key}={_shown(value)}" for key, value in unusual.items()]
            terms = [
                str(value) if key == "agent" else f"{key}={value}" for key, value in zip(choices, chosen, strict=True)
            ]
            terms += changed if len(changed) <= 3 else [_short_place(members[0].place)]
            terms = terms or ["baseline" if varied else members[0].keys["agent"]]
            label = ", ".join(terms)
            label += f" ({len(variants) + 1})" if any(label == other.label for other in variants) else ""
            variants.append(Variant(label, terms, members[0].keys, members, list(unusual)))
    return variants, choices, varied


def _listed(labels: Sequence[str]) -> str:
    return "; ".join(labels if len(labels) <= LISTED else [*labels[:LISTED], "and more"])


def differences(variants: Sequence[Variant]) -> list[Row]:
    """List each key that two variants have with different values, whether it was typed or came with a choice."""
    values: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for variant in variants:
        for key, value in variant.keys.items():
            values[key][_shown(value) if not isinstance(value, float) else repr(value)].append(variant.label)
    return [
        {"key": key, "value": value, "variants": _listed(labels)}
        for key, labels_by_value in values.items()
        if len(labels_by_value) > 1
        for value, labels in labels_by_value.items()
    ]
