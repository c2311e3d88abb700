"""Weights & Biases through Lightning's logger. It never prompts, and its failure never costs a run."""

import netrc
import os
import secrets
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from io import StringIO
from typing import Any
from urllib.parse import urlparse

from pytorch_lightning.loggers import WandbLogger

from adr.evaluation.episodes import Row
from adr.run_folder import RunFolder
from adr.training.settings import RunSettings

CONNECT_TIMEOUT_S = 20.0


def _logged_in() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False


def resolve_mode(wanted: str) -> str:
    if wanted == "auto":
        wanted = os.environ.get("WANDB_MODE", "online")
    if wanted == "disabled":
        return wanted
    return "online" if wanted == "online" and _logged_in() else "offline"


def _open(settings: RunSettings, folder: RunFolder, mode: str, run_id: str) -> WandbLogger:
    import wandb

    choices = settings.choices
    details = settings.model_dump(exclude={"wandb", "overrides"})
    config = {f"{key}_config" if key in choices else key: value for key, value in details.items()} | choices
    config["variant"] = settings.name.removesuffix(f"-seed{settings.seed}")
    logger = WandbLogger(
        name=settings.name, save_dir=folder.path, id=run_id, project=settings.wandb.project, offline=mode == "offline",
        entity=settings.wandb.entity, group=settings.wandb.group, job_type="train", mode=mode, config=config,
        tags=[f"{group}:{name}"[:64] for group, name in choices.items()], resume="allow" if mode == "online" else None,
        settings=wandb.Settings(
            silent=True, console="off", init_timeout=CONNECT_TIMEOUT_S, login_timeout=CONNECT_TIMEOUT_S,
            finish_timeout=10 * CONNECT_TIMEOUT_S, x_disable_stats=mode == "offline",
        ),
    )  # fmt: skip
    with redirect_stderr(StringIO()):  # Lightning passes an argument that W&B warns is obsolete
        logger.experiment.define_metric("env_steps")
    logger.experiment.define_metric("*", step_metric="env_steps")
    return logger


@contextmanager
def tracked(settings: RunSettings, folder: RunFolder) -> Iterator[WandbLogger | None]:
    """One W&B run, closed however the job ends. A resumed job reopens the same run."""
    mode = resolve_mode(settings.wandb.mode)
    if mode == "disabled":
        yield None
        return
    run_id = folder.read_status().get("wandb_id") or secrets.token_hex(6)
    folder.update_status(wandb_id=run_id)
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    logger = None
    for attempt in dict.fromkeys([mode, "offline"]):
        try:
            logger = _open(settings, folder, attempt, run_id)
        except Exception as error:
            print(
                f"W&B could not start {attempt}: {str(error).splitlines()[0] if str(error) else type(error).__name__}"
            )
            continue
        sync = f"wandb login && wandb sync {shlex.quote(str(folder.path / 'wandb'))}/offline-run-*"
        print(f"W&B: {logger.experiment.url}" if attempt == "online" else f"W&B is offline. To upload: {sync}")
        break
    exit_code = 1
    try:
        yield logger
        exit_code = 0
    finally:
        if logger:
            logger.experiment.finish(exit_code=exit_code)


def log_outcome(logger: WandbLogger, folder: RunFolder, summary: dict[str, Any], comparison: Sequence[Row]) -> None:
    import wandb

    run = logger.experiment
    run.summary.update(summary)
    table = wandb.Table(columns=[*comparison[0]], data=[list(row.values()) for row in comparison])
    pictures = {name: wandb.Image(str(folder.path / f"{name}.png")) for name in ("learning_curve", "episode")}
    run.log({"robustness": table, **pictures})
    artifact = wandb.Artifact(f"policy-{run.id}", type="model")
    for which in ("best", "final"):
        artifact.add_file(str(folder.policy(which)))
    run.log_artifact(artifact)
