# Standard deviation of the star tracker's noise on each axis, degrees. null: the task's own magnitude.
attitude_noise: null
