"""The gains that earlier searches have found. They are kept beside the compiled kernels."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from adr.dynamics.kernel_cache import cache_folder
from adr.envs.problem import Problem
from adr.errors import UserError
from adr.files import write_text
from adr.tuning.laws import Tunable
from adr.tuning.optimiser import Tuned

SIMILAR = 0.1  # No number of a similar spacecraft differs by more than this share.


def _digest(values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:24]


def _is_numeric(values: Any) -> bool:
    return isinstance(values, float) or (isinstance(values, list) and bool(values) and all(map(_is_numeric, values)))


def _form(values: Any) -> Any:
    """Return the values without their numbers."""
    if _is_numeric(values):
        return "numbers"
    if isinstance(values, dict):
        return {key: _form(value) for key, value in values.items()}
    return [*map(_form, values)] if isinstance(values, list) else values


def _distance(ours: Any, theirs: Any) -> float:
    """Return the largest relative difference of two values of one form. A vector or a matrix counts as a whole."""
    if _is_numeric(ours):
        if np.shape(ours) != np.shape(theirs):
            return np.inf
        return float(np.abs(np.subtract(ours, theirs)).max() / (np.abs([ours, theirs]).max() or 1.0))
    if isinstance(ours, dict):
        return max((_distance(value, theirs[key]) for key, value in ours.items()), default=0.0)
    return max(map(_distance, ours, theirs), default=0.0) if isinstance(ours, list) else 0.0


class KnownGains:
    """Those of one law, on the problems that differ from this one only in their numbers. `method` names the search."""

    def __init__(self, problem: Problem, law: Tunable, method: Any) -> None:
        # One command may give 1 where another gives 1.0.
        self._values, self._law = json.loads(problem.model_dump_json(), parse_int=float), law
        self._folder = cache_folder() / "gains" / _digest([_form(self._values), law.name, method])
        self._file = self._folder / f"{_digest(self._values)}.json"

    def _read(self, file: Path) -> tuple[Tuned, float] | None:
        """Return the gains, and how far their spacecraft is from ours if they can start a search."""
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError, UserError):
            entry = json.loads(file.read_text("utf-8"))
            tuned, theirs = Tuned(**entry["tuned"]), entry["found_for"]
            if self._law.table(tuned.gains).shape == (len(self._law.gains), 2):
                ours = {key: values for key, values in self._values.items() if key != "reward"}
                return tuned, _distance(ours, theirs) if theirs else np.inf
        return None

    def exact(self) -> Tuned | None:
        found = self._read(self._file)
        return found and found[0]

    def nearest(self) -> Tuned | None:
        """Return the gains of the most similar spacecraft, whatever the weights of their reward were."""
        found = filter(None, map(self._read, sorted(self._folder.glob("*.json"))))
        tuned, distance = min(found, key=lambda pair: pair[1], default=(None, np.inf))
        return tuned if distance < SIMILAR else None

    def keep(self, tuned: Tuned, from_scratch: bool) -> None:
        """Only a whole search that kept its margins starts another, so that gains cannot drift from run to run."""
        found_for = self._values if from_scratch and not tuned.gave_up_margins else None
        with suppress(UserError):
            write_text(self._file, json.dumps({"tuned": tuned._asdict(), "found_for": found_for}))
