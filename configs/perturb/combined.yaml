# The thesis's nine and the star tracker's noise, all at once.
defaults: [inertia_scaling, inertia_rotation, gyro_noise, gyro_bias, gyro_drift, torque_misalignment,
           torque_scaling, torque_noise, disturbance, attitude_noise]
