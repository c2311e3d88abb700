"""Judge a policy by the checks and the limits of `suite=verify` at a small cost, so that a run can choose by them."""

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import SELECTION
from adr.evaluation.trials import Trial
from adr.evaluation.verification.checks import VerifySettings
from adr.evaluation.verification.evidence import gather
from adr.evaluation.verification.failures import Failure, failures_of
from adr.evaluation.verification.monte_carlo import sample
from adr.evaluation.verification.stability import Scope
from adr.progress import progress


def failed_checks(
    problem: Problem,
    policy: Policy,
    settings: VerifySettings,
    episodes: int,
    seed: int = 0,
    small_signals: bool = True,
) -> list[Failure]:
    """Return the checks that the policy fails, each with its cause and its remedy.

    The episodes are not a verification's own. If they are too few to show the probability, they are judged by what they
    show. Up to 100 of them fly again at the limit of each gain and delay margin, and at no other value. If one
    or two of those fail, 300 more decide.

    A steering agent shares its law's margins for small signals, so `small_signals=False` leaves them out.
    """
    trial = Trial(problem, episodes, (seed, SELECTION))
    task = trial.task(1)
    assert isinstance(task, PostCapture)
    settings.check(task)
    with progress("Checking: episodes", trial.steps):
        flown = sample(trial, policy, settings.window(task))
    evidence = gather(settings, trial, policy, flown, Scope(at_limits=True), "Checking", small_signals)
    return failures_of(settings, trial, policy, evidence, as_seen=episodes < settings.least_episodes)
