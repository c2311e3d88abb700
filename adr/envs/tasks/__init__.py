"""One module or package for each task, which names its task class `TASK`. An underscore marks shared code."""
