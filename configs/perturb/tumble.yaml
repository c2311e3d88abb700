# Largest initial rate on each axis, °/s. null: the task's own magnitude.
tumble: null
