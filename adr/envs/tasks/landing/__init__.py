"""Powered landing on Mars."""

from adr.envs.tasks.landing.task import Landing

TASK = Landing
