"""The policy that a run on a refitted spacecraft is meant to replace."""

from contextlib import suppress

from adr.control.policy import Policy
from adr.errors import UserError
from adr.experiment.model import Experiment
from adr.experiment.spacecraft import is_refit
from adr.policies import SavedPolicy
from adr.store.run_folder import RunFolder

PREVIOUS = "previous"


def previous_policy(settings: Experiment) -> dict[str, Policy]:
    """Return the best policy of `init=` under its name, if there is one. It flies by the model that it was made for."""
    if settings.init:
        with suppress(UserError):  # A resumed run may have outlived that folder.
            saved = SavedPolicy.read(RunFolder.at(settings.init).policy())
            if is_refit(settings.problem, saved.problem) and saved.problem.observation == settings.observation:
                return {PREVIOUS: saved.build()}
    return {}
