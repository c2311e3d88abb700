"""Each start's best plan of a few attempts. They are slow to find, so they are kept beside the compiled kernels."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from adr.dynamics.fingerprint import source_digest
from adr.dynamics.kernel_cache import cache_folder
from adr.errors import UserError
from adr.evaluation.optimal.cases import Case
from adr.evaluation.optimal.shooting import Plan, Shooting
from adr.files import write_text
from adr.spacecraft.settings import SpacecraftSettings

SOLVED_ATTEMPTS, MOST_ATTEMPTS = 2, 4
SOURCE_DIGEST = source_digest(__name__)
Solution = dict[str, Any]  # It is empty where no plan was found.


@cache
def _shooting(stated: str, shapes: tuple[tuple[int, ...], ...]) -> Shooting:
    return Shooting(SpacecraftSettings.model_validate_json(stated).build(), Case._make(map(np.zeros, shapes)))


def _kept(key: bytes, solve: Callable[[], Solution]) -> Solution:
    digest = hashlib.sha256(key + SOURCE_DIGEST.encode()).hexdigest()[:24]
    path = cache_folder() / "optimal" / f"{digest}.json"
    with suppress(OSError, ValueError):
        if isinstance(solution := json.loads(path.read_text("utf-8")), dict):
            return solution
    solution = solve()
    with suppress(UserError):
        write_text(path, json.dumps(solution))
    return solution


def _fastest(shooting: Shooting, case: Case) -> Solution:
    plans: list[Plan] = []
    for attempt in range(MOST_ATTEMPTS):
        plans += filter(None, [shooting.solve(case, shooting.guess(case, attempt))])
        if len(plans) == SOLVED_ATTEMPTS:
            break
    if not plans:
        return {}
    best = min(plans, key=lambda plan: plan.time_s)
    arrays = {"errors": best.errors, "torques_nm": shooting.torques_nm(case, best), "variables": best.variables}
    return {"time_s": best.time_s} | {name: values.tolist() for name, values in arrays.items()}


def _thriftiest(shooting: Shooting, case: Case, fastest: Solution, time_s: float) -> Solution:
    guesses = np.array(fastest["variables"]), shooting.guess(case, 0)
    plan = next(filter(None, (shooting.solve(case, guess, time_s) for guess in guesses)), None)
    return {"propellant_kg": plan.propellant_kg} if plan else {}


def solve(stated: str, case: Case, policy_time_s: float | None) -> Solution:
    """Return the fastest plan for the spacecraft in the JSON `stated`.

    Given the policy's time, also return the least propellant that arrives in that time.
    """
    key, shapes = stated.encode() + b"".join(part.tobytes() for part in case), tuple(part.shape for part in case)
    fastest = _kept(key, lambda: _fastest(_shooting(stated, shapes), case))
    if not (fastest and policy_time_s):
        return fastest
    thrifty = _kept(
        key + repr(policy_time_s).encode(), lambda: _thriftiest(_shooting(stated, shapes), case, fastest, policy_time_s)
    )
    return fastest | thrifty
