# The longest actuation delay, in control periods. Each episode draws its own evenly. null: the task's own magnitude.
random_delay: null
