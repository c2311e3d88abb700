# Standard deviation of the turn of the principal axes, rad. null: the task's own magnitude.
inertia_rotation: null
