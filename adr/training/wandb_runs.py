"""Open a W&B run, for training or for an evaluation. It never prompts, and its failure never costs a result."""

import os
import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from adr.evaluation.episodes import Row
from adr.experiment.model import WandbSettings

CONNECT_TIMEOUT_S = 20.0


@contextmanager
def harmless(doing: str) -> Iterator[None]:
    """Turn any error in the block into one printed line."""
    try:
        yield
    except Exception as error:
        print(f"W&B could not {doing}: {(str(error).splitlines() or [type(error).__name__])[0]:.200}", flush=True)


def _wandb_settings() -> Any:
    """Return what wandb reads from the environment, and from the files that `wandb offline` and its kin write."""
    from wandb.sdk import wandb_setup

    return wandb_setup.singleton().settings


def resolve_mode(wanted: str) -> str:
    if wanted == "disabled":
        return wanted
    from wandb.sdk.lib import wbauth

    with harmless("read its settings"):
        mode = _wandb_settings().mode if wanted == "auto" else wanted
        if mode in ("disabled", "offline", "dryrun"):
            return "disabled" if mode == "disabled" else "offline"
        # wandb.login would do too, but it writes settings and asks the server who is there.
        if wbauth.authenticate_session(
            host=_wandb_settings().base_url, source="adr", prompt=False, update_session=False
        ):
            return "online"
    return "offline"


def is_set_up() -> bool:
    """Return whether the user has chosen a mode or logged in. It avoids the second that importing wandb takes."""
    if os.environ.get("WANDB_MODE") or os.environ.get("WANDB_API_KEY"):
        return os.environ.get("WANDB_MODE") != "disabled"
    logins = (Path(os.environ.get("NETRC") or Path.home() / name) for name in (".netrc", "_netrc"))
    return any(path.is_file() for path in logins) and resolve_mode("auto") == "online"


def scores_of(rows: Sequence[Row], names: Sequence[str]) -> dict[str, float]:
    """Return a scalar for each policy, perturbation and metric."""
    return {f"{row['policy']}/{row['perturbation']}/{name}": row[name] for row in rows for name in names if name in row}


def media_of(name: str, rows: Sequence[Row], pictures: Mapping[str, Path]) -> dict[str, Any]:
    import wandb

    table = wandb.Table(columns=[*rows[0]], data=[[row.get(key) for key in rows[0]] for row in rows])
    return {name: table, **{key: wandb.Image(str(path)) for key, path in pictures.items()}}


def _start(settings: WandbSettings, folder: Path, mode: Any, described: dict[str, Any]) -> Any:
    import wandb

    waits: Any = dict.fromkeys(("init_timeout", "login_timeout"), CONNECT_TIMEOUT_S)
    waits["finish_timeout"] = 10 * CONNECT_TIMEOUT_S
    return wandb.init(
        entity=settings.entity,
        project=settings.project or _wandb_settings().project or "adr",
        dir=folder,
        group=settings.group,
        mode=mode,
        reinit="create_new",  # A run that the caller has open stays theirs.
        settings=wandb.Settings(silent=True, console="off", x_disable_stats=mode == "offline", **waits),
        **described,
    )


def _stop_service() -> bool:
    """End wandb's background process, unless the caller is using it. Return whether it has ended."""
    import wandb
    from wandb.sdk import wandb_setup

    if wandb_setup.singleton().most_recent_active_run:
        return False
    wandb.teardown()
    return "WANDB_SERVICE" not in os.environ  # If it is still set, the process is a parent's.


@contextmanager
def opened(settings: WandbSettings, folder: Path, describe: Callable[[], dict[str, Any]]) -> Iterator[Any]:
    """Yield a run for the caller to finish, or None if W&B is off. A run that cannot connect goes offline."""
    if settings.mode == "disabled":
        yield None
        return
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    run, mode = None, resolve_mode(settings.mode)
    for attempt in dict.fromkeys([mode, "offline"]) if mode != "disabled" else ():
        described = describe()
        with harmless(f"start {attempt}"):
            # The background process keeps the ID of a run that failed to start, for as long as it lives.
            if attempt != mode and not _stop_service() and "id" in described:
                described = described | {"id": f"{described['id']}-offline"}
            run = _start(settings, folder, attempt, described)
            sync = f"wandb login && wandb sync {shlex.quote(str(folder / 'wandb'))}/offline-run-*"
            print(f"W&B: {run.url}" if attempt == "online" else f"W&B is offline. To upload: {sync}")
            break
    try:
        yield run
    finally:
        with harmless("finish"):
            _stop_service()  # The process's next job then reads the login and the mode anew.


def link_for_leet(run: Any, multirun: Path) -> None:
    """List a run under its name in a multirun's `wandb` folder. Its files stay in its own.

    `wandb leet` compares the runs of one folder, and shows only their folders' names: run-TIME-ID, with run-ID.wandb.
    """
    name = re.sub(r"[^\w.=+-]", "_", f"{run.name:.100}-{run.id}")
    entry = multirun.resolve() / "wandb" / f"run-{run.settings.timespec}-{name}"
    entry.mkdir(parents=True, exist_ok=True)
    for link, target in ((f"run-{name}.wandb", run.settings.sync_file), ("files", run.dir)):
        (entry / link).symlink_to(os.path.relpath(Path(target).resolve(), entry))


def log_evaluation(
    settings: WandbSettings, folder: Path, config: Row, rows: Sequence[Row], names: Sequence[str]
) -> None:
    """Log the `rows` of results.csv and the pictures. By default, only a user who has set W&B up gets a run."""
    if settings.mode == "auto" and not is_set_up():
        return
    described = {"name": f"{config['policy']}: suite={config['suite']}", "config": config, "job_type": "evaluate"}
    with opened(settings, folder, lambda: described) as run, harmless("log the evaluation"):
        if run:
            scalars = {f"test/{name}": rows[0][name] for name in names if name in rows[0]}
            scalars |= scores_of([row | {"policy": "test"} for row in rows if "factor" not in row], names)
            run.summary.update(scalars)
            run.log(scalars | media_of("results", rows, {path.stem: path for path in folder.glob("*.png")}))
            run.finish()
