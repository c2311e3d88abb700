"""Curricula, which choose the episodes that an agent trains on. They touch no episode that selects or reports."""
