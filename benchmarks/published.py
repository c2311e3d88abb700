"""recipe=published on the rigid model, beside the thesis. Each run takes tens of minutes."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from adr.evaluation.episodes import SELECTION
from adr.evaluation.trials import Trial
from adr.experiment.model import Experiment
from adr.store import tensors
from adr.store.run_folder import RunFolder
from adr.training.evaluations import snapshot
from adr.training.run import assemble
from benchmarks.common import comparison, markdown, spread, train


class Thesis(NamedTuple):
    reward_at_100k: str
    steps_to_pass_pd: str
    best: str  # the reward and the settling time of its best agent, after its whole budget


THESIS = {
    "sac": Thesis("3,997 ± 54", "59,000", "4,063; 79.8"),
    "td7": Thesis("4,142 ± 18", "53,000", "4,157; 69.4"),
    "td3": Thesis("1,648 ± 1,680", "185,000", "3,890; 98.4"),
    "ppo": Thesis("−227 ± 39", "never", "3,350; 157.9"),
}
RUNS = (
    ("sac", "steps=100000"),
    ("td7", "steps=100000"),
    ("td7", "steps=100000 agent.random_steps=1000"),
    ("td3", "steps=200000"),
    ("ppo", "steps=500000"),
)


def rewards(seeds: Sequence[int]) -> None:
    rows = []
    for agent, overrides in RUNS:
        folders = [RunFolder(train(f"recipe=published agent={agent} {overrides}", seed)) for seed in seeds]
        curves = [pd.read_csv(folder.metrics, index_col="step")["reward"] for folder in folders]
        bars = [folder.read_status()["classical"]["pd"]["reward"] for folder in folders]
        passes = [curve.index[curve > bar] for curve, bar in zip(curves, bars, strict=True)]
        best = comparison(folder.path for folder in folders).query("policy == 'best'")
        rows.append(
            {
                "Run": f"`agent={agent} {overrides}`",
                "Reward at 100,000": spread([curve.loc[100_000:].iloc[0] for curve in curves]),
                "Thesis's reward": THESIS[agent].reward_at_100k,
                "Steps to pass PD's reward": "; ".join(f"{steps[0]:,}" if len(steps) else "never" for steps in passes),
                "Thesis's steps": THESIS[agent].steps_to_pass_pd,
                "Best policy: reward; settling (s)": f"{spread(best['reward'])}; {spread(best['settling_time_s'], 1)}",
                "Thesis's best": THESIS[agent].best,
            }
        )
    print(markdown(rows), end="\n\n")


def checkpoint(seeds: Sequence[int]) -> None:
    """TD7's checkpoint actor beside the actor in training, on the selection episodes."""
    rows = []
    for overrides in (overrides for agent, overrides in RUNS if agent == "td7"):
        rewards: dict[str, list[float]] = {"Checkpoint actor": [], "Actor in training": []}
        for seed in seeds:
            folder = RunFolder(train(f"recipe=published agent=td7 {overrides}", seed))
            config, weights = folder.read_config(), tensors.load(folder.checkpoint, "checkpoint")["state_dict"]
            for values, kept in zip(rewards.values(), (True, False), strict=True):
                settings = Experiment.parse(config | {"agent": config["agent"] | {"checkpoints": kept}})
                agent, _ = assemble(settings)
                agent.load_state_dict(weights)
                trial = Trial(settings.problem, settings.evaluation.episodes, (seed, SELECTION))
                values.append(trial.fly(snapshot(agent, settings).build())["reward"].mean())
        rows.append({"Run": f"`{overrides}`", **{name: spread(values) for name, values in rewards.items()}})
    print(markdown(rows), end="\n\n")


if __name__ == "__main__":
    rewards([0])
    checkpoint([0])
