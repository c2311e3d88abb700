"""Hydra config groups, installed as `adr.configs`."""
