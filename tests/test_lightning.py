"""Lightning's own callbacks, loggers and Trainer arguments, on the axis of environment steps."""

import inspect

import pandas as pd
import pytest
import torch
from conftest import adr, refusal, same, small, state_of
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import Logger

from adr.errors import UserError
from adr.experiment.trainer_settings import LIGHTNING_KEYS, REFUSED_KEYS, TrainerSettings
from adr.store.run_folder import RunFolder
from adr.training.tracking import Tracker

BASE = {"accelerator": "cpu", "threads": 1, "checkpoint_every_s": 60}
CSV = "trainer.loggers=[{_target_:pytorch_lightning.loggers.CSVLogger,save_dir:logs}]"


def command(*overrides, agent="td3"):
    """Eight batches of 64 steps, with an evaluation after each second one."""
    return small(agent, "recipe=direct", "estimator=none", "evaluation.every=128", *overrides)


def callbacks(*entries):
    named = (entry if "." in entry.split(",")[0] else f"pytorch_lightning.callbacks.{entry}" for entry in entries)
    return f"trainer.callbacks=[{','.join(f'{{_target_:{entry}}}' for entry in named)}]"


def evaluated_steps(folder):
    return list(pd.read_csv(folder / "metrics.csv")["step"])


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return adr("train", *command(), into=tmp_path_factory.mktemp("plain"))


def test_each_argument_of_the_trainer_is_passed_or_refused():
    listed = [*LIGHTNING_KEYS, *REFUSED_KEYS, "accelerator", "callbacks"]
    assert sorted(listed) == sorted(inspect.signature(Trainer).parameters)


@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        ("max_tim", "00:00:01:00", "Did you mean 'max_time'"),
        ("max_epochs", 3, "Set steps"),
        ("val_check_interval", 10, "evaluation.every"),
        ("max_steps", 0, "whole number"),
        ("max_time", 60, "DD:HH:MM:SS"),
        ("detect_anomaly", "no", "true or false"),
    ],
)
def test_a_bad_key_of_the_trainer_is_refused_with_the_fix(key, value, advice):
    with pytest.raises(UserError, match=advice):
        TrainerSettings.parse(BASE | {key: value}, "trainer")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("trainer.profiler=smple", "can only be one of"),
        ("trainer.max_time=soon", "not a valid duration"),
        (callbacks("EarlyStopping,monitor:eval/reward,mode:up"), "`mode` can be"),
        (callbacks("EarlyStopping,monitor:eval/rewrd"), "Did you mean 'eval/reward'"),
        (callbacks("ModelCheckpoint,dirpath:run/checkpoints,save_last:true"), "would overwrite"),
        (callbacks("ModelCheckpoint,every_n_train_steps:100"), "batches of 64"),
    ],
)
def test_a_mistake_in_the_trainer_gets_its_own_message(override, cause, tmp_path):
    assert cause in refusal("train", *command(override), into=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_early_stopping_counts_evaluations_across_a_resumption(tmp_path, capsys):
    # The step only rises, so each evaluation after the first is one without improvement.
    stopper = "EarlyStopping,monitor:env_steps,verbose:true,patience:"
    folder = RunFolder(adr("train", *command(callbacks(f"{stopper}2"), "steps=256"), into=tmp_path / "run"))
    assert not folder.read_status()["stopped_early"]
    adr("train", f"resume={folder.path}", "steps=1024")
    assert evaluated_steps(folder.path) == [128, 256, 384] and state_of(folder.path)["global_step"] == 384
    assert {"state": "finished", "stopped_early": True}.items() <= folder.read_status().items()
    printed = capsys.readouterr().out
    assert "did not improve in the last 2 records" in printed and "GPU available" not in printed
    adr("train", f"resume={folder.path}", callbacks(f"{stopper}4"))
    assert evaluated_steps(folder.path)[-1] == 640


@pytest.mark.slow
def test_model_checkpoint_keeps_the_best_three_across_a_resumption(plain, tmp_path):
    keeper = callbacks("ModelCheckpoint,monitor:eval/reward,mode:max,save_top_k:3,save_last:true")
    folder = adr("train", *command(keeper, CSV, "steps=384"), into=tmp_path / "run")
    adr("train", f"resume={folder}", "steps=768")
    best = pd.read_csv(folder / "metrics.csv").nlargest(3, "reward")["step"]
    kept = {path.name: torch.load(path, weights_only=True) for path in (folder / "lightning/checkpoints").iterdir()}
    assert kept.keys() == {"last.ckpt", *(f"epoch=0-step={step}.ckpt" for step in best)}
    assert all(kept[f"epoch=0-step={step}.ckpt"]["counters"]["env_steps"] == step for step in best)
    assert [path.name for path in (folder / "checkpoints").iterdir()] == ["last.ckpt"]
    assert pd.read_csv(folder / "metrics.csv")["reward"][:4].equals(pd.read_csv(plain / "metrics.csv")["reward"])


class Counting(Callback):
    def on_train_batch_end(self, trainer, *_):
        self.log("mine/step", float(trainer.global_step))


class Closing(Logger):
    """It refuses values after `finalize`, as one with an open file would."""

    name, version, is_closed = "closing", 0, False

    def log_hyperparams(self, params, *args, **kwargs):
        pass

    def log_metrics(self, metrics, step=None):
        assert not self.is_closed

    def finalize(self, status):
        self.is_closed = True


@pytest.mark.slow
def test_loggers_get_everything_on_the_axis_of_environment_steps(tmp_path):
    annealing = ["agent.learning_rate=0.01", "agent.final_learning_rate=0.002", "agent.anneal_steps=512"]
    watchers = callbacks("LearningRateMonitor", f"{__name__}.Counting")
    loggers = f"{CSV[:-1]},{{_target_:{__name__}.Closing}}]"
    every = ["trainer.log_every_n_steps=128", "evaluation.every=256"]
    folder = adr("train", *command(watchers, loggers, *annealing, *every), into=tmp_path / "run")
    logged = pd.read_csv("logs/lightning_logs/version_0/metrics.csv", index_col="step")
    rates = logged["lr-Adam"].dropna().groupby("step").last()
    assert rates.to_dict() == pytest.approx({0: 0.01, 128: 0.008, 256: 0.006, 384: 0.004})
    assert logged["mine/step"].dropna().to_dict() == {step: step for step in (128, 256, 384, 512)}
    curve, diagnostics = (pd.read_csv(folder / name, index_col="step") for name in ("metrics.csv", "training.csv"))
    assert logged["eval/reward"].dropna().equals(curve["reward"]) and list(curve.index) == [256, 512]
    assert logged["loss/critic"].dropna().equals(diagnostics["loss/critic"].dropna())
    assert logged["test/reward"].dropna().to_dict() == {512: pd.read_csv(folder / "results.csv")["reward"][0]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "reached", "lifted"),
    [("max_time={microseconds:1}", 64, "max_time=null"), ("max_steps=300", 320, "max_steps=null")],
)
def test_a_run_that_a_limit_cut_short_resumes_exactly(limit, reached, lifted, plain, tmp_path, capsys):
    folder = RunFolder(adr("train", *command(f"trainer.{limit}"), into=tmp_path / "run"))
    assert folder.read_status()["state"] == "cut short" and folder.comparison.exists()
    assert evaluated_steps(folder.path)[-1] == reached
    advice = capsys.readouterr().out.splitlines()[-1]
    assert f"To go on: python -m adr.train resume={folder.path}" in advice and ("max_steps=null" in advice) == (
        reached > 64
    )
    adr("train", f"resume={folder.path}", f"trainer.{lifted}")
    assert folder.read_status()["state"] == "finished" and same(state_of(folder.path), state_of(plain))


@pytest.mark.slow
def test_a_timer_starts_anew_when_its_run_is_resumed(tmp_path):
    folder = adr("train", *command(callbacks("Timer,duration:{microseconds:1}")), into=tmp_path / "run")
    adr("train", f"resume={folder}")
    assert evaluated_steps(folder) == [64, 128]


@pytest.mark.slow
def test_min_steps_delays_a_stop(tmp_path):
    limits = "trainer.min_steps=192", "trainer.max_time={microseconds:1}"
    folder = adr("train", *command(*limits), into=tmp_path / "run")
    assert evaluated_steps(folder) == [128, 192] and state_of(folder)["global_step"] == 192


@pytest.mark.slow
def test_a_metric_that_was_never_logged_gets_a_short_message(tmp_path):
    stopper = callbacks("EarlyStopping,monitor:loss/critc")
    assert "`loss/critc` which is not available" in refusal("train", *command(stopper), into=tmp_path / "run")


@pytest.mark.slow
def test_a_profiler_reports_and_changes_nothing(plain, tmp_path, capsys):
    folder = adr("train", *command("trainer.profiler=simple"), into=tmp_path / "run")
    printed = capsys.readouterr().out
    assert "FIT Profiler Report" in printed and "run_training_batch" in printed
    assert same(state_of(folder), state_of(plain))


class Freezing(Callback):
    calls = []

    def on_before_zero_grad(self, *_):
        self.calls.append("zero")

    def on_before_backward(self, trainer, agent, loss):
        self.calls.append("backward" if loss.requires_grad else "detached")

    def on_after_backward(self, trainer, agent):
        self.calls.append("gradient" if agent.critic.weights.grad.any() else "none")

    def on_before_optimizer_step(self, trainer, agent, optimiser):
        self.calls.append("step")
        if optimiser is agent.actor_optimiser:
            agent.actor.weights.grad.zero_()


@pytest.mark.slow
def test_gradient_hooks_fire_in_every_update_and_their_changes_act(tmp_path, capsys):
    state = state_of(adr("train", *command(callbacks(f"{__name__}.Freezing")), into=tmp_path / "run"))
    updates = state["counters"]["updates"]
    assert updates > 8 and Freezing.calls == ["zero", "backward", "gradient", "step"] * (updates + updates // 2)
    assert state["state_dict"]["actor.weights"].equal(state["state_dict"]["target_actor.weights"])
    assert "plain torch, which is slower, because Freezing overrides" in capsys.readouterr().err


def test_wandb_gets_one_row_for_each_step():
    class Run:
        rows = []

        def log(self, row, step, commit):
            self.rows.append((step, row))

    tracker = Tracker(Run())
    for step, metrics in ((64, {"a": 1, "epoch": 0}), (64, {"b": 2}), (128, {"a": 3})):
        tracker.move_to(step)
        tracker.log_metrics(metrics)
    assert Run.rows == [(64, {"a": 1, "b": 2, "env_steps": 64})]
