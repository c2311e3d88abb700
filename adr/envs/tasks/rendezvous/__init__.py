"""Rendezvous with a rotating target."""

from adr.envs.tasks.rendezvous.task import Rendezvous

TASK = Rendezvous
