"""A run goes on, or hands its networks down, only with the code that it trained with."""

from collections.abc import Iterable

from omegaconf import DictConfig

from adr.errors import UserError
from adr.experiment.model import Experiment
from adr.own.sources import own_sources
from adr.store.run_folder import RunFolder

ALLOW_EDITS = "allow_edited_parts"


def refuse_edited_parts(config: DictConfig, settings: Experiment, folders: Iterable[RunFolder]) -> None:
    """Compare the own parts in `settings` with those that the runs in these folders trained with."""
    if not isinstance(allowed := config[ALLOW_EDITS], bool):
        raise UserError(f"{ALLOW_EDITS}={allowed!r:.40} is not valid. Give true or false.")
    current = own_sources(settings.model_dump())  # this also reads the files, before a long tuning leaves time to edit
    for folder in folders:
        edited = [name for name, digest in folder.read_own_sources().items() if current.get(name, digest) != digest]
        if edited and not allowed:
            raise UserError(
                f"The code of {', '.join(edited)} has been edited since {folder.path} trained with it. "
                f"Undo the edit, or start a new run in another folder. To go on all the same, add {ALLOW_EDITS}=true."
            )
