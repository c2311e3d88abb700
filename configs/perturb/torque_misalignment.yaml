# Standard deviation of the turn of the actuators, degrees. null: the task's own magnitude.
torque_misalignment: null
