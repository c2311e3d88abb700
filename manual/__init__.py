"""Generate the manual's reference pages from the configs and the code: `python -m manual`."""
