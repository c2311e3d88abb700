"""The commands. Only this package knows Hydra and the command line."""
