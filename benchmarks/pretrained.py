"""The shipped policies under every perturbation, and in verification."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

import adr
from adr.evaluation.episodes import EVALUATION
from adr.evaluation.text_tables import number
from adr.evaluation.trials import Trial
from adr.evaluation.verification.checks import CHECKS
from adr.evaluation.verification.flown import DELAY, DOWN, UP, hold_rates, sweep, sweep_values
from adr.experiment.problems import build_problem
from adr.policies import PRETRAINED, SavedPolicy
from adr.spacecraft.failures import FAILURES
from benchmarks.common import RUNS, main, print_table, timed

EPISODES = 500
SHIPPED = ("env=rigid", "env=flexible", "spacecraft=envisat_stack", "spacecraft=servicer", "env=quiet")


def perturbations(seeds: Sequence[int]) -> None:
    """The share that converges, and in brackets the share that holds."""
    for env in ("rigid", "flexible"):
        problem, rows = build_problem(env, estimator="calibrating"), []
        task = Trial(problem, 1, (0, 0)).task()
        names = [name for name in task.default_magnitudes if name not in (*FAILURES, *["modal"] * (env == "rigid"))]
        cases = {name: build_problem(env, name, estimator="calibrating") for name in ("none", *names, "combined")}
        wrong = {"uncertainty": {"inertia": 0.15, "frequency": 0.2}}
        cases["±15% inertia, ±20% frequencies, 3°/s on each axis"] = problem.replace(perturb={"tumble": 3}).with_env(
            spacecraft=problem.env["spacecraft"] | wrong
        )
        policies = {
            "pretrained": adr.load_policy("pretrained", env),
            **{f"{name}+calibrating": task.controller(name) for name in ("pd_tuned", "pd")},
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
            shown = f"{value:.5f}" if row["check"] in ("held_probability", "kept_out") else number(value)
            rows[row["check"]][choice] = f"{shown} {row['verdict']}".strip().replace("fail", "**fail**")
        results = pd.read_csv(folder / "results.csv").iloc[0]
        values = results["settling_time_s"], results["hold_effort_nms"], usage["wall_time_s"], usage["memory_gb"]
        for row, value in zip(extras.values(), values, strict=True):
            row[choice] = number(value)
    print_table([row for row in (*rows.values(), *extras.values()) if len(row) > 1])


def monitor(seeds: Sequence[int]) -> None:
    """Each policy's hold rate less its law's, at the worst gain or delay within the law's flown margins."""
    rows = []
    for choice in SHIPPED:
        saved = SavedPolicy.read(PRETRAINED / f"{choice.split('=')[1]}.pt")
        trial, policy = Trial(saved.problem, EPISODES, (seeds[0], EVALUATION)), saved.build()
        law, row = (task := trial.task(1)).controller(task.laws[0]), {"Policy": choice}
        for check, end in ((UP, 12.0), (DOWN, 12.0), (DELAY, 3.0)):
            theirs = sweep(trial, law, check, sweep_values(check, end, None, 1.0))
            within = theirs.values <= theirs.margin
            lacking = theirs.held[within] - hold_rates(trial, policy, check, theirs.values[within])
            row |= {f"Law's {check}": f"{theirs.margin:g}", f"Points lost, {check}": f"{100 * lacking.max():.0f}"}
        watched, alone = (trial.fly(own) for own in (policy, replace(saved, monitor=False).build()))
        slower = 100 * (watched["settling_time_s"].mean() / alone["settling_time_s"].mean() - 1)
        rows.append(row | {"Handed over": f"{watched['handed_over'].mean():.3f}", "Slower (%)": f"{slower:.2f}"})
    print_table(rows)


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
    tables = perturbations, verification, monitor, verification_memory
    main(__doc__, {table.__name__: table for table in tables}, seeds=[3])
