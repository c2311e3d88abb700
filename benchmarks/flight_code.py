"""The C export of every example on an emulated Cortex-M4, and the stack's beside the released commit's on the host."""

import os
import re
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from adr.deploy.runners import CRunner, record
from adr.envs.task import make_task
from adr.options import options
from adr.policies import PRETRAINED, SavedPolicy
from benchmarks.common import RELEASE, RUNS, main, print_table, released, spread, timed
from benchmarks.cortex_m4 import run_self_test

TURNS = 6


def exported(name: str) -> tuple[str, Path]:
    """The pretrained policy where one ships. Elsewhere `pd`, which needs no tuning, behind the recipe's estimator."""
    policy = "pretrained" if (PRETRAINED / f"{name}.pt").exists() else "pd"
    estimator = [f"estimator={'identifying' if name == 'deorbit' else 'adaptive'}"] * (policy == "pd")
    if not (folder := RUNS / f"flight-{name}").exists():
        timed(
            "adr.export",
            f"policy={policy}",
            f"spacecraft={name}",
            *estimator,
            "format=c",
            "export_anyway=true",
            f"hydra.run.dir={folder}",
        )
    return policy, folder


def cortex_m4(seeds: Sequence[int]) -> None:
    rows = []
    for name in options("examples"):
        policy, folder = exported(name)
        measured, host = run_self_test(folder), CRunner(["gcc"], folder, 1)
        sizes = {
            "Statements": len(re.findall(r"(?m)[;{]$|; /\*|; }$", (folder / "adr_policy.c").read_text())),
            "Instructions a step": measured["instructions"],
            "Flash (bytes)": measured["flash_bytes"],
            "State (bytes)": host.state_bytes,
            "Stack (bytes)": measured["stack_bytes"],
            "On x86-64": host.stack_bytes("-O2"),
        }
        rows.append({"Spacecraft": name, "Policy": policy} | {key: f"{size:,}" for key, size in sizes.items()})
    print_table(rows)


def host(seeds: Sequence[int]) -> None:
    """One step of each release's pretrained stack policy, in alternating turns."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    earlier, arguments = (
        (RUNS / f"flight-{RELEASE}").absolute(),
        ("policy=pretrained", "spacecraft=envisat_stack", "format=c"),
    )
    subprocess.run(
        [sys.executable, "-m", "adr.export", *arguments, f"hydra.run.dir={earlier}"],
        cwd=released(),
        check=True,
        stdout=sys.stderr,
    )
    saved = SavedPolicy.read(PRETRAINED / "envisat_stack.pt")
    measurements = record(saved.build(), make_task(saved.problem, seed=seeds[0]), 800)["measurements"]
    runners = [CRunner(["gcc"], folder.absolute(), 8) for folder in (exported("envisat_stack")[1], earlier)]
    turns = np.array([[runner.seconds_per_step(measurements) for runner in runners] for _ in range(TURNS)])
    print_table([{"One step (µs)": spread(1e6 * turns[:, 0]), f"Over {RELEASE}": spread(turns[:, 0] / turns[:, 1], 2)}])


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (cortex_m4, host)}, seeds=[3])
