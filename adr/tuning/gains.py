"""Give a problem the tuned gains of its classical laws, from its own keys, from the cache, or by a search."""

import sys
from collections.abc import Sequence
from functools import partial

from adr.control.laws.gain_tables import Gains
from adr.dynamics.fingerprint import source_digest
from adr.envs.problem import Problem, limits_swing
from adr.experiment.problems import published_problem
from adr.options import load_option
from adr.parallel.forks import side_by_side
from adr.progress import progress
from adr.tuning import optimiser
from adr.tuning.aims import Aims
from adr.tuning.handed_down import Starts
from adr.tuning.known_gains import KnownGains
from adr.tuning.laws import TUNABLE
from adr.tuning.optimiser import Tuned

BUDGET_US = 26e6  # by an estimate from the spacecraft, so that the result does not depend on the machine
SOURCE_DIGEST = source_digest(__name__)


def optimise(problem: Problem, effort: float = 1.0, law: str = "pd_tuned") -> Gains:
    """`effort` multiplies the budget of episodes."""
    return _with_notice(optimiser.optimise(problem, TUNABLE[law], BUDGET_US, effort, Aims.of()), problem, law)


def _with_notice(tuned: Tuned, problem: Problem, law: str) -> Gains:
    if tuned.gave_up_margins:
        flown = f"{law} with estimator={problem.estimator['name']}"
        print(f"{flown} gave up stability margins to hold more often. suite=verify shows them.", file=sys.stderr)
    return tuned.gains


def _search(problem: Problem, law: str, aims: Aims, known: KnownGains, start: Gains | None) -> Tuned:
    known.keep(tuned := optimiser.optimise(problem, TUNABLE[law], BUDGET_US, 1.0, aims, start), not start)
    return tuned


def _gains_of(requests: Sequence[tuple[Problem, str]], aims: Aims, starts: Starts) -> list[Gains]:
    """Return the gains of each law on its problem. The searches go side by side, under one bar."""
    cache, searches, steps = [], [], 0.0
    for problem, law in requests:
        start = starts.get((law, problem.estimator["name"]))
        known = KnownGains(problem, TUNABLE[law], [BUDGET_US, aims, SOURCE_DIGEST, start])
        cache.append(known.exact())
        if not cache[-1]:
            start = similar.gains if (similar := known.nearest()) else start
            flown = f"{law} for this spacecraft, with estimator={problem.estimator['name']}"
            print(f"Tuning {flown}{', from the gains of a similar run' * bool(start)}.", file=sys.stderr)
            searches.append(partial(_search, problem, law, aims, known, start))
            steps += optimiser.expected_steps(problem, TUNABLE[law], BUDGET_US, aims, start)
    with progress("Tuning", steps):
        found = iter(side_by_side(searches))
    return [_with_notice(cached or next(found), *request) for request, cached in zip(requests, cache, strict=True)]


def lacks_gains(problem: Problem, law: str) -> bool:
    """Envisat's gains serve every estimator, and so do those of `pd_tuned` that the user gave."""
    env, known = problem.env, problem.env.get(law) or {}
    if env.get("task") != "capture" or problem.estimator["name"] in known:
        return False
    if law == "pd_tuned":
        return bool(env.get("from_file")) and law not in env.get("given_gains", ())
    return bool(env.get("from_file") or not known or limits_swing(env["spacecraft"]))


def tuning_problem(problem: Problem) -> Problem:
    """Return the problem that a law is tuned on: the spacecraft and its estimator, under errors.

    Those are the ordinary errors that a file does not state, or `wrong_model` on our own envs behind a filter that can
    follow it.
    """
    # The thesis's reward has no term for the rate requirement, so in its place stands the one that agents train on.
    built_in = problem.without_own_parts().reward  # the cache could not tell when an own term was edited
    judges_rate, name = problem.reward.get("requirement") or problem.reward.get("time"), problem.estimator["name"]
    usual = load_option("reward", "quiet" if limits_swing(problem.env["spacecraft"]) else "arrival")
    reward = (built_in if judges_rate else usual) | {"name": "", "surcharge_s": 0.0}  # Only an agent pays that.
    observation = {"name": "full" if problem.observation.name == "full" else "quaternion", "history": 0, "actions": 0}
    estimator = {key: problem.estimator[key] for key in load_option("estimator", name) if key in problem.estimator}
    bare = published_problem("rigid").replace(reward=reward, observation=observation, estimator=estimator)
    stated, ordinary = problem.env["spacecraft"].get("uncertainty", {}), problem.env["ordinary_errors"]
    reserve = {key: size for key, size in ordinary.items() if problem.env.get("from_file") and not stated.get(key)}
    if name == "calibrating" and not problem.env.get("from_file"):
        reserve = {"wrong_model": 1.0}
    return bare.with_env(spacecraft=problem.env["spacecraft"], substeps=problem.env["substeps"], reserve=reserve)


def with_tuned_gains(problem: Problem, law: str = "pd_tuned") -> Problem:
    """Return the problem with that law's gains for its estimator, if it has none yet."""
    return _tuned(problem, [(law, problem.estimator["name"])], Aims.of(), {})


def tuned_rivals(problem: Problem) -> list[tuple[str, str]]:
    """Return each law with its estimator. One that cannot see the modes is not tuned for the swing."""
    unaided = [] if limits_swing(problem.env.get("spacecraft", {})) else [("pd_tuned", "none")]
    return list(dict.fromkeys([*((law, problem.estimator["name"]) for law in TUNABLE), *unaided]))


def with_rivals_tuned(problem: Problem, aims: Aims | None = None, starts: Starts | None = None) -> Problem:
    """Return the problem with the gains of every law that a run compares itself with."""
    return _tuned(problem, tuned_rivals(problem), aims or Aims.of(), starts or {})


def _tuned(problem: Problem, wanted: Sequence[tuple[str, str]], aims: Aims, starts: Starts) -> Problem:
    """Return the problem with gains for each of these pairs of a law and an estimator."""
    behind = {aid: problem.replace(estimator=problem.estimator | {"name": aid}) for _, aid in wanted}
    lacking = [(law, aid) for law, aid in wanted if lacks_gains(behind[aid], law)]
    found = _gains_of([(tuning_problem(behind[aid]), law) for law, aid in lacking], aims, starts)
    for (law, aid), gains in zip(lacking, found, strict=True):
        problem = problem.with_env(**{law: {**(problem.env.get(law) or {}), aid: gains}})
    return problem
