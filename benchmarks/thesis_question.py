"""Each agent alone, with no law behind it, trained and tested under `wrong_model`. docs/thesis.md has the table."""

import pandas as pd

from adr.evaluation.episodes import EVALUATION
from adr.evaluation.trials import Trial
from benchmarks.common import AGENTS, SEEDS, markdown, spread
from benchmarks.pairs import EPISODES, best_policy

COMMAND = "recipe=direct estimator=calibrating env=flexible perturb=wrong_model"
SLOWEST_SHARE = 0.05


def _figures(agent: str, seed: int) -> dict[str, float]:
    saved = best_policy(f"{COMMAND} agent={agent}", seed)
    episodes = pd.DataFrame(Trial(saved.problem, EPISODES, (seed, EVALUATION)).fly(saved.build()))
    settling_s = episodes["settling_time_s"]
    return {
        "Held": episodes["held"].mean(),
        "Settling (s)": settling_s.mean(),
        "Mean of the slowest 5% (s)": settling_s.nlargest(round(SLOWEST_SHARE * EPISODES)).mean(),
    }


def _row(agent: str) -> dict[str, str]:
    figures = pd.DataFrame([_figures(agent, seed) for seed in SEEDS])
    return {"Agent": agent.upper()} | {title: spread(values) for title, values in figures.items()}


if __name__ == "__main__":
    print(markdown([*map(_row, AGENTS)]))
