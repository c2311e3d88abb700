"""The end of a run: the agent beside the classical controllers on fresh starts, and its pictures."""

from functools import partial

from adr.evaluation import plots
from adr.evaluation.episodes import REPORTING, Row, means
from adr.evaluation.gain import with_gains
from adr.evaluation.trials import Trial, evaluate, headline_metrics, rivals, write_evaluation
from adr.files import write_csv
from adr.parallel.forks import side_by_side
from adr.policies import SavedPolicy
from adr.progress import progress
from adr.run_folder import RunFolder
from adr.training.monitor import Monitor
from adr.training.settings import RunSettings


def conclude(settings: RunSettings, folder: RunFolder, monitor: Monitor) -> list[Row]:
    """Write the results, and return the rows of comparison.csv. The first is the best policy's on its own problem."""
    own = Trial(settings.problem, settings.evaluation.final_episodes, (settings.seed, REPORTING))
    suite = own.robustness() if settings.evaluation.suite == "robustness" else []
    trials = [own, *(trial for trial in suite if trial.problem.perturbation != settings.perturbation)]
    agents = {which: SavedPolicy.read(folder.policy(which)).build() for which in ("best", "final")}
    classical = rivals(settings.problem)
    policies, task, comparison = agents | classical, monitor.task, list[Row]()
    with progress("Evaluating", len(policies) * sum(trial.steps for trial in trials)):
        evaluations = side_by_side([partial(evaluate, policy, trials) for policy in policies.values()])
    for name, (_, results) in zip(policies, evaluations, strict=True):
        comparison += [{"policy": name, **row} for row in results]
    write_evaluation(folder.path, *evaluations[0])
    write_csv(folder.comparison, comparison := with_gains(comparison))

    def draw_curve() -> None:
        baseline = {name: means(monitor.trial.fly(classical[name]), task.all_metrics) for name in list(classical)[:1]}
        folder.update_status(best=monitor.best, baseline=baseline)
        curve = plots.learning_curve(monitor.rows, headline_metrics(task), baseline, settings.name)
        plots.save(curve, folder.path / "learning_curve.png")

    def draw_episode() -> None:
        picture = plots.episode(own.first_episode(agents["best"]), task.panels(), f"{settings.name}: best policy")
        plots.save(picture, folder.path / "episode.png")

    side_by_side([draw_curve, draw_episode])
    return comparison
