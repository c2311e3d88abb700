"""Optimising the gains of the classical law."""
