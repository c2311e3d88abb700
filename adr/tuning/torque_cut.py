"""Lower the full torque of a spacecraft whose soft parts it would bend beyond the range of their equations.

No gain can do that, since a law accelerates at full torque whatever its gains are.
"""

import warnings

from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import TUNING, fly
from adr.evaluation.limits import MODEL_RANGE
from adr.experiment.spacecraft import LAWS, craft_of
from adr.tuning.fitness import MANOEUVRES

EPISODES = 100
LARGEST_BEND = 0.75  # It is a share of the range. The worst of a verification's many episodes bends further.
SHARES = 0.7, 0.5, 0.35, 0.25, 0.18, 0.125


def _largest_bend(problem: Problem) -> float:
    task = make_task(problem.without_own_parts().replace(perturb={}), EPISODES, (2, TUNING))
    task.max_steps = min(task.max_steps, round(MANOEUVRES * task.manoeuvre_steps))
    with warnings.catch_warnings(action="ignore"):  # It would warn of what is being measured.
        return float(fly(task, task.controller("pd_tuned"))[MODEL_RANGE].max())


def with_less_torque(tuned: Problem) -> Problem | None:
    """Return the problem with a `max_torque` that keeps its parts in range, and without its gains.

    Return None where it needs none, where none helps, or where the user has given the torque or any gains.
    """
    env = tuned.env
    if not env.get("from_file") or env["spacecraft"].get("max_torque") or env.get("given_gains"):
        return None
    if not (craft := craft_of(env)).has_jointed_parts or _largest_bend(tuned) <= LARGEST_BEND:
        return None
    for share in SHARES:
        torque_nm = [float(f"{share * full_nm:.3g}") for full_nm in craft.max_torque_nm]
        weaker = tuned.with_env(spacecraft=env["spacecraft"] | {"max_torque": torque_nm}, torque_was_cut=True)
        try:
            if _largest_bend(weaker) <= LARGEST_BEND:
                return weaker.with_env(**dict.fromkeys(LAWS))
        except UserError:  # So little torque misses the deadline, or cannot balance the burn.
            break
    return None
