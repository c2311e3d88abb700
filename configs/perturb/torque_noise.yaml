# Standard deviation of the torque noise on each axis, N·m. null: the task's own magnitude.
torque_noise: null
