"""The files of a training run."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from adr.errors import UserError
from adr.files import write_text
from adr.store.migrate import FORMAT_VERSION, upgraded
from adr.user_text import read_text
from adr.yaml_limits import check_yaml_size

MAX_CONFIG_BYTES = 1_000_000


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @classmethod
    def at(cls, path: object) -> "RunFolder":
        return cls(Path(str(path)).expanduser())

    @property
    def config(self) -> Path:
        return self.path / "config.yaml"

    @property
    def status(self) -> Path:
        return self.path / "status.json"

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoints" / "last.ckpt"

    @property
    def metrics(self) -> Path:
        return self.path / "metrics.csv"

    @property
    def training(self) -> Path:
        return self.path / "training.csv"

    @property
    def comparison(self) -> Path:
        return self.path / "comparison.csv"

    @property
    def results(self) -> Path:
        return self.path / "results.csv"

    def policy(self, which: str = "best") -> Path:
        return self.path / f"policy_{which}.pt"

    def holds_run(self) -> bool:
        if self.results.exists() and not self.config.exists():
            raise UserError(
                f"{self.path} holds an evaluation's results, which a run would replace. Choose another folder."
            )
        return self.config.exists()

    def take_over(self, source: "RunFolder") -> None:
        """Become a copy of a run that is to be resumed here, unless this folder holds a run already."""
        if not source.checkpoint.exists():
            raise UserError(f"{source.path} has no checkpoints/last.ckpt to resume from. Start the run again.")
        if not self.holds_run():
            shutil.copytree(source.path, self.path, ignore=shutil.ignore_patterns("wandb", ".lock"), dirs_exist_ok=True)
            self.update_status(wandb_id=None)

    def read_config(self) -> dict[str, Any]:
        if not self.config.is_file():
            cause = "has no config.yaml" if self.path.is_dir() else "does not exist"
            raise UserError(f"The run folder {self.path} {cause}. Give the folder that a training run printed.")
        text = read_text(self.config, MAX_CONFIG_BYTES)
        try:
            check_yaml_size(text, loader := getattr(yaml, "CSafeLoader", yaml.SafeLoader))
            config = yaml.load(text, Loader=loader)
        except UserError as error:
            raise UserError(f"{self.config}: {error}") from None
        except (yaml.YAMLError, ValueError):
            raise UserError(f"{self.config} is corrupt. Restore it from a copy.") from None
        return upgraded(config, self.config, "run config")

    def write_config(self, config: dict[str, Any]) -> None:
        write_text(self.config, yaml.safe_dump({"format_version": FORMAT_VERSION, **config}, sort_keys=False))

    def read_status(self) -> dict[str, Any]:
        """`state` is running (or killed), interrupted, failed or finished."""
        try:
            status = json.loads(self.status.read_text(encoding="utf-8"))
        except (OSError, ValueError, RecursionError):
            return {}
        return status if isinstance(status, dict) else {}

    def read_own_sources(self) -> dict[str, str]:
        """Return the digest of each own part's source, by its dotted name."""
        stored = self.read_status().get("own_sources")
        return stored if isinstance(stored, dict) else {}

    def note_own_sources(self, digests: dict[str, str], resuming: bool) -> None:
        """A run that goes on with edited code keeps the digests that it had before, since it is a mix of both."""
        before = self.read_own_sources() if resuming else {}
        if any(digests.get(name, digest) != digest for name, digest in before.items()):
            self.update_status(former_own_sources=[*self.read_status().get("former_own_sources", []), before])
        if digests or self.read_own_sources():
            self.update_status(own_sources=before | digests)

    def update_status(self, **changes: Any) -> None:
        write_text(self.status, json.dumps(self.read_status() | changes, indent=2) + "\n")
