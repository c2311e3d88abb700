"""The end of a run: the agent beside the classical controllers on fresh starts, and its pictures."""

from adr.evaluation import plots
from adr.evaluation.episodes import REPORTING, Row, means
from adr.evaluation.gain import with_gains
from adr.evaluation.trials import Trial, evaluate, headline_metrics, rivals, write_evaluation
from adr.files import write_csv
from adr.policies import SavedPolicy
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
    comparison: list[Row] = []
    for name, policy in (agents | classical).items():
        episodes, results = evaluate(policy, trials)
        comparison += [{"policy": name, **row} for row in results]
        if name == "best":
            write_evaluation(folder.path, episodes, results)
    write_csv(folder.comparison, comparison := with_gains(comparison))

    task = monitor.task
    baseline = {name: means(monitor.trial.fly(classical[name]), task.all_metrics) for name in list(classical)[:1]}
    folder.update_status(best=monitor.best, baseline=baseline)
    curve = plots.learning_curve(monitor.rows, headline_metrics(task), baseline, settings.name)
    plots.save(curve, folder.path / "learning_curve.png")
    picture = plots.episode(own.first_episode(agents["best"]), task.panels(), f"{settings.name}: best policy")
    plots.save(picture, folder.path / "episode.png")
    return comparison
