# Standard deviation of the factor on each principal moment. null: the task's own magnitude.
inertia_scaling: null
