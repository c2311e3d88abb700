"""The verdicts on a policy. They are kept beside it, so that an export can quote them on any machine."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from adr.dynamics.kernel_cache import cache_folder
from adr.files import write_text
from adr.user_text import read_text

MAX_BYTES = 20_000
DIGITS = 16  # A file's name holds this many digits of each digest.
TOO_FEW = "; no episode broke a limit, but they were too few"


def outcome(failed: Sequence[str], changes: Sequence[str]) -> str:
    """Return the verdict's line. `changes` are the settings that differ from the defaults."""
    if not changes:
        return f"FAIL: {', '.join(failed)}" if failed else "PASS: every check with a limit"
    listed = f"with changed settings: {', '.join(changes)}"
    return f"FAIL: {', '.join(failed)}; {listed}" if failed else f"PASS {listed}"


@dataclass(frozen=True)
class Verdicts:
    """The verdicts on one policy.

    Each set of conditions has a file, so that a pass under easier ones never replaces a failure.
    """

    folder: Path
    digest: str  # It identifies the policy.

    @classmethod
    def of(cls, source: str, digest: str, is_trained: bool) -> "Verdicts":
        """Find the verdicts on `source`, which is policy= as it was typed.

        A policy that has no folder of the user's keeps its verdicts in the cache.
        """
        if not is_trained or source == "pretrained":
            return cls(cache_folder().parent / "verdicts", digest)
        path = Path(source).expanduser()
        return cls((path if path.is_dir() else path.parent) / "verdicts", digest)

    def keep(self, failed: Sequence[str], changes: Sequence[str], flown: str, lacks_episodes: bool = False) -> None:
        """Store a verdict. `flown` says which episodes were flown."""
        conditions = hashlib.sha256("\n".join([*sorted(changes), flown]).encode()).hexdigest()
        name = f"{self.digest[:DIGITS]}-{conditions[:DIGITS]}.txt"
        write_text(self.folder / name, f"{outcome(failed, changes)}; {flown}{TOO_FEW if lacks_episodes else ''}\n")

    def _standing(self) -> list[str]:
        """Return the verdicts, with the failures first. A pass outweighs a failure for want of episodes."""
        paths = self.folder.glob(f"{self.digest[:DIGITS]}-*.txt")
        verdicts = sorted(read_text(path, MAX_BYTES).strip() for path in paths)
        has_passed = any(verdict.startswith("PASS") for verdict in verdicts)
        return [verdict for verdict in verdicts if not (has_passed and verdict.endswith(TOO_FEW))]

    def failures(self) -> list[str]:
        return [verdict for verdict in self._standing() if verdict.startswith("FAIL")]

    def quote(self) -> str:
        return ". Also: ".join(self._standing()) or "NOT verified. Run adr evaluate with suite=verify"
