"""The files of a training run."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from adr.errors import UserError
from adr.files import write_text
from adr.user_text import read_text
from adr.yaml_limits import check_yaml_size

FORMAT_VERSION = 1
MAX_CONFIG_BYTES = 1_000_000


def check_version(contents: Any, path: Path, kind: str) -> None:
    version = contents.get("format_version") if isinstance(contents, dict) else None
    if not isinstance(version, int) or version < 1:
        raise UserError(f"{path} is not an adr {kind}: it has no format_version. Check the path.")
    if version > FORMAT_VERSION:
        raise UserError(f"{path} has format version {version}, newer than this adr's {FORMAT_VERSION}. Upgrade adr.")


@dataclass(frozen=True)
class RunFolder:
    path: Path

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
        check_version(config, self.config, "run config")
        del config["format_version"]
        return config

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
        """The digest of each own part's source, by its dotted name. Older runs have none."""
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
