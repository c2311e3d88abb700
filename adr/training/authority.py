"""Let a run's best policy fail no check of `suite=verify` that its law passes, by giving the network less authority."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from adr.evaluation.verification.failures import Failure
from adr.policies import SavedPolicy

SHARES = 1.0, 0.5, 0.25


class Checked(NamedTuple):
    authority: float  # With zero, the law flies alone.
    failed_in_full: list[str]  # The network fails these checks with all of its authority, and its law does not.


def largest_authority(
    saved: SavedPolicy, check: Callable[[SavedPolicy], list[Failure]], failed_by_law: Collection[str]
) -> Checked:
    failed_in_full: list[str] = []
    for share in SHARES:
        added = [failure.check for failure in check(saved.with_authority(share)) if failure.check not in failed_by_law]
        if not added:
            return Checked(share, failed_in_full)
        failed_in_full = failed_in_full or added
    return Checked(0.0, failed_in_full)


def check_lines(checked: Checked, law_failures: Collection[str], episodes: int) -> list[str]:
    """Return what a run says at its end about the checks."""
    lines = []
    if checked.failed_in_full:
        kept = f"gives it {checked.authority:.0%} of its authority" if checked.authority else "is the law alone"
        failed = ", ".join(checked.failed_in_full)
        lines.append(f"The trained network FAILS {failed}, which its law passes. So the best policy {kept}.")
    if law_failures:
        return [*lines, "Expect this policy to FAIL suite=verify, as its law does:", *(f"  {x}" for x in law_failures)]
    return [
        *lines,
        f"The best policy met the checks of suite=verify on {episodes} episodes. Run that suite to confirm.",
    ]
