"""A user's own Lightning loggers and callbacks."""

from collections.abc import Mapping
from typing import Any

from adr.errors import UserError
from adr.own.plugins import TARGET, instantiate, is_part


def build_all(kind: type, role: str, stated: Any) -> list[Any]:
    """From one config, a list of them, or a mapping from names to them. Null drops an entry."""
    listed = list(stated.values()) if isinstance(stated, Mapping) and not is_part(stated) else stated
    entries = [entry for entry in (listed if isinstance(listed, list) else [listed]) if entry is not None]
    if not all(map(is_part, entries)):
        raise UserError(f"Each entry of trainer.{role}s needs a {TARGET}, such as mylab.My{role.title()}.")
    return [instantiate(kind, role, entry) for entry in entries]
