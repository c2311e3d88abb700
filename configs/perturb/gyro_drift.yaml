# Random walk of the gyro's bias, rad/s/√s. null: the task's own magnitude.
gyro_drift: null
