"""Post-capture attitude control."""

from adr.envs.tasks.capture.task import PostCapture

TASK = PostCapture
