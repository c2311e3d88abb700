"""The config groups' options, and the recipes that choose among them and set a run's values."""

from adr.recipes import resolvers  # noqa: F401  (registers those that the options' files use)
