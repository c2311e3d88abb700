"""Recorded updates, for one CPU thread: an update is recorded once, and then replayed as one compiled call."""
