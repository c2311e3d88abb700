"""Search for the gains of the classical controllers."""
