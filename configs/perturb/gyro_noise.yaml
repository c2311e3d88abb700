# Standard deviation of the gyro's noise on each axis, rad/s. null: the task's own magnitude.
gyro_noise: null
