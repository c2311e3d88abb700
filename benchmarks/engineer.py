"""An engineer's loop with default runs: from a file to verified C, with a deadline, and again after a fit."""

import os
import shutil
import tempfile
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import yaml

from adr.evaluation.episodes import EVALUATION
from adr.evaluation.trials import Trial
from adr.policies import SavedPolicy
from adr.store.run_folder import RunFolder
from benchmarks import fit, random_stacks
from benchmarks.common import RUNS, SEED, Row, comparison, once, table_of, train, usage_of
from benchmarks.fit import FILES, HERON
from benchmarks.pairs import EPISODES, METRICS, figures

EXAMPLES = ("servicer", "deorbit", "earth_imager", "envisat_stack", "imager", "pan_cubesat", "platform")
DEADLINE_S = 600
UNSEEN_STACKS = range(110, 120)  # Take the next ten whenever the tuner is changed for one of these.


def default_run(name: str, *changes: str) -> Path:
    return train(" ".join([f"spacecraft={FILES.get(name, name)} agent=ppo", *changes]))


def verified(folder: Path, *words: str) -> Row:
    """Run `suite=verify`, and return the checks that fail and the means of its episodes."""
    once("adr.evaluate", folder, *words, "suite=verify", f"seed={SEED}", "wandb.mode=disabled")
    failed = pd.read_csv(folder / "verification.csv").query("verdict == 'fail'")["check"]
    return {"fails": " ".join(failed)} | figures(pd.read_csv(folder / "results.csv"))


def _verified_run(run: Path) -> Row:
    status, config = RunFolder(run).read_status(), RunFolder(run).read_config()
    row = {"authority": 0 if status.get("law_only") else status["checked"]["authority"]}
    row |= {"builds_on": "lqr" if config["chosen_recipe"] == "residual" else "pd_tuned"}
    return row | {"warned_of": " ".join(config["law_failures"])} | verified(run / "verified", f"policy={run}")


def exported(run: Path) -> Path:
    once("adr.export", run / "flight", f"policy={run}", "format=c", "export_anyway=true")
    return run / "flight"


def _to_c(run: Path) -> Row:
    row, folders = _verified_run(run), {"train": run, "verify": run / "verified", "export": exported(run)}
    return row | {f"{step}_s": usage_of(folder)["wall_time_s"] for step, folder in folders.items()}


def shipping(name: str) -> list[Row]:
    """From the file to C, with an empty cache."""
    shared = os.environ["NUMBA_CACHE_DIR"]
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        row = {"spacecraft": name} | _to_c(default_run(name))
        shutil.copytree(cache, shared, dirs_exist_ok=True)
    return [row]


def example(name: str) -> list[Row]:
    """The run's closing table has both laws on the agent's starts."""
    run = default_run(name)
    closing, estimator = comparison([run]).set_index("policy"), RunFolder(run).read_config()["estimator"]["name"]
    row = {"spacecraft": name, "estimator": estimator} | _verified_run(run)
    for label, policy in {"ppo": "best", "pd_tuned": f"pd_tuned+{estimator}", "lqr": f"lqr+{estimator}"}.items():
        row |= {f"{label}_{metric}": closing.loc[policy, metric] for metric in METRICS if metric in closing}
    return [row]


def deadline(seconds: int | None) -> list[Row]:
    changes = [f"env.spacecraft.requirement.settling_s={seconds}"] if seconds else []
    return [{"deadline": f"{seconds} s" if seconds else "None"} | _verified_run(default_run("heron.yaml", *changes))]


def random_stack(number: int) -> list[Row]:
    """The law that a default run chooses, alone."""
    stated = random_stacks.draw(number, with_wheels=number % 2 == 1)
    (path := RUNS / f"stack_{number}.yaml").write_text(yaml.safe_dump(stated))
    run = default_run(str(path), "steps=1 evaluation.episodes=2 evaluation.final_episodes=2 train_anyway=true")
    SavedPolicy.read(run / "policy_best.pt").silenced().save(run / "policy_best.pt")
    return [{"stack": number, "wheels": len(stated.get("wheels", ()))} | _verified_run(run)]


def refit() -> list[Row]:
    """The telemetry is of one slew in MuJoCo, with a debris that is 30% heavier than the file says."""
    old, stated, folder = default_run("heron.yaml"), fit.stated_in(HERON), RUNS / "refit"
    true = fit.flown(stated, SEED, telemetry := RUNS / "telemetry.csv")[0].model_dump()
    true |= {"uncertainty": {}, "grapple": true["grapple"] | {"max_torque": stated.grapple.max_torque}}
    fit_s = once("adr.fit", folder, f"spacecraft={HERON}", f"telemetry={telemetry}")["wall_time_s"]
    new = train(f"init={old} spacecraft={folder / 'spacecraft.yaml'}")
    rows = [{"policy": "Before the fit"} | _verified_run(old), {"policy": "After it", "fit_s": fit_s} | _to_c(new)]
    for row, run in zip(rows, (old, new), strict=True):
        saved = SavedPolicy.read(run / "policy_best.pt")  # It keeps the model that it was made for.
        flights = Trial(saved.problem.with_env(spacecraft=true), EPISODES, (SEED, EVALUATION)).fly(saved.build())
        row |= figures(flights, "true_") | {"true_grapple_torque_nm": flights["grapple_torque_nm"].max()}
    return rows


TABLES = {
    "shipping": table_of(shipping, FILES, is_timed=True),
    "refit": table_of(refit, is_timed=True),
    "random_stacks": table_of(random_stack, UNSEEN_STACKS),
    "examples": table_of(example, (*EXAMPLES, *FILES)),
    "deadline": table_of(deadline, (None, DEADLINE_S)),
}
