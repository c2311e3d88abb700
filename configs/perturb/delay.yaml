# Actuation delay, whole control steps. null: the task's own magnitude.
delay: null
