"""The running statistics by which a Stable-Baselines3 model's observations were scaled while it trained."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.wrappers import NormalizeObservation

from adr.errors import UserError

UNIT_TOLERANCE = 1e-3
LOAD_THEM = (
    'Save them with env.save("statistics.pkl") after training, and load the model as '
    'Algorithm.load(path, env=VecNormalize.load("statistics.pkl", vec_env)).'
)


def normaliser_of(model: Any) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function from an env's observations to the model's. It leaves the statistics as they are."""
    if not hasattr(model, "get_vec_normalize_env"):
        return np.asarray
    name, env, statistics = type(model).__name__, model.get_env(), model.get_vec_normalize_env()
    if env is not None and any(env.env_is_wrapped(NormalizeObservation)):
        raise UserError(
            f"This {name} trained behind Gymnasium's NormalizeObservation, whose statistics differ from env to env. "
            "Train it in VecNormalize, or write a Controller that scales the observations and then calls predict."
        )
    if statistics is None:
        if _saw_normalised_observations(model):
            raise UserError(f"This {name} trained in VecNormalize, and was loaded without the statistics. {LOAD_THEM}")
        return np.asarray
    if model.num_timesteps and statistics.norm_obs and getattr(statistics.obs_rms, "count", 1) < 1:
        raise UserError(f"This {name} has trained, but its VecNormalize is new and has no statistics. {LOAD_THEM}")
    return statistics.normalize_obs


def _saw_normalised_observations(model: Any) -> bool:
    """Judge by the last observation that a saved model keeps, both as it saw it and as the env gave it.

    Without VecNormalize, an on-policy model keeps none of the second kind, but an off-policy one keeps that of the
    step before. So there, the observation must be one that the env cannot have given.
    """
    seen, given = model._last_obs, model._last_original_obs
    if given is None or (isinstance(seen, np.ndarray) and np.array_equal(seen, given)):
        return False
    if not hasattr(model, "replay_buffer"):
        return True
    if not isinstance(seen, np.ndarray):
        return False
    space = model.observation_space
    left_the_space = all(map(space.contains, given)) and not all(map(space.contains, seen))
    return left_the_space or (_starts_with_quaternion(given) and not _starts_with_quaternion(seen))


def _starts_with_quaternion(observations: np.ndarray) -> bool:
    """Return whether each observation starts with a unit quaternion, or with the four zeros that mean no fix."""
    length = np.linalg.norm(observations.reshape(len(observations), -1)[:, :4], axis=1)
    return bool(((np.abs(length - 1) < UNIT_TOLERANCE) | (length == 0)).all())
