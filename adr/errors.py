"""Errors that the commands print as one short message."""

from collections.abc import Iterable
from difflib import get_close_matches

__all__ = ["DivergedError", "UserError"]


class UserError(ValueError):
    """Bad input. The message names the cause and the fix."""


class DivergedError(UserError):
    """An action or a loss stopped being finite."""


def unknown(kind: str, name: object, known: Iterable[str], most: int | None = None) -> UserError:
    """Return the error for a name that is not among `known`, with the closest match. It lists the first `most`."""
    options = list(known)
    close = get_close_matches(str(name), options, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    listed = ", ".join(options[:most]) + (", and more" if options[:most] != options else "")
    return UserError(f"Unknown {kind} '{name}'.{hint} Choose from: {listed or 'nothing here'}.")
