"""From the stages' Python to C that follows it, function by function."""
