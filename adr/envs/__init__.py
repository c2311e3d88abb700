"""Batched tasks and their Gymnasium views."""
