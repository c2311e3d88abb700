"""The report on a study, from its run folders."""
