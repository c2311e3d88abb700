import os
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import settings
from PIL import Image

# Kernels and tuned gains stay warm from run to run, apart from the user's own.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / ".test-cache")
os.environ.pop("NUMBA_CACHE_DIR", None)
os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

GUIDE_SATELLITE = Path(__file__).parent / "fixtures/guide_satellite.yaml"
# A released policy for env=rigid, behind `adaptive`. It only met the exact model, so a delay defeats its network.
EXACTLY_TRAINED = Path(__file__).parent / "fixtures/format1_adaptive.pt"
SMALL = [
    "steps=512",
    "collection.envs=4",
    "collection.rollout=16",
    "collection.episode_steps=16",
    "evaluation.every=256",
    "evaluation.episodes=2",
    "evaluation.final_episodes=3",
    "evaluation.checked_episodes=0",
    "agent.actor_widths=[8]",
    "agent.critic_widths=[8]",
    "agent.batch_size=32",
    "wandb.mode=disabled",
]


def small(agent, *overrides):
    """A run of a second or so."""
    own = (
        []
        if agent.startswith("ppo")
        else ["agent.random_steps=64", "agent.buffer_size=400", "agent.updates_per_step=0.06"]
    )
    return [f"agent={agent}", *SMALL, *own, *overrides]


def skip_closing(patch):
    """Leave out the rivals and the pictures, and end the evaluations early. They take longer than a small run."""
    from adr.evaluation.trials import Trial

    def brief_task(trial, count=None, whole_task=Trial.task):
        task = whole_task(trial, count)
        task.max_steps = min(task.max_steps, 30)
        return task

    patch.setattr(Trial, "task", brief_task)
    patch.setattr("adr.prepare.compile_ahead", lambda *_, **__: None)  # it would compile the rivals
    for name in ("rivals", "baselines"):
        patch.setattr(f"adr.training.outcome.{name}", lambda *_: {})
    for name in ("learning_curve", "episode"):
        patch.setattr(f"adr.evaluation.plots.{name}", lambda *_, **__: None)


def adr(command, *arguments, into=None, closing=False, pictures=False):
    """Run a command in this process, as its entry point does. A test that reads the scores asks for `closing`."""
    with pytest.MonkeyPatch.context() as patch:
        if "-m" not in arguments and not any(str(word).startswith(("study=", "sweep=")) for word in arguments):
            patch.setenv("LOKY_MAX_CPU_COUNT", "1")  # each worker of pytest has one core
        if command == "train" and not (closing or pictures):
            skip_closing(patch)
        if command == "train" and not pictures:
            patch.setattr("adr.evaluation.plots.save", lambda figure, path: Image.new("L", (1, 1)).save(path))
        if command == "evaluate" and not any("wandb" in str(word) for word in arguments):
            patch.setenv("WANDB_MODE", "disabled")
        patch.setenv("HYDRA_FULL_ERROR", "0")
        import_module(f"adr.{command}").main([*map(str, arguments), *([f"hydra.run.dir={into}"] if into else [])])
    return into


def composed(*overrides):
    from hydra import compose, initialize_config_module

    import adr.train  # noqa: F401  (registers the resolvers)

    with initialize_config_module("adr.configs"):
        return compose("train", list(overrides), return_hydra_config=True)


def resolved(*overrides):
    """The experiment that `adr train` would run. Nothing is compiled or tuned."""
    from adr.cli.job import statement_of
    from adr.cli.training import COMMAND_KEYS
    from adr.experiment.resolve import resolve

    return resolve(statement_of(composed(*overrides, "wandb.group=null"), *COMMAND_KEYS))


def refusal(command, *arguments, into):
    """The message of a command that must fail briefly."""
    with pytest.raises(SystemExit) as stop:
        adr(command, *arguments, into=into)
    message = stop.value.code
    assert message.startswith("Error: ") and len(message) < 700
    return message


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, timeout=900, **options
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-3000:]
    return done.stdout


def state_of(folder):
    import torch

    checkpoint = torch.load(folder / "checkpoints/last.ckpt", weights_only=True)
    return {key: value for key, value in checkpoint.items() if key != "callbacks"}


def same(a, b):
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(same(*pair) for pair in zip(a, b, strict=True))
    return a.equal(b) if hasattr(a, "equal") else a == b


@pytest.fixture(scope="session", autouse=True)
def brief_tuning():
    """One generation for a spacecraft's pd_tuned. test_tuning.py runs a real search."""
    from adr.tuning import gains as tuning

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "BUDGET_US", 1.0)
        yield


@pytest.fixture(autouse=True)
def no_earlier_verdicts(monkeypatch, tmp_path_factory):
    """A failure that another test has left in the cache would make an export refuse."""
    folder = cache(lambda: tmp_path_factory.mktemp("verdicts") / "cache")
    monkeypatch.setattr("adr.evaluation.verification.verdicts.cache_folder", folder)


@pytest.fixture(autouse=True)
def subnormals():
    """An earlier training in this process has made it flush them to zero, which Hypothesis refuses."""
    if torch := sys.modules.get("torch"):
        torch.set_flush_denormal(False)


def example(name, **changes):
    """A shipped spacecraft's problem, with some of its keys replaced."""
    from adr.experiment.problems import build_problem

    choices = {key: changes.pop(key) for key in ("estimator", "perturb", "substeps", "reward") if key in changes}
    problem = build_problem("rigid", spacecraft=name, **choices)
    return problem.with_env(spacecraft=problem.env["spacecraft"] | changes)


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """A finished run. Copy it before changing it."""
    return adr("train", *small("sac"), into=tmp_path_factory.mktemp("run"), pictures=True)
