"""Hand a run's gains down to a refit of its spacecraft. They are relative to the model, so they usually still serve."""

from adr.envs.problem import Problem
from adr.evaluation.episodes import TUNING
from adr.evaluation.trials import Trial
from adr.experiment.spacecraft import is_refit
from adr.tuning.aims import Aims
from adr.tuning.gains import with_rivals_tuned
from adr.tuning.laws import TUNABLE

EPISODES = 30


def with_gains_of(earlier: Problem, problem: Problem, aims: Aims) -> Problem:
    """Return the problem with the earlier one's gains, unless its spacecraft is another or the law fails with them."""
    if not is_refit(problem, earlier):
        return problem
    handed = {law: earlier.env.get(law) for law in (*TUNABLE, "guide") if not problem.env.get(law)}
    inheriting = with_rivals_tuned(problem.with_env(**handed), aims)
    trial = Trial(inheriting.without_own_parts().replace(perturb={}), EPISODES, (0, TUNING))
    task = trial.task(1)
    held = int(trial.fly(task.controller(task.laws[0]))["held"].sum())
    outcome = "they are kept" if held == EPISODES else "they are tuned anew"
    print(f"With the earlier run's gains, the law holds in {held} of {EPISODES} episodes, so {outcome}.", flush=True)
    return inheriting if held == EPISODES else problem
