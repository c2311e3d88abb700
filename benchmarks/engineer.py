"""An engineer's loop through the public commands: from a spacecraft file to verified C, and again after a fit."""

import json
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd
import yaml

from adr.evaluation.episodes import EVALUATION
from adr.evaluation.trials import Trial
from adr.policies import SavedPolicy
from adr.store.run_folder import RunFolder
from benchmarks import fit, random_stacks
from benchmarks.common import RUNS, main, print_table, timed, train
from benchmarks.fit import HERON

EXAMPLES = ("envisat_stack", "servicer", "deorbit", "imager", "earth_imager", "pan_cubesat", "platform")
DEADLINE_S, EPISODES = 600, 1000
UNSEEN_STACKS = range(100, 110)  # The tuner has never been changed for one of these.


def _once(module: str, folder: Path, *words: str) -> dict[str, float]:
    """Run a command into this folder unless it has finished there, and return what it cost."""
    if not (usage := folder / "usage.json").exists():
        usage.write_text(json.dumps(timed(module, *words, f"hydra.run.dir={folder}")))
    return json.loads(usage.read_text())


def _verify(run: Path, seed: int) -> tuple[dict[str, str], dict[str, float]]:
    """Return the cells of a run's verification, and its cost."""
    usage = _once("adr.evaluate", run / "verified", f"policy={run}", "suite=verify", f"seed={seed}")
    checks, results = (pd.read_csv(run / "verified" / name) for name in ("verification.csv", "results.csv"))
    failed, status = checks.query("verdict == 'fail'")["check"], RunFolder(run).read_status()
    cells = {
        "Verdict": f"**fails** {', '.join(failed)}" if len(failed) else "passes",
        "The network's authority": f"{0 if status.get('law_only') else status['checked']['authority']:.0%}",
        "Settling (s)": f"{results['settling_time_s'][0]:.1f}",
        "Propellant (kg)": f"{results['propellant_kg'][0]:.2f}" if "propellant_kg" in results else "",
    }
    return cells, usage


def _to_c(command: str, seed: int) -> tuple[Path, dict[str, str]]:
    run = train(command, seed)
    cells, verifying = _verify(run, seed)
    exporting = _once("adr.export", run / "flight", f"policy={run}", "format=c", "export_anyway=true")
    costs = {"Train": json.loads((run / "usage.json").read_text()), "Verify": verifying, "Export": exporting}
    cells |= {f"{step} (s)": f"{usage['wall_time_s']:.0f}" for step, usage in costs.items()}
    return run, cells | {"In all (CPU s)": f"{sum(usage['cpu_time_s'] for usage in costs.values()):.0f}"}


def shipping(seeds: Sequence[int]) -> None:
    """From the file to C, with an empty cache. Run it before the other tables, and on an otherwise idle machine."""
    rows = []
    for name, file in fit.FILES.items():
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            rows.append({"Spacecraft": name} | _to_c(f"spacecraft={file} agent=ppo", seeds[0])[1])
    print_table(rows)


def deadline(seeds: Sequence[int]) -> None:
    changes = {"none": "", f"{DEADLINE_S} s": f" env.spacecraft.requirement.settling_s={DEADLINE_S}"}
    runs = {name: train(f"spacecraft={HERON} agent=ppo{change}", seeds[0]) for name, change in changes.items()}
    print_table([{"Deadline": name} | _verify(run, seeds[0])[0] for name, run in runs.items()])


def examples(seeds: Sequence[int]) -> None:
    """A default run on each other example with hardware."""
    runs = {name: train(f"spacecraft={name} agent=ppo", seeds[0]) for name in EXAMPLES}
    print_table([{"Spacecraft": f"`{name}`"} | _verify(run, seeds[0])[0] for name, run in runs.items()])


def _random_stack(number: int, seed: int) -> dict[str, Any]:
    stated = random_stacks.draw(number, with_wheels=number % 2 == 1)
    (path := RUNS / f"stack_{number}.yaml").write_text(yaml.safe_dump(stated))
    run = train(f"spacecraft={path} agent=ppo steps=1 train_anyway=true", seed)
    SavedPolicy.read(run / "policy_best.pt").silenced().save(run / "policy_best.pt")
    cells, config = _verify(run, seed)[0], RunFolder(run).read_config()
    row = {"Stack": number, "Wheels": len(stated.get("wheels", ())), "Recipe": config["chosen_recipe"]}
    row |= {key: cells[key] for key in ("Verdict", "Settling (s)")}
    return row | {"The run warned of": ", ".join(config["law_failures"])}


def random(seeds: Sequence[int]) -> None:
    """The law that a default run chooses, alone."""
    RUNS.mkdir(parents=True, exist_ok=True)
    print_table([_random_stack(number, seeds[0]) for number in UNSEEN_STACKS])


def _on_true_stack(run: Path, true: dict[str, Any], seed: int) -> dict[str, str]:
    """A policy keeps the model that it was made for, whatever stack it flies."""
    saved = SavedPolicy.read(run / "policy_best.pt")
    flights = Trial(saved.problem.with_env(spacecraft=true), EPISODES, (seed, EVALUATION)).fly(saved.build())
    return {
        "Held on the true stack": f"{flights['held'].mean():.3f}",
        "Settling on it (s)": f"{flights['settling_time_s'].mean():.1f}",
    }


def refit(seeds: Sequence[int]) -> None:
    """The telemetry is of one slew in MuJoCo, with a debris that is 30% heavier than the file says."""
    seed, folder = seeds[0], RUNS / f"refit_{seeds[0]}"
    old, before = _to_c(f"spacecraft={HERON} agent=ppo", seed)
    folder.mkdir(exist_ok=True)
    stated = fit.stated_in(HERON)
    true = fit.flown(stated, seed, folder / "telemetry.csv")[0].model_dump()
    true |= {"uncertainty": {}, "grapple": true["grapple"] | {"max_torque": stated.grapple.max_torque}}
    fitting = _once("adr.fit", folder, f"spacecraft={HERON}", f"telemetry={folder / 'telemetry.csv'}")
    new, after = _to_c(f"init={old} spacecraft={folder / 'spacecraft.yaml'}", seed)
    after["Fit (s)"] = f"{fitting['wall_time_s']:.0f}"
    runs = {"Before the fit": (old, before), "After it": (new, after)}
    print_table([{"Policy": name} | cells | _on_true_stack(run, true, seed) for name, (run, cells) in runs.items()])


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (shipping, deadline, examples, random, refit)}, seeds=[3])
