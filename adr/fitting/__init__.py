"""Fit a spacecraft file to telemetry."""
