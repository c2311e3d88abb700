"""The four agents on HalfCheetah with their published settings, beside other implementations (the mujoco extra)."""

from itertools import product
from pathlib import Path

import pandas as pd

from benchmarks.common import AGENTS, SEED, Row, comparison, table_of, train, usage_of


def score(seed: int, agent: str) -> list[Row]:
    """The return of the final policy, as the sources report it, on ten fresh episodes."""
    run = train(f"env=halfcheetah recipe=published agent={agent}", seed)
    source = pd.read_csv(Path(__file__).with_suffix(".csv")).query("agent == @agent").iloc[0]
    deviation = f" ± {source['deviation']:,.0f}" if source["seeds"] > 1 else ", one run"
    row = {"agent": agent.upper(), "seed": seed, "steps": pd.read_csv(run / "metrics.csv")["step"].iloc[-1]}
    row |= {"return": comparison([run]).query("policy == 'final'")["reward"].item()}
    return [row | {"theirs": f"{source['mean']:,.0f}{deviation}"} | usage_of(run)]


TABLES = {"halfcheetah": table_of(score, product([SEED], reversed(AGENTS)))}
