"""One module for each task. A module names its task class `TASK`."""
