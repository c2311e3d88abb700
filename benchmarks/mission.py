"""The fast recipe on spacecraft files, untuned, beside the classical controller that is retuned for each."""

import json
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from adr.envs.choices import build_problem
from adr.evaluation.episodes import EVALUATION
from adr.evaluation.trials import Trial
from adr.evaluation.tuning import with_tuned_gains
from adr.policies import SavedPolicy
from benchmarks import random_spacecraft
from benchmarks.common import AGENTS, HARDWARE, RUNS, comparison, main, print_table, spread, train, usage_of

OTHERS = (*HARDWARE[1:], "cubesat", "observatory", "rocket_stage", "benchmarks/noisy_cubesat.yaml")
RANDOM, FLIES = 20, 0.99


def stack(seeds: Sequence[int]) -> None:
    def row(name: str, own: pd.DataFrame) -> dict[str, Any]:
        columns = {"Held": ("held", 3), "Settling (s)": ("settling_time_s", 1), "Propellant (kg)": ("propellant_kg", 2)}
        columns["Hold effort (N·m·s)"] = ("hold_effort_nms", 0)
        return {"Controller": name} | {label: spread(own[key], digits) for label, (key, digits) in columns.items()}

    rows = []
    for agent in AGENTS:
        folders = [train(f"spacecraft=envisat_stack agent={agent}", seed) for seed in seeds]
        results = comparison(folders)
        rows.append(row(agent, results.query("policy == 'best'")) | usage_of(folders))
    print_table(rows + [row(name, results.query("policy == @name")) for name in ("pd_tuned+adaptive", "pd+adaptive")])


def _beside_rival(name: str, folder: Path) -> dict[str, Any]:
    """The share that holds, and the settling time with its ratio to the rival's."""
    results = comparison([folder])
    rival = results[results["policy"].str.startswith("pd_tuned+")].iloc[0]
    row = {"Spacecraft": name, "`pd_tuned`": f"{rival['held']:.3f}; {rival['settling_time_s']:.1f} s"}
    for which in ("best", "final"):
        own = results.query("policy == @which").iloc[0]
        row[f"{which.title()} policy"] = f"{own['held']:.3f}; ×{own['settling_time_s'] / rival['settling_time_s']:.2f}"
    return (
        row
        | {"Best is": "trained" if SavedPolicy.read(folder / "policy_best.pt").step else "the law"}
        | usage_of([folder])
    )


def examples(seeds: Sequence[int]) -> None:
    print_table([_beside_rival(Path(name).stem, train(f"spacecraft={name}", seeds[0])) for name in OTHERS])


def random_file(number: int) -> Path | None:
    """The file of that random spacecraft, unless the retuned rival cannot fly it."""
    path = RUNS / f"random_{number}.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(random_spacecraft.draw(number)))
    trial = Trial(with_tuned_gains(build_problem("rigid", estimator="adaptive", spacecraft=path)), 100, (0, EVALUATION))
    return path if trial.fly(trial.task(1).controller("pd_tuned"))["held"].mean() >= FLIES else None


def random(seeds: Sequence[int]) -> None:
    rows, skipped = [], []
    for number in count():
        if len(rows) == RANDOM:
            break
        if (path := random_file(number)) is None:
            skipped.append(number)
            continue
        craft = random_spacecraft.draw(number)
        name = (
            f"{number}: {craft['name']}, {'wheels' if 'wheels' in craft else 'thrusters'}, {len(craft['modes'])} modes"
        )
        rows.append(_beside_rival(name, train(f"spacecraft={path}", seeds[0])))
    print_table(rows)
    print(f"The rival could not fly: {skipped or 'none'}")


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (stack, examples, random)})
