"""The one description of a run, and the way to it from what the user said. It knows no Hydra."""
