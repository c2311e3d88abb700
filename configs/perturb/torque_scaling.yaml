# Standard deviation of the factor on each axis's torque. null: the task's own magnitude.
torque_scaling: null
