"""Collection, callbacks, logging and the run folder."""
