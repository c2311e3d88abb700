"""How much sooner each agent's final policy settles than the law that it steers."""

import json
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from adr.evaluation.episodes import EVALUATION, means
from adr.evaluation.trials import Trial
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.stability import Scope, margins_of
from adr.experiment.problems import build_problem
from adr.policies import SavedPolicy
from adr.tuning.gains import with_tuned_gains
from benchmarks import random_spacecraft
from benchmarks.common import AGENTS, RUNS, main, print_table, spread, train, usage_of

EPISODES, RANDOM, FLIES = 1000, 20, 0.99
FIRST_RANDOM = 100  # the recipe was tuned on none from here on
MAIN = ("env=flexible", "env=flexible perturb=gyro_noise", "spacecraft=envisat_stack", "spacecraft=imager")
OTHERS = ("spacecraft=pan_cubesat", "spacecraft=platform", "spacecraft=benchmarks/guide_satellite.yaml")


def beside_law(command: str, seed: int) -> dict[str, float]:
    """The final policy's figures, and the law's on the same starts. They are kept in the run's folder."""
    folder = train(command, seed)
    if not (kept := folder / "gain.json").exists():
        saved = SavedPolicy.read(folder / "policy_final.pt")
        trial, policy = Trial(saved.problem, EPISODES, (seed, EVALUATION)), saved.build()
        task = trial.task(1)
        own, law = (means(trial.fly(flown), task.metrics) for flown in (policy, task.controller("guide")))
        kept.write_text(json.dumps(own | {f"law_{name}": value for name, value in law.items()}))
    return json.loads(kept.read_text())


def worst_margins(command: str, seed: int) -> dict[str, str]:
    """Over the uncertainty. The peaks are for small errors. A larger one brings in the agent, and its gain."""
    folder = train(command, seed)
    if not (kept := folder / "margins.json").exists():
        saved = SavedPolicy.read(folder / "policy_final.pt")
        kept.write_text(json.dumps(margins_of(Models(saved.problem), saved.build(), Scope(), seed=seed).worst))
    worst = json.loads(kept.read_text())
    peak_db = max(worst["sensitivity_peak_db"], worst["complementary_peak_db"])
    return {"Peak (dB)": f"{peak_db:.2f}", "Gain margin (dB)": f"{worst['gain_margin_up_db']:.1f}"}


def row(case: str, agent: str, seeds: Sequence[int]) -> dict[str, Any]:
    command = f"{case} agent={agent}"
    runs = pd.DataFrame([beside_law(command, seed) for seed in seeds])
    cost = "propellant_kg" if "propellant_kg" in runs else "axis_effort_nms"
    return {
        "Case": Path(case.split("=")[-1]).stem,
        "Agent": agent,
        "Law (s)": spread(runs["law_settling_time_s"], 1),
        "Agent (s)": spread(runs["settling_time_s"], 1),
        "Sooner (%)": spread(100 - 100 * runs["settling_time_s"] / runs["law_settling_time_s"], 1),
        "Least held": f"{runs['held'].min():.3f}",
        "Propellant or effort, over the law's": spread(runs[cost] / runs[f"law_{cost}"], 2),
        "Torque variation, over the law's": spread(runs["torque_variation"] / runs["law_torque_variation"], 2),
    } | usage_of(train(command, seed) for seed in seeds)


def with_margins(case: str, agent: str, seeds: Sequence[int]) -> dict[str, Any]:
    return row(case, agent, seeds) | worst_margins(f"{case} agent={agent}", seeds[0])


def agents(seeds: Sequence[int]) -> None:
    print_table([with_margins(case, agent, seeds) for case in MAIN for agent in AGENTS])


def examples(seeds: Sequence[int]) -> None:
    print_table([with_margins(case, agent, seeds[:1]) for case in OTHERS for agent in ("ppo", "sac")])


def laws(seeds: Sequence[int]) -> None:
    """The classical controllers that a user can run on the spacecraft files, on the agents' starts."""
    rows = []
    for case in (*MAIN[2:], *OTHERS):
        for estimator in ("adaptive", "identifying")[: 1 + ("stack" in case)]:
            problem = with_tuned_gains(build_problem("rigid", estimator=estimator, spacecraft=case.split("=")[1]))
            trials = [Trial(problem, EPISODES, (seed, EVALUATION)) for seed in seeds[: 3 if case in MAIN else 1]]
            task = trials[0].task(1)
            flown = pd.DataFrame([means(trial.fly(task.controller("pd_tuned")), task.metrics) for trial in trials])
            shown = {
                name: spread(flown[name], 3) for name in ("held", "settling_time_s", "propellant_kg") if name in flown
            }
            rows.append({"Case": Path(case.split("=")[1]).stem, "Estimator": estimator} | shown)
    print_table(rows)


def random_file(number: int) -> Path | None:
    """The file of that random spacecraft, unless the retuned law cannot fly it."""
    path = RUNS / f"random_{number}.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(random_spacecraft.draw(number)))
    trial = Trial(with_tuned_gains(build_problem("rigid", estimator="adaptive", spacecraft=path)), 100, (0, EVALUATION))
    return path if trial.fly(trial.task(1).controller("pd_tuned"))["held"].mean() >= FLIES else None


def random(seeds: Sequence[int]) -> None:
    rows, skipped = [], []
    for number in count(FIRST_RANDOM):
        if len(rows) == RANDOM:
            break
        if path := random_file(number):
            rows.append(row(f"spacecraft={path}", "ppo", seeds[:1]))
        else:
            skipped.append(number)
    print_table(rows)
    print(f"Skipped, as the law holds in less than {FLIES:.0%} of 100 episodes: {skipped or 'none'}")


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (agents, examples, laws, random)})
