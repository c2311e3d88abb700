"""Methods for a wrong model beside plain randomisation: best policies under `wrong_model`, on 1,000 fresh starts."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from adr.control.policy import Policy
from adr.evaluation.episodes import EVALUATION
from adr.evaluation.trials import Trial
from adr.evaluation.verification.flown import DELAY, DOWN, RELIABLE, UP, hold_rates
from adr.policies import SavedPolicy
from benchmarks.common import AGENTS, main, print_table, spread, train, usage_of

EPISODES, SLOWEST_SHARE = 1000, 0.05
METHODS = {
    "Plain randomisation": "",
    "Ramp": "curriculum=ramp",
    "Adversary": "curriculum=adversary",
    "Critics that see the truth": "critic_observation=truth",
}
THESIS = "recipe=direct estimator=calibrating env=flexible perturb=wrong_model"
# Each margin's title, and the values that are tried for it. A margin at the last one may be larger.
MARGINS = {
    UP: ("Gain margin, up (dB)", np.arange(0.0, 13.0)),
    DOWN: ("Gain margin, down (dB)", np.arange(0.0, 13.0)),
    DELAY: ("Delay margin (s)", 0.25 * np.arange(13)),
}
DIGITS = {"Held": 3, "Delay margin (s)": 2}


def _margin(trial: Trial, policy: Policy, check: str, values: np.ndarray) -> float:
    """Return the last value before the flights of `suite=verify` first fail, or NaN if they fail with none."""
    margin = np.nan
    for value in values:
        if hold_rates(trial, policy, check, np.array([value]))[0] < RELIABLE:
            break
        margin = value
    return margin


def _figures(run: Path, seed: int, with_margins: bool) -> dict[str, float]:
    """Each seed has its starts, which all methods share. An episode that never settles counts with its whole length."""
    saved = SavedPolicy.read(run / "policy_best.pt")
    trial, policy = Trial(saved.problem, EPISODES, (seed, EVALUATION)).under({"wrong_model": None}), saved.build()
    episodes = pd.DataFrame(trial.fly(policy))
    settling_s = episodes["settling_time_s"]
    figures = {
        "Held": episodes["held"].mean(),
        "Settling (s)": settling_s.mean(),
        "Mean of the slowest 5% (s)": settling_s.nlargest(max(1, round(SLOWEST_SHARE * EPISODES))).mean(),
    }
    if with_margins:
        figures |= {title: _margin(trial, policy, check, values) for check, (title, values) in MARGINS.items()}
    return figures


def _kept_figures(run: Path, seed: int, with_margins: bool) -> dict[str, float]:
    if not (path := run / "figures.json").exists():
        path.write_text(json.dumps(_figures(run, seed, with_margins)))
    return json.loads(path.read_text())


def _row(command: str, seeds: Sequence[int], with_margins: bool = True) -> dict[str, str]:
    runs = [train(command, seed) for seed in seeds]
    figures = pd.DataFrame([_kept_figures(run, seed, with_margins) for run, seed in zip(runs, seeds, strict=True)])
    cells = {
        title: f"none in {values.isna().sum()} of {len(seeds)}"
        if values.isna().any()
        else spread(values, DIGITS.get(title, 1))
        for title, values in figures.items()
    }
    return cells | usage_of(runs)


def _compare(methods: Mapping[str, str], agents: Sequence[str], seeds: Sequence[int]) -> None:
    print_table(
        [
            {"Agent": agent.upper(), "Method": method} | _row(f"env=flexible agent={agent} {change}".strip(), seeds)
            for agent in agents
            for method, change in methods.items()
        ]
    )


def ppo(seeds: Sequence[int]) -> None:
    _compare(METHODS, ["ppo"], seeds)


def td7(seeds: Sequence[int]) -> None:
    _compare(METHODS, ["td7"], seeds)


def full_size(seeds: Sequence[int]) -> None:
    """The control for both curricula, which meet larger errors than the default recipe does."""
    _compare({"Plain randomisation at full size": "collection.reserve.wrong_model=1"}, ["ppo", "td7"], seeds)


def thesis_question(seeds: Sequence[int]) -> None:
    """Each agent alone, with no law behind it, trained and tested under `wrong_model`."""
    print_table([{"Agent": agent.upper()} | _row(f"{THESIS} agent={agent}", seeds, False) for agent in AGENTS])


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (ppo, td7, full_size, thesis_question)})
