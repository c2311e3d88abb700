"""A sweep's Optuna study. Only the command that holds its lock writes to it, and never a job."""

import hashlib
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import optuna
from filelock import FileLock, Timeout

from adr.cli.multirun.folders import callbacks_suffix
from adr.errors import UserError
from adr.experiment.naming import callback_overrides

BUSY_WAIT_S = 60  # other sweeps in the folder share the file


def _stored_name(name: str, storage: optuna.storages.RDBStorage, arguments: list[str]) -> str:
    """Sweeps with other callbacks are other studies. One that began under the plain name stays there."""
    suffix = callbacks_suffix(arguments)
    if suffix and name in optuna.get_all_study_names(storage):
        for trial in optuna.load_study(study_name=name, storage=storage).trials:
            fixed = (f"{key}={value}" for key, value in trial.user_attrs.items())
            if callback_overrides(fixed) == callback_overrides(arguments):
                return name
    return name + suffix


@contextmanager
def open_study(
    folder: Path, name: str, url: str | None, arguments: list[str], directions: list[Any]
) -> Iterator[optuna.Study]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    folder.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256((name + callbacks_suffix(arguments)).encode()).hexdigest()[:12]
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / f".sweep-{digest}.lock", timeout=0))
        except Timeout:
            raise UserError(
                f"This sweep is already running in {folder}. Wait for it, or stop it and start it again."
            ) from None
        # In a URL, a path's ? and % would mean something else.
        connect = {"creator": lambda: sqlite3.connect(folder / "optuna.db", BUSY_WAIT_S)}
        with FileLock(folder / ".database.lock"):  # two sweeps must not both create its tables
            storage = optuna.storages.RDBStorage(url or "sqlite://", None if url else connect)
        stack.callback(storage.engine.dispose)
        name = _stored_name(name, storage, arguments)
        yield optuna.create_study(study_name=name, storage=storage, directions=directions, load_if_exists=True)
