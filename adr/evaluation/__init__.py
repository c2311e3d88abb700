"""Episodes, suites, the starts file and their plots."""
