"""A sweep's loop with the real Optuna. A formula stands in for each job, since composing one takes half a second."""

import os
import signal
import sys
from functools import cache

import optuna
import pytest
from conftest import composed
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import JobReturn, JobStatus
from omegaconf import OmegaConf

from adr.cli.command_line import CommandLine, with_text_quoted
from adr.cli.multirun.folders import job_name, job_subdir
from adr.cli.multirun.sweep_trials import Sweep
from adr.cli.multirun.sweeps import TrialJob, TrialOutcome, is_worse_than_median
from adr.errors import UserError
from adr.own.sources import digest_of
from adr.store.run_folder import RunFolder

pytestmark = pytest.mark.slow

SPACE = "agent.gamma=interval(0.9,0.99)"


@cache
def sweep_config():
    config = composed("sweep=custom")
    OmegaConf.set_readonly(config.hydra, False)
    return config


class Formula:
    """A launcher. `before` is given each job's gamma, and may raise."""

    def __init__(self, before):
        self.before = before

    def launch(self, jobs, initial_job_idx):
        return [self.result(CommandLine(job).value("agent.gamma")) for job in jobs]

    def result(self, gamma):
        try:
            self.before(gamma)
        except ValueError as error:
            return JobReturn(status=JobStatus.FAILED, _return_value=error)
        return JobReturn(status=JobStatus.COMPLETED, _return_value=TrialOutcome([(gamma - 0.93) ** 2]))


def sweep(folder, *words, trials=4, before=lambda gamma: None, workers=2, seed=0, allowed=False, **settings):
    config, words = sweep_config(), list(words or [SPACE])
    config.seed, config.allow_edited_parts, config.hydra.overrides.task = seed, allowed, words
    config.hydra.sweep.dir, config.hydra.launcher.n_jobs = str(folder), workers
    stated = {key: value for key, value in config.hydra.sweeper.items() if key != "_target_"}
    Sweep(config, stated | {"n_trials": trials, "n_jobs": 2} | settings, words, Formula(before), TrialJob(None)).run()
    storage = f"sqlite:///{folder}/optuna.db"
    return optuna.load_study(study_name=optuna.get_all_study_names(storage)[-1], storage=storage).trials


def gammas(trials):
    return [trial.params["agent.gamma"] for trial in trials]


def states(trials):
    return "".join(trial.state.name[0] for trial in trials)


def raising(errors):
    """Raises the error that is listed under the job's number."""

    def before(gamma):
        before.calls.append(gamma)
        if error := errors.get(len(before.calls) - 1):
            raise error

    before.calls = []
    return before


def test_the_same_seed_gives_the_same_trials_even_across_an_interruption(tmp_path):
    whole = gammas(sweep(tmp_path / "whole", trials=14))  # TPE takes over after ten
    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path / "broken", trials=14, before=raising({5: KeyboardInterrupt()}))
    assert gammas(sweep(tmp_path / "broken", trials=14)) == whole and len(set(whole)) == 14
    assert gammas(sweep(tmp_path / "other", seed=1))[1:] != whole[1:4]


def test_a_trial_that_raises_fails_alone(tmp_path, capsys):
    assert states(sweep(tmp_path, before=raising({1: ValueError("a crash")}))) == "CFCC"
    assert "Trial 1 failed. ValueError: a crash" in capsys.readouterr().err


def test_a_second_start_is_refused_and_harms_nothing(tmp_path):
    def start_again(gamma):
        with pytest.raises(UserError, match="already running"):
            sweep(tmp_path, trials=2)

    assert states(sweep(tmp_path, trials=2, before=start_again)) == "CC"


def test_a_job_that_a_scheduler_loses_is_tried_once_more(tmp_path):
    lost = pytest.importorskip("submitit.core.utils").UncompletedJobError()
    before = raising({0: lost, 1: lost})
    assert states(sweep(tmp_path, before=before)) == "FCCC" and before.calls.count(before.calls[0]) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_trial_that_kills_the_command_twice_is_not_tried_again(tmp_path):
    sweep(tmp_path, trials=1)
    for _ in range(2):
        if not (child := os.fork()):
            try:
                sweep(tmp_path, workers=1, before=lambda gamma: signal.raise_signal(signal.SIGKILL))
            finally:
                os._exit(1)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert states(sweep(tmp_path, workers=1)) == "CFCC"


def test_interruptions_never_fail_a_trial(tmp_path):
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            sweep(tmp_path, workers=1, before=raising({0: KeyboardInterrupt()}))
    assert states(sweep(tmp_path, workers=1)) == "CCCC"


def test_sweep_by_varies_one_key_of_the_space(tmp_path, monkeypatch):
    monkeypatch.setattr(sweep_config(), "sweep_by", "gamma")
    space = {"agent.gamma": "interval(0.9,0.99)", "agent.tau": "interval(0.01,0.1)"}
    assert [list(trial.params) for trial in sweep(tmp_path, "seed=0", trials=2, params=space)] == [["agent.gamma"]] * 2


def test_paths_can_be_among_the_choices(tmp_path):
    (trial,) = sweep(tmp_path, SPACE, with_text_quoted("spacecraft=Größe 試験.yaml,why?.yaml", multirun=True), trials=1)
    (override,) = OverridesParser.create().parse_overrides([f"spacecraft={trial.params['spacecraft']}"])
    assert override.value() in ("Größe 試験.yaml", "why?.yaml")


def test_a_grid_is_gone_through_once(tmp_path):
    grid = OmegaConf.create({"_target_": "optuna.samplers.GridSampler", "_partial_": True})
    trials = sweep(tmp_path, "agent.gamma=choice(0.9,0.95,0.99)", trials=9, sampler=grid)
    assert sorted(gammas(trials)) == [0.9, 0.95, 0.99] and states(trials) == "CCC"


def test_a_sweep_does_not_go_on_with_an_edited_part(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "swept_lab.py").write_text("class Jerk:\n    weight = 1\n")
    (gamma,) = gammas(sweep(tmp_path, trials=1))
    run = RunFolder(tmp_path / job_subdir([f"agent.gamma={gamma}"], tmp_path))
    run.update_status(own_sources={"swept_lab.Jerk": digest_of("swept_lab.Jerk")})
    assert len(sweep(tmp_path, trials=2)) == 2
    (tmp_path / "swept_lab.py").write_text("class Jerk:\n    weight = 20\n")
    with pytest.raises(UserError, match="swept_lab.Jerk has been edited"):
        sweep(tmp_path, trials=3)
    assert len(sweep(tmp_path, trials=3, allowed=True)) == 3


def test_jobs_and_sweeps_with_other_callbacks_are_kept_apart(tmp_path):
    ramp, step = (["seed=0", f"+trainer.callbacks.one._target_=mylab.{name}"] for name in ("Ramp", "Step"))
    assert len({job_subdir(words, tmp_path) for words in (ramp, step, ["seed=0"])}) == 3
    RunFolder(tmp_path / job_name(ramp)).write_config({"overrides": ramp, "env": {}})  # as the first release named it
    assert job_subdir(ramp, tmp_path) == job_name(ramp) != job_subdir(step, tmp_path)
    for words in (ramp, step):
        sweep(tmp_path, SPACE, *words, trials=1)
    assert len(optuna.get_all_study_names(f"sqlite:///{tmp_path}/optuna.db")) == 2


def test_the_median_is_of_each_trials_latest_value():
    finished = [{100: 9.0, 200: 1.0, 300: 0.0}, {200: 2.0, 400: 0.0}, {100: 3.0, 300: 0.0}]
    assert [is_worse_than_median(value, 200, finished) for value in (1.9, 2.1)] == [False, True]
    assert not is_worse_than_median(99.0, 100, finished)  # only two trials had a value by then
