"""The last verdict on each policy, under its digest, so that an export can say whether it was verified."""

from contextlib import suppress
from pathlib import Path

from adr.dynamics.kernel_cache import cache_folder
from adr.errors import UserError
from adr.files import read_text, write_text

MAX_BYTES = 2000


def _path(digest: str) -> Path:
    return cache_folder().parent / "verdicts" / f"{digest}.txt"


def remember_verdict(digest: str, verdict: str) -> None:
    with suppress(UserError):  # the cache may be read-only
        write_text(_path(digest), verdict)


def last_verdict(digest: str) -> str:
    with suppress(UserError):
        return read_text(_path(digest), MAX_BYTES)
    return "NOT verified on this machine. Run adr evaluate with suite=verify"
