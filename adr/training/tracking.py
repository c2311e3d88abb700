"""Weights & Biases through Lightning's logger. It never prompts, and its failure never costs a run."""

import os
import secrets
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import WandbLogger

from adr.evaluation.episodes import Row
from adr.run_folder import RunFolder
from adr.training.settings import RunSettings

CONNECT_TIMEOUT_S = 20.0


@contextmanager
def _harmless(doing: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        print(f"W&B could not {doing}: {(str(error).splitlines() or [type(error).__name__])[0]:.200}", flush=True)


def _own_settings() -> Any:
    """What wandb reads from the environment, and from the files that `wandb offline` and its kin write."""
    from wandb.sdk import wandb_setup

    return wandb_setup.singleton().settings


def resolve_mode(wanted: str) -> str:
    if wanted == "disabled":
        return wanted
    from wandb.sdk.lib import wbauth

    with _harmless("read its settings"):
        mode = _own_settings().mode if wanted == "auto" else wanted
        if mode in ("disabled", "offline", "dryrun"):
            return "disabled" if mode == "disabled" else "offline"
        # wandb.login would do too, but it writes settings and asks the server who is there.
        if wbauth.authenticate_session(host=_own_settings().base_url, source="adr", prompt=False, update_session=False):
            return "online"
    return "offline"


class Tracker(WandbLogger):
    """Its step is the environment step, so that a resumed run continues one history."""

    def __init__(self, run: Any) -> None:
        super().__init__(experiment=run)
        self.run, self._last_step = run, 0

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        self._last_step = int(metrics.get("env_steps", self._last_step + 1))
        with _harmless("log"):
            self.run.log(dict(metrics), step=self._last_step, commit=True)

    def log_outcome(self, folder: RunFolder, summary: dict[str, Any], comparison: Sequence[Row], step: int) -> None:
        import wandb

        self._last_step = step
        with _harmless("log the results"):
            self.run.summary.update(summary)
            table = wandb.Table(columns=[*comparison[0]], data=[list(row.values()) for row in comparison])
            pictures = {name: wandb.Image(str(folder.path / f"{name}.png")) for name in ("learning_curve", "episode")}
            self.log_metrics({"robustness": table, **pictures})
        with _harmless("store the policies"):
            artifact = wandb.Artifact(f"policy-{self.run.id}", type="model")
            for which in ("best", "final"):
                artifact.add_file(str(folder.policy(which)))
            self.run.log_artifact(artifact)


def _open(settings: RunSettings, folder: RunFolder, mode: Any, run_id: str) -> Tracker:
    import wandb

    choices = settings.choices
    details = settings.model_dump(exclude={"wandb", "overrides"})
    config = {f"{key}_config" if key in choices else key: value for key, value in details.items()} | choices
    config["variant"] = settings.name.removesuffix(f"-seed{settings.seed}")
    waits: Any = {
        "init_timeout": CONNECT_TIMEOUT_S,
        "login_timeout": CONNECT_TIMEOUT_S,
        "finish_timeout": 10 * CONNECT_TIMEOUT_S,
    }
    run = wandb.init(
        entity=settings.wandb.entity,
        project=settings.wandb.project or _own_settings().project or "adr",
        dir=folder.path,
        id=run_id,
        name=settings.name,
        tags=[f"{group}:{name}"[:64] for group, name in choices.items()],
        config=config,
        group=settings.wandb.group,
        job_type="train",
        mode=mode,
        reinit="create_new",  # a run that the caller has open stays theirs
        resume="allow",
        settings=wandb.Settings(silent=True, console="off", x_disable_stats=mode == "offline", **waits),
    )
    run.define_metric("env_steps")
    run.define_metric("*", step_metric="env_steps")
    return Tracker(run)


def _run_id(folder: RunFolder) -> str:
    """The folder's own, unless the folder is a copy of one that still has it."""
    status, here = folder.read_status(), folder.path.resolve()
    origin = Path(str(status.get("wandb_folder") or here))
    copied = origin != here and RunFolder(origin).read_status().get("wandb_id") == status.get("wandb_id")
    run_id = secrets.token_hex(6) if copied or not status.get("wandb_id") else str(status["wandb_id"])
    folder.update_status(wandb_id=run_id, wandb_folder=str(here))
    return run_id


@contextmanager
def tracked(settings: RunSettings, folder: RunFolder) -> Iterator[Tracker | None]:
    """One W&B run, closed however the job ends. A resumed job reopens the same run."""
    if settings.wandb.mode == "disabled":
        yield None
        return
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    tracker, exit_code, mode = None, 1, resolve_mode(settings.wandb.mode)
    for attempt in dict.fromkeys([mode, "offline"]) if mode != "disabled" else ():
        run_id = _run_id(folder)
        with _harmless(f"start {attempt}"):
            tracker = _open(settings, folder, attempt, run_id)
            sync = f"wandb login && wandb sync {shlex.quote(str(folder.path / 'wandb'))}/offline-run-*"
            print(f"W&B: {tracker.run.url}" if attempt == "online" else f"W&B is offline. To upload: {sync}")
            break
    try:
        yield tracker
        exit_code = 0
    finally:
        with _harmless("finish"):
            if tracker:
                tracker.run.finish(exit_code=exit_code)
            if wandb.run is None:  # so that the process's next job reads the login and the mode anew
                wandb.teardown()
