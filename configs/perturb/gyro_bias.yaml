# Standard deviation of the gyro's constant bias, rad/s. null: the task's own magnitude.
gyro_bias: null
