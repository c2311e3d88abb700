"""The shipped policies under every perturbation, and in verification."""

import tempfile
from collections.abc import Sequence

import pandas as pd

import adr
from adr.envs.choices import build_problem
from adr.evaluation.episodes import EVALUATION
from adr.evaluation.trials import Trial, number
from adr.evaluation.verification.checks import CHECKS
from adr.spacecraft.failures import FAILURES
from benchmarks.common import RUNS, main, print_table, timed

EPISODES = 500
SHIPPED = ("env=rigid", "env=flexible", "spacecraft=envisat_stack", "spacecraft=servicer")


def perturbations(seeds: Sequence[int]) -> None:
    """The share that converges, and in brackets the share that holds."""
    for env in ("rigid", "flexible"):
        problem, rows = build_problem(env, estimator="adaptive"), []
        task = Trial(problem, 1, (0, 0)).task()
        names = [name for name in task.default_magnitudes if name not in (*FAILURES, *["modal"] * (env == "rigid"))]
        cases = {name: build_problem(env, name, estimator="adaptive") for name in ("none", *names, "combined")}
        wrong = {"uncertainty": {"inertia": 0.15, "frequency": 0.2}}
        cases["±15% inertia, ±20% frequencies, 3°/s on each axis"] = problem.replace(perturb={"tumble": 3}).with_env(
            spacecraft=problem.env["spacecraft"] | wrong
        )
        policies = {
            "pretrained": adr.load_policy("pretrained", env),
            **{f"{name}+adaptive": task.controller(name) for name in ("pd_tuned", "pd")},
        }
        for name, case in cases.items():
            tables = {
                policy: Trial(case, EPISODES, (seeds[0], EVALUATION)).fly(flown) for policy, flown in policies.items()
            }
            rows.append(
                {f"env={env}": name}
                | {key: f"{t['converged'].mean():.3f} ({t['held'].mean():.2f})" for key, t in tables.items()}
            )
        print_table(rows)


def verification(seeds: Sequence[int]) -> None:
    rows = {check: {"Check": label} for check, (label, _) in CHECKS.items()}
    extras = {
        name: {"Check": name}
        for name in ("Mean settling (s)", "Mean hold effort (N·m·s)", "Whole command (s)", "Memory (GB)")
    }
    for choice in SHIPPED:
        folder = RUNS / f"verify-{choice.split('=')[1]}"
        usage = timed(
            "adr.evaluate", "policy=pretrained", choice, "suite=verify", f"seed={seeds[0]}", f"hydra.run.dir={folder}"
        )
        for _, row in pd.read_csv(folder / "verification.csv", keep_default_na=False).iterrows():
            value = pd.to_numeric(row["value"], errors="coerce")  # empty where a margin could not be measured
            shown = f"{value:.5f}" if row["check"] == "held_probability" else number(value)
            rows[row["check"]][choice] = f"{shown} {row['verdict']}".strip().replace("fail", "**fail**")
        results = pd.read_csv(folder / "results.csv").iloc[0]
        values = results["settling_time_s"], results["hold_effort_nms"], usage["wall_time_s"], usage["memory_gb"]
        for row, value in zip(extras.values(), values, strict=True):
            row[choice] = number(value)
    print_table([row for row in (*rows.values(), *extras.values()) if len(row) > 1])


def verification_memory(seeds: Sequence[int]) -> None:
    rows = []
    for episodes in (1109, 11090):
        with tempfile.TemporaryDirectory() as folder:
            usage = timed(
                "adr.evaluate", "policy=pretrained", "suite=verify", f"episodes={episodes}", f"hydra.run.dir={folder}"
            )
        rows.append({"Episodes": episodes, "Memory (GB)": f"{usage['memory_gb']:.2f}"})
    print_table(rows)


if __name__ == "__main__":
    tables = perturbations, verification, verification_memory
    main(__doc__, {table.__name__: table for table in tables}, seeds=[3])
