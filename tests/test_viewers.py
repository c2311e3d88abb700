"""What `wandb leet` and Optuna's dashboard find in a sweep's folder."""

import re
import shutil

import optuna
import pytest
from conftest import adr, small

from adr.store.run_folder import RunFolder

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """A sweep of one trial with two seeds, which has been moved since."""
    root = tmp_path_factory.mktemp("viewers")
    keys = small("ppo", "steps=64", "agent.gamma=interval(0.9,0.99)", "objective=reward", "wandb.mode=offline")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WANDB_CONFIG_DIR", str(root / "settings"))
        adr("train", "-m", *keys, "trials=1", "repeats=2", "hydra.launcher.n_jobs=1", f"hydra.sweep.dir={root}/old")
    return shutil.move(root / "old", root / "moved")


def test_each_run_is_listed_by_name_in_one_wandb_folder(sweep):
    names = sorted(re.fullmatch(r"run-\d{8}_\d{6}-(.+)", entry.name)[1] for entry in (sweep / "wandb").iterdir())
    assert all(name.startswith("rigid-ppo") for name in names) and sum("-seed1-" in name for name in names) == 1
    linked = {next(sweep.glob(f"wandb/*/run-{name}.wandb")).resolve() for name in names}
    assert linked == {log.resolve() for log in sweep.glob("*/seed*/wandb/offline-run-*/*.wandb")} and len(linked) == 2


def test_the_study_names_its_objective_and_each_trial_has_its_metrics(sweep):
    study = optuna.load_study(study_name=None, storage=f"sqlite:///{sweep}/optuna.db")
    (trial,) = study.trials
    assert study.metric_names == ["-reward"] and trial.value == pytest.approx(-trial.user_attrs["best/reward"])
    runs = [RunFolder(path) for path in sweep.glob("*/seed*")]
    angles = [run.read_status()["best"]["final_angle_deg"] for run in runs]
    assert trial.user_attrs["best/final_angle_deg"] == pytest.approx(sum(angles) / 2)
    assert trial.user_attrs["folder"].endswith(runs[0].path.parent.name)
